//go:build dist

package dist

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/penstock/penstock/dataplane"
	"github.com/penstock/penstock/test/internal/harness"
)

// nobody is the user and group that servers run as when the tests run as root.
const nobody = 65534

// newHome returns a folder outside the checkout that the server's user owns.
// That user could not enter a t.TempDir.
func newHome(t *testing.T) string {
	home, err := os.MkdirTemp("", "penstock-dist-")
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, os.RemoveAll(home)) })
	if os.Geteuid() == 0 {
		harness.Check(t, os.Chown(home, nobody, nobody))
	}
	return home
}

func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	harness.Check(t, err)
	return string(text)
}

// serve runs a command line in home, not as root, until stop is called.
func serve(t *testing.T, home string, command []string) (address string, stop func()) {
	output, err := os.CreateTemp(t.TempDir(), "output")
	harness.Check(t, err)
	defer output.Close()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Args = append(cmd.Args, "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0")
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = home, []string{"HOME=" + home}, output, output
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	harness.Check(t, cmd.Start())
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()

	endpoint := regexp.MustCompile(`Endpoint: +http://(\S+)\n`)
	harness.Eventually(t, "the banner", func() bool {
		if len(exited) > 0 {
			t.Fatalf("%s: %v\n%s", cmd, <-exited, readFile(t, output.Name()))
		}
		if match := endpoint.FindStringSubmatch(readFile(t, output.Name())); match != nil {
			address = match[1]
		}
		return address != ""
	})
	return address, func() {
		harness.Check(t, cmd.Process.Signal(syscall.SIGTERM))
		harness.Check(t, <-exited)
	}
}

// wantObjectKept stores an object through a server that command starts on the blank
// drive, and reads it after a restart.
func wantObjectKept(t *testing.T, home, drive string, command ...string) {
	keys := filepath.Join(drive, "credentials")
	connect := func(address string) *minio.Client {
		accessKey, secretKey, err := dataplane.ReadCredentials(keys)
		harness.Check(t, err)
		client, err := minio.New(address, &minio.Options{Creds: credentials.NewStaticV4(accessKey, secretKey, ""), Region: "us-east-1"})
		harness.Check(t, err)
		return client
	}
	want := harness.Bytes(strings.Join(command, " "), 3<<20+1)

	address, stop := serve(t, home, command)
	client := connect(address)
	harness.Check(t, client.MakeBucket(t.Context(), "demo", minio.MakeBucketOptions{}))
	_, err := client.PutObject(t.Context(), "demo", "key", bytes.NewReader(want), int64(len(want)), minio.PutObjectOptions{})
	harness.Check(t, err)
	stop()

	address, stop = serve(t, home, command)
	defer stop()
	object, err := connect(address).GetObject(t.Context(), "demo", "key", minio.GetObjectOptions{})
	harness.Check(t, err)
	defer object.Close()
	got, err := io.ReadAll(object)
	harness.Check(t, err)
	harness.SameBytes(t, "the object", got, want)

	info, err := os.Stat(keys)
	harness.Check(t, err)
	if info.Sys().(*syscall.Stat_t).Uid == 0 {
		t.Error("the server ran as root")
	}
}
