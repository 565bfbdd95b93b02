package test

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestDefaultStartShowsItsBannerAndIsHealthy(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{DefaultProfile: true})
	for label, pattern := range map[string]string{"Layout": `4\+2`, "I/O": "^(direct|buffered)", "Kernels": ".", "Warning": "."} {
		if line := server.Banner(label); !regexp.MustCompile(pattern).MatchString(line) {
			t.Errorf("banner line %s is %q, want a match for %s", label, line, pattern)
		}
	}
	response, err := http.Get(server.Admin + "/healthz")
	harness.Check(t, err)
	defer response.Body.Close()
	wantEqual(t, "status of /healthz", response.StatusCode, 200)

	b := newBucket(t, server)
	b.wantAll(b.fill())
}

func TestOtherDriveCountsGetAWorkingScheme(t *testing.T) {
	t.Parallel()
	for _, count := range []int{1, 2, 3, 9} {
		t.Run(strconv.Itoa(count), func(t *testing.T) {
			server := suite.Start(t, harness.Config{DriveCount: count})
			b := newBucket(t, server)
			objects := b.fill()
			server.Stop(t)
			server.Start(t)
			b.on(t, server).wantAll(objects)
		})
	}
}

func TestBadCommandLinesAreRefused(t *testing.T) {
	t.Parallel()
	twice := t.TempDir()
	for name, config := range map[string]harness.Config{
		"no drives":        {Drives: []string{}},
		"too many drives":  {DriveCount: 257},
		"one drive twice":  {Drives: []string{twice, twice}},
		"scheme too wide":  {Args: []string{"--erasure", "6+2"}},
		"malformed scheme": {Args: []string{"--erasure", "four"}},
		"unknown profile":  {DefaultProfile: true, Args: []string{"--profile", "no-such-profile"}},
		"key missing":      {Args: []string{"--tls-cert", harness.NewCertificate(t, t.TempDir()).CertFile}},
	} {
		t.Run(name, func(t *testing.T) { suite.New(t, config).Refusal(t) })
	}
}

func TestGeneratedCredentialsArePrivateAndLast(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{GenerateCredentials: true})
	b := newBucket(t, server)
	b.put("k", []byte("x"))
	for _, drive := range server.Drives {
		info, err := os.Stat(filepath.Join(drive, "credentials"))
		harness.Check(t, err)
		wantEqual(t, "mode", info.Mode().Perm(), 0o600)
	}
	server.Stop(t)
	server.Start(t)
	after := b.on(t, server)
	after.AccessKey, after.SecretKey = b.AccessKey, b.SecretKey
	after.wantObject("k", []byte("x"))
}

func TestSIGTERMFinishesARunningUpload(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{})
	b, data := newBucket(t, server), harness.Bytes("term", 4*mib)
	idle := b.Dial(t)
	head, _ := b.encode("HEAD", "", request{})
	idle.Send(t, head)
	idle.Receive(t, "HEAD").Want(t, 200)
	conn, body := b.beginPut("k", data)
	conn.Send(t, body[:mib])

	server.Signal(t, syscall.SIGTERM)
	idle.WantClosed(t) // the shutdown has begun
	conn.Send(t, body[mib:])
	conn.Receive(t, "PUT").Want(t, 200)
	server.Wait(t)

	server.Start(t)
	b.on(t, server).wantObject("k", data)
}
