package ilm_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
)

const day = 24 * time.Hour

// rig is a 2+1 node on six drives, with the cloud pools "near" and "far" and a clock of its own.
type rig struct {
	*engine.Engine
	t         *testing.T
	near, far stripetest.Cloud
	picky     remote.Pool
	nanos     atomic.Int64
}

func newRig(t *testing.T, settings meta.Settings) *rig {
	r := &rig{t: t}
	r.nanos.Store(time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC).UnixNano())
	profile := stripetest.Profile()
	profile.SegmentBytes = 128 << 10
	var err error
	r.Engine, err = engine.Open(engine.Config{
		FS: simdisk.New(1), Dirs: []string{"/f0", "/f1", "/d0", "/d1", "/d2", "/d3"}, Scheme: erasure.Scheme{Data: 2, Parity: 1}, Profile: profile,
		Now: r.now, Random: rand.Reader, Logger: slog.New(slog.DiscardHandler), NoUpkeep: true, Tick: time.Millisecond, NewCloudPool: r.newPool,
	})
	r.check(err)
	t.Cleanup(func() { _ = r.Close() })
	r.ILM.SetAccounts(func(string) string { return "1" })
	_, err = r.Objects.CreateBucketAs("bucket", "default", "", "us-east-1", settings)
	r.check(err)
	for _, name := range []string{"near", "far"} {
		r.check(r.ILM.SetCloudPool(t.Context(), name, remote.PoolConfig{Bucket: name, SecretKey: "hunter2"}, false))
	}
	return r
}

func (r *rig) newPool(c remote.PoolConfig) (remote.Pool, error) {
	switch c.Bucket {
	case "near":
		return &r.near, nil
	case "picky":
		return r.picky, nil
	}
	return &r.far, nil
}

func (r *rig) now() time.Time { return time.Unix(0, r.nanos.Load()) }

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) bucket() *object.Bucket {
	b, err := r.Objects.Bucket([]byte("bucket"))
	r.check(err)
	return b
}

func (r *rig) activate(rules string) {
	r.t.Helper()
	r.check(r.ILM.Activate([]byte("[pools]\nflash = '/f*'\ndisk = '/d*'\n[[rule]]\n"+rules), []string{"1"}, true))
}

func atOnce(work func() error) error { return work() }

// after lets time pass, and does the work that is then due.
func (r *rig) after(d time.Duration) {
	r.t.Helper()
	r.nanos.Add(int64(d))
	for range 2 { // The second does what the first has queued.
		r.check(r.ILM.Step(r.t.Context(), atOnce))
	}
}

func dataOf(key string) []byte { return bytes.Repeat([]byte(key+"."), 20_000)[:24<<10] }

func (r *rig) tryPut(key string, req object.PutRequest) (object.Result, error) {
	if req.Body.Reader == nil {
		req.Body.Reader, req.Body.SizeBytes = bytes.NewReader(dataOf(key)), int64(len(dataOf(key)))
	}
	return r.Objects.Put(r.bucket(), []byte(key), &req)
}

func (r *rig) put(key string, req object.PutRequest) object.Result {
	r.t.Helper()
	result, err := r.tryPut(key, req)
	r.check(err)
	return result
}

func (r *rig) open(key string) *object.Object {
	r.t.Helper()
	o := new(object.Object)
	r.check(r.Objects.Open(r.bucket(), []byte(key), &object.ReadRequest{}, o))
	return o
}

func (r *rig) wantBytes(o *object.Object, want []byte) {
	r.t.Helper()
	got, err := io.ReadAll(o)
	if r.check(errors.Join(err, o.Close())); !bytes.Equal(got, want) {
		r.t.Error("other bytes were read")
	}
}

func (r *rig) wantPlace(key, place string) {
	r.t.Helper()
	answer, err := r.ILM.Simulate(ilm.Question{Bucket: "bucket", Key: key})
	if r.check(err); !strings.Contains(answer.Text, "Stored as: "+place+"\n") {
		r.t.Errorf("%s is not stored as %s:\n%s", key, place, answer.Text)
	}
}

func (r *rig) wantAt(key, place string) {
	r.t.Helper()
	r.wantPlace(key, place)
	r.wantBytes(r.open(key), dataOf(key))
}

// wantVersions takes the keys of all versions, with "!" after those of markers.
func (r *rig) wantVersions(want string) {
	r.t.Helper()
	var got []string
	_, err := r.Objects.ListVersions(r.bucket(), object.Query{Limit: 1000}, nil, func(e *object.VersionEntry) {
		if got = append(got, string(e.Key)); e.DeleteMarker {
			got[len(got)-1] += "!"
		}
	})
	if r.check(err); strings.Join(got, " ") != want {
		r.t.Errorf("the versions are %q, want %q", got, want)
	}
}

func pair(name, value string) meta.Pairs { return meta.Pairs(nil).Add([]byte(name), []byte(value)) }
