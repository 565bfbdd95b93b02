package counterpart

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
)

var azuriteBanner = regexp.MustCompile(`listens on (http://127\.0\.0\.1:\d+)`)

// Azurite is Microsoft's emulator of Azure Blob Storage, with one container, behind a
// proxy. It rehydrates a blob at once, so no blob is ever seen being restored.
type Azurite struct {
	*Server
	// URI, Account and Key are a pool's uri, access_key and secret_key.
	URI, Account, Key string
	// Container bypasses the Switch.
	Container *container.Client
}

// NewAzurite runs the program that AZURITE names, or else azurite-blob from PATH. It
// skips the test if AZURITE is unset and PATH has none. It knows the option TLS.
func NewAzurite(t testing.TB, containerName string, options ...Option) *Azurite {
	t.Helper()
	a := &Azurite{Account: "penstock", Key: base64.StdEncoding.EncodeToString([]byte(rand.Text()))}
	direct := a.start(t)
	a.Server = NewProxy(t, direct, options...)
	a.URI = a.URL + "/" + a.Account
	key, err := container.NewSharedKeyCredential(a.Account, a.Key)
	if err == nil {
		a.Container, err = container.NewClientWithSharedKeyCredential(direct+"/"+a.Account+"/"+containerName, key,
			&container.ClientOptions{ClientOptions: azcore.ClientOptions{Transport: &http.Client{Transport: &http.Transport{}}}})
	}
	if err == nil {
		_, err = a.Container.Create(t.Context(), nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func (a *Azurite) start(t testing.TB) (url string) {
	t.Helper()
	program, err := exec.LookPath(cmp.Or(os.Getenv("AZURITE"), "azurite-blob"))
	if err != nil && os.Getenv("AZURITE") == "" {
		t.Skip("Azurite is not installed: run make test-platform, or set AZURITE to the path of azurite-blob")
	}
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	output, err := os.Create(filepath.Join(dir, "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	// The SDK is usually newer than the API versions that Azurite lists.
	cmd := exec.Command(program, "--blobHost", "127.0.0.1", "--blobPort", "0", "--inMemoryPersistence",
		"--disableTelemetry", "--skipApiVersionCheck", "--silent")
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, output, output
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "AZURITE_ACCOUNTS=" + a.Account + ":" + a.Key}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
	})
	Eventually(t, "Azurite to listen", func() bool {
		text, _ := os.ReadFile(output.Name())
		select {
		case <-exited:
			t.Fatalf("Azurite exited:\n%s", text)
		default:
		}
		if match := azuriteBanner.FindSubmatch(text); match != nil {
			url = string(match[1])
		}
		return url != ""
	})
	return url
}

// Tiers returns each blob's access tier by its name.
func (a *Azurite) Tiers(t testing.TB) map[string]string {
	t.Helper()
	tiers := map[string]string{}
	for pager := a.Container.NewListBlobsFlatPager(nil); pager.More(); {
		page, err := pager.NextPage(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for _, item := range page.Segment.BlobItems {
			tiers[*item.Name] = string(*item.Properties.AccessTier)
		}
	}
	return tiers
}

// ArchiveAll moves every blob to the Archive tier.
func (a *Azurite) ArchiveAll(t testing.TB) {
	t.Helper()
	for name := range a.Tiers(t) {
		if _, err := a.Container.NewBlobClient(name).SetTier(t.Context(), blob.AccessTierArchive, nil); err != nil {
			t.Fatal(err)
		}
	}
}
