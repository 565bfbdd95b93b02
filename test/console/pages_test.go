//go:build console

package console

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/go-rod/rod"

	"github.com/penstock/penstock/dataplane"
	"github.com/penstock/penstock/test/internal/harness"
)

const (
	markup     = `<img src=x onerror="window.injected=1">`
	storedPage = `<script>window.injected = 1</script><p>A stored page</p>`
)

// load writes and reads until stop is called.
func load(t *testing.T, server *harness.Server) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	client, bucket, data := server.AWS(), server.NewBucket(t), harness.Bytes("load", 1<<20)
	var workers sync.WaitGroup
	for worker := range 4 {
		workers.Go(func() {
			key := fmt.Sprint(worker)
			for i := 0; ctx.Err() == nil; i++ {
				_, err := client.PutObject(ctx, &s3.PutObjectInput{Bucket: &bucket, Key: &key, Body: bytes.NewReader(data)})
				if err != nil || i%2 == 0 {
					continue
				}
				if o, err := client.GetObject(ctx, &s3.GetObjectInput{Bucket: &bucket, Key: &key}); err == nil {
					_, _ = io.Copy(io.Discard, o.Body)
					o.Body.Close()
				}
			}
		})
	}
	stop = func() { cancel(); workers.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestTheOperatorWatchesTheNode(t *testing.T) {
	server := suite.Start(t, harness.Config{})
	b := openConsole(t, server)
	b.see("Secret key")
	b.inspect("sign-in")
	stop := load(t, server)
	b.signIn(server.AccessKey, server.SecretKey)
	b.see("Healthy", "MiB/s", "Commit")
	points := 2
	if *screenshots != "" {
		points = 21
	}
	for n := range points {
		b.until("the charts to grow", `n => document.querySelector('.line')?.getAttribute('d').split('L').length > n`, n)
	}
	b.until("time on the drives", `() => document.querySelector('progress[aria-label=drive]').value > 0`)
	b.inspect("overview")
	stop()

	b.press("Profile")
	b.see("active", "block_size\n256KiB")
	b.inspect("profile")

	b.press("Endpoints")
	b.see("No tenant has an endpoint")
	backUpAnEndpoint(t, server)
	b.see("urn:site:webhook:::events", "503")
	b.inspect("endpoints")

	server.Stop(t)
	b.see("Not up to date")
	harness.Check(t, os.RemoveAll(server.Drives[0]))
	server.Drives = server.Drives[1:]
	server.Start(t)
	b.MustNavigate(server.Admin).MustWaitLoad()
	b.signIn(server.AccessKey, server.SecretKey)
	b.press("Drives")
	b.see("online", "offline", "Rebuild", "free of")
	b.inspect("drives")
	b.showRebuild(server)
}

// showRebuild answers in the node's place, since a real rebuild is over too soon to be seen.
func (b tab) showRebuild(server *harness.Server) {
	status, err := adminOf(b.t, server).Status(b.t.Context())
	harness.Check(b.t, err)
	status.Repair = dataplane.Progress{Running: true, DoneBytes: 3 << 30, TotalBytes: 8 << 30, RemainingSeconds: 600}
	router := b.HijackRequests()
	router.MustAdd("*/api/status*", func(h *rod.Hijack) { h.Response.SetBody(status) })
	go router.Run()
	defer router.MustStop()
	b.see("3 GiB of 8 GiB, about 10 min left")
	b.inspect("rebuild")
}

func backUpAnEndpoint(t *testing.T, server *harness.Server) {
	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); bytes.Contains(body, []byte("ObjectCreated")) {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	t.Cleanup(down.Close)
	define := suite.Command("admin", "--endpoint", server.Admin, "endpoint", "set", "default", "/dev/stdin")
	define.Env = append(define.Environ(), "PENSTOCK_ACCESS_KEY="+server.AccessKey, "PENSTOCK_SECRET_KEY="+server.SecretKey)
	define.Stdin = strings.NewReader(fmt.Sprintf(`{"urn": "urn:site:webhook:::events", "uri": %q}`, down.URL))
	if output, err := define.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	bucket := server.NewBucket(t)
	_, err := server.AWS().PutBucketNotificationConfiguration(t.Context(), &s3.PutBucketNotificationConfigurationInput{
		Bucket: &bucket, NotificationConfiguration: &types.NotificationConfiguration{TopicConfigurations: []types.TopicConfiguration{
			{TopicArn: new("urn:site:webhook:::events"), Events: []types.Event{"s3:ObjectCreated:*"}},
		}},
	})
	harness.Check(t, err)
	put(t, server.AWS(), bucket, "key", "text/plain", "body")
}

func TestTheOperatorManagesAccounts(t *testing.T) {
	server := suite.Start(t, harness.Config{})
	b := openConsole(t, server)
	b.signIn(server.AccessKey, server.SecretKey)
	b.press("Tenants")
	b.press("New tenant")
	b.fill("name", markup)
	b.press("Create")
	b.until("a refusal", `() => document.querySelector('dialog [role=alert]').textContent !== ''`)
	b.inspect("tenant-refused")
	b.fill("name", "acme")
	b.fill("quota", "5")
	b.submit("Create")
	b.see("5 GiB")
	b.inspect("tenants")

	b.press("acme")
	b.press("New group")
	b.fill("name", "staff")
	b.submit("Create")
	b.see("staff")
	b.press("New user")
	b.fill("name", "analyst")
	b.MustElement("[name=group]").MustClick()
	b.submit("Create")
	b.see("analyst\tstaff")
	b.press("New key")
	b.submit("Create")
	b.see("not shown again", "Never")
	b.inspect("key")
	shown := b.MustElements("dialog textarea")
	signedIn(t, server, "127.0.0.1", shown[0].MustText(), shown[1].MustText()).want(200, "PUT", "bucket?bucket=by-analyst", "")
	b.press("Close")
	b.inspect("tenant")
	b.press("Revoke")
	b.submit("Revoke")
	b.see("No access keys")
	b.press("Settings")
	b.fill("quota", "7")
	b.submit("Save")
	b.see("7 GiB")
	b.press("Sign out")
	b.see("Secret key")
}

func TestAUserBrowsesHostileObjects(t *testing.T) {
	server := suite.Start(t, harness.Config{})
	client, bucket := server.AWS(), "reports"
	key := newUser(t, server, "analyst", `{"Effect": "Allow", "Action": "s3:*", "Resource": "arn:aws:s3:::*"}`)
	b := openConsole(t, server)
	b.signIn(key.AccessKey, key.SecretKey)
	b.see("No buckets yet")
	b.press("New bucket")
	b.fill("bucket", bucket)
	b.submit("Create")
	b.see(bucket)
	b.inspect("buckets")

	_, err := client.PutBucketVersioning(t.Context(), &s3.PutBucketVersioningInput{
		Bucket: &bucket, VersioningConfiguration: &types.VersioningConfiguration{Status: "Enabled"},
	})
	harness.Check(t, err)
	for range 2 {
		_, err = client.PutObject(t.Context(), &s3.PutObjectInput{
			Bucket: &bucket, Key: new(markup), Body: strings.NewReader(storedPage), ContentType: new("text/html"),
			Metadata: map[string]string{"note": markup}, Tagging: new("team=audit"),
		})
		harness.Check(t, err)
	}
	for _, name := range []string{"../up", "a b+c%20&d#e?f", "bell\a\u202egnp.exe", strings.Repeat("long", 100)} {
		put(t, client, bucket, name, "text/plain", name)
	}
	for i := range 101 {
		put(t, client, bucket, fmt.Sprintf("many/%03d", i), "text/plain", "")
	}
	b.press(bucket)
	b.see(markup, "a b+c%20&d#e?f", `bell\u0007\u202egnp.exe`)
	b.uploadAndDownload()

	b.press(bucket)
	b.press("../")
	b.press("up")
	b.see("5 B", "text/plain")
	b.press(bucket)
	b.press("many/")
	b.press("Next page")
	b.see("100\t0 B", "First page")

	b.press(bucket)
	b.press(markup)
	b.see("note\n"+markup, "audit", "latest")
	b.until("two versions", `() => document.querySelectorAll('tbody tr').length === 2`)
	b.inspect("object")
	b.openStoredPage()
	b.press("Delete")
	b.submit("Delete")
	b.press("Show versions")
	b.see("delete marker")
	b.inspect("versions")

	harness.Check(t, adminOf(t, server).DeleteKey(t.Context(), "default", key.AccessKey))
	b.press("Buckets")
	b.see("Your session has ended")
}

func (b tab) uploadAndDownload() {
	data, file := harness.Bytes("upload", 20<<20), filepath.Join(b.t.TempDir(), "übersicht.bin")
	harness.Check(b.t, os.WriteFile(file, data, 0o600))
	b.MustElement("[type=file]").MustSetFiles(file)
	b.see("uploaded", "übersicht.bin\t20 MiB")
	b.inspect("folder")
	b.press("Clear finished")
	b.press("übersicht.bin")
	b.see("ETag")
	b.download(data)
}

// download presses Download, and waits for a file with that content.
func (b tab) download(want []byte) {
	b.press("Download")
	harness.Eventually(b.t, "the download", func() bool {
		files, _ := os.ReadDir(b.downloads)
		return slices.ContainsFunc(files, func(file os.DirEntry) bool {
			got, _ := os.ReadFile(filepath.Join(b.downloads, file.Name()))
			return bytes.Equal(got, want)
		})
	})
}

// openStoredPage holds that the page is saved rather than shown, and that it can be shared.
func (b tab) openStoredPage() {
	b.download([]byte(storedPage))
	b.press("Share")
	b.fill("amount", "2")
	b.submit("Create link")
	b.see("Link created")
	b.inspect("link")
	link := b.MustElement("dialog textarea").MustText()
	answer, err := http.Get(link)
	harness.Check(b.t, err)
	defer answer.Body.Close()
	if body, _ := io.ReadAll(answer.Body); string(body) != storedPage || !strings.Contains(link, "X-Amz-Expires=7200") {
		b.t.Errorf("%s gives %s", link, body)
	}
	b.press("Close")
}

func TestTheConsoleSaysFirstThatWritesAreRefused(t *testing.T) {
	server := suite.Start(t, harness.Config{})
	b := openConsole(t, server)
	b.signIn(server.AccessKey, server.SecretKey)
	for _, dir := range server.Drives[4:] {
		harness.Check(t, os.Rename(dir, dir+".away"))
	}
	for _, page := range []string{"Overview", "Drives"} {
		b.press(page)
		b.until("an alert on the page "+page, `page => {
			const first = document.querySelector('main .notice:not(:empty)');
			return document.querySelector('main h1')?.textContent === page && first?.getAttribute('role') === 'alert' && first.textContent.startsWith('Writes are refused');
		}`, page)
	}
	b.inspect("writes-refused")
}
