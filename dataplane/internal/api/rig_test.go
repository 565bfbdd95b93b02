package api

import (
	"bufio"
	"context"
	"crypto/md5"
	"crypto/rand"
	"encoding/base64"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/netio"
)

const (
	kib, mib = 1 << 10, 1 << 20
	patience = 30 * time.Second

	rootAccessKey, rootSecretKey = "root-access", "root-secret"
)

// rig is a Server on loopback over six simulated drives, with the bucket /bucket.
type rig struct {
	*Server
	t       *testing.T
	drives  []*simdisk.Volume
	address string
	client  *http.Client
	lines   logLines
	// usedBytes is what every tenant but the default one is said to hold.
	usedBytes atomic.Int64
}

// newRig calls adjust, if it is set, before the server takes requests.
func newRig(t *testing.T, adjust func(*Server)) *rig {
	r, fs := &rig{t: t, client: &http.Client{Transport: &http.Transport{}, Timeout: patience}}, simdisk.New(1)
	dirs := []string{"/d1", "/d2", "/d3", "/d4", "/d5", "/d6"}
	for _, dir := range dirs {
		r.drives = append(r.drives, fs.Drive(dir))
		fs.Drive(dir).SetCapacity(64 * mib)
	}
	profile, err := hwprofiles.Load("small-vm")
	r.check(err)
	profile.BlockBytes, profile.SegmentBytes, profile.CommitWindow = 64*kib, mib, 0
	e, err := engine.Open(engine.Config{
		FS: fs, Dirs: dirs, Profile: profile, Now: time.Now, Random: rand.Reader,
		Logger: slog.New(slog.DiscardHandler), Tick: 10 * time.Millisecond,
	})
	r.check(err)
	logger := LimitLog(slog.New(slog.NewTextHandler(&r.lines, nil)))
	registry, err := accounts.Open(accounts.Config{
		Meta: e.Meta, Keys: e.Keys, Now: time.Now, Random: rand.Reader, RootAccessKey: rootAccessKey, RootSecretKey: rootSecretKey,
		Usage: r.usage, Logger: logger,
	})
	r.check(err)
	r.Server = New(Config{
		Meta: e.Meta, ILM: e.ILM,
		Objects: e.Objects, Ready: e.Ready, OnRequest: e.Upkeep.NoteRequest,
		Accounts: registry, Logger: logger,
	})
	if adjust != nil {
		adjust(r.Server)
	}
	port, err := netio.Listen("127.0.0.1:0", netio.Config{CrowdedTimeout: 200 * time.Millisecond})
	r.check(err)
	r.address = port.Addr().String()
	served := make(chan error, 1)
	go func() { served <- port.Serve(r.ServeConn) }()
	t.Cleanup(func() {
		r.client.CloseIdleConnections()
		r.check(port.Shutdown(context.Background()))
		r.check(<-served)
		r.check(e.Close())
	})
	r.do("PUT", "/bucket", "").want(200, "")
	return r
}

func (r *rig) usage(tenant string) (bytes int64, buckets int, err error) {
	if tenant != accounts.DefaultTenant {
		return r.usedBytes.Load(), 0, nil
	}
	b, err := r.Objects.Bucket([]byte("bucket"))
	if err != nil {
		return 0, 0, err
	}
	usage, err := r.Objects.Usage(b)
	return usage.DataBytes + usage.PartBytes, 1, err
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) request(method, target, body string) *http.Request {
	req, err := http.NewRequest(method, "http://"+r.address+target, strings.NewReader(body))
	r.check(err)
	sum := md5.Sum([]byte(body))
	req.Header.Set("Content-MD5", base64.StdEncoding.EncodeToString(sum[:]))
	req.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	return signer.SignV4(*req, rootAccessKey, rootSecretKey, "", defaultRegion)
}

// begin sends all of a request but its last byte. The result sends that.
func (r *rig) begin(method, target, body string) (finish func() answer) {
	var raw strings.Builder
	r.check(r.request(method, target, body).Write(&raw))
	conn, err := net.Dial("tcp", r.address)
	r.check(err)
	r.t.Cleanup(func() { _ = conn.Close() })
	r.check(conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, raw.String()[:raw.Len()-1])
	r.check(err)
	return func() answer {
		_, err = io.WriteString(conn, raw.String()[raw.Len()-1:])
		r.check(err)
		return r.read(http.ReadResponse(bufio.NewReader(conn), nil))
	}
}

type answer struct {
	t      *testing.T
	status int
	body   string
	header http.Header
}

func (r *rig) do(method, target, body string) answer {
	r.t.Helper()
	return r.read(r.client.Do(r.request(method, target, body)))
}

func (r *rig) read(response *http.Response, err error) answer {
	r.t.Helper()
	r.check(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	r.check(err)
	return answer{r.t, response.StatusCode, string(body), response.Header}
}

func (a answer) want(status int, part string) {
	a.t.Helper()
	if a.status != status || !strings.Contains(a.body, part) {
		a.t.Fatalf("got %d %.300q, want %d with %.60q", a.status, a.body, status, part)
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.t.Helper()
	poll := time.NewTicker(5 * time.Millisecond)
	defer poll.Stop()
	for deadline := time.Now().Add(patience); !holds(); <-poll.C {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting for %s; the log has:\n%.2000s", what, r.lines.String())
		}
	}
}

type logLines struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logLines) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logLines) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
