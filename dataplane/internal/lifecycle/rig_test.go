package lifecycle_test

import (
	"crypto/rand"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const day = 24 * time.Hour

// rig is an engine with one bucket, and a clock that starts at noon.
type rig struct {
	*engine.Engine
	t       *testing.T
	elapsed atomic.Int64
	// interruption, if set, runs once, when the engine next reads the clock.
	interruption atomic.Pointer[func()]
}

func newRig(t *testing.T, settings meta.Settings) *rig { return openRig(t, settings, false) }

func openRig(t *testing.T, settings meta.Settings, upkeep bool) *rig {
	r := &rig{t: t}
	var err error
	r.Engine, err = engine.Open(engine.Config{
		FS: simdisk.New(1), Dirs: []string{"/a", "/b", "/c"}, Profile: stripetest.Profile(), Now: r.now, Random: rand.Reader,
		Logger: slog.New(slog.DiscardHandler), Tick: 5 * time.Millisecond, NoUpkeep: !upkeep,
	})
	r.check(err)
	t.Cleanup(func() { _ = r.Close() })
	_, err = r.Objects.CreateBucketAs("bucket", "default", "", "us-east-1", settings)
	r.check(err)
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) now() time.Time {
	if f := r.interruption.Swap(nil); f != nil {
		(*f)()
	}
	return time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC).Add(time.Duration(r.elapsed.Load()))
}

func (r *rig) advance(d time.Duration) { r.elapsed.Add(int64(d)) }

func (r *rig) bucket() *object.Bucket {
	b, err := r.Objects.Bucket([]byte("bucket"))
	r.check(err)
	return b
}

func (r *rig) settle(edit func(*meta.Settings)) {
	r.check(r.Objects.UpdateSettings(r.bucket(), func(s *meta.Settings) error { edit(s); return nil }))
}

// setRules takes the content of each rule.
func (r *rig) setRules(rules ...string) {
	r.t.Helper()
	const open = "<Rule><Status>Enabled</Status>"
	text := "<LifecycleConfiguration>" + open + strings.Join(rules, "</Rule>"+open) + "</Rule></LifecycleConfiguration>"
	var d lifecycle.Document
	r.check(s3proto.DecodeXML([]byte(text), lifecycle.MaxElements, &d))
	stored, err := d.Encode(lifecycle.DefaultMinimumSize)
	r.check(err)
	r.check(r.Objects.SetDocument(r.bucket(), meta.LifecycleDocument, stored))
}

// put stores a version whose label is its content type.
func (r *rig) put(key, label string, adjust ...func(*object.PutRequest)) {
	r.t.Helper()
	req := object.PutRequest{Body: object.Body{Reader: strings.NewReader(label), SizeBytes: int64(len(label))}}
	req.Attributes.ContentType = []byte(label)
	for _, f := range adjust {
		f(&req)
	}
	_, err := r.Objects.Put(r.bucket(), []byte(key), &req)
	r.check(err)
}

func (r *rig) delete(key string) {
	r.t.Helper()
	batch := []object.Deletion{{Key: []byte(key)}}
	r.check(r.Objects.DeleteAll(r.bucket(), batch))
	r.check(batch[0].Err)
}

// versions lists key:label for each version, and key:- for a delete marker.
func (r *rig) versions() (all []string) {
	_, err := r.Objects.ListVersions(r.bucket(), object.Query{Limit: object.MaxEntries}, nil, func(e *object.VersionEntry) {
		label := string(e.ContentType)
		if e.DeleteMarker {
			label = "-"
		}
		all = append(all, string(e.Key)+":"+label)
	})
	r.check(err)
	return all
}

func (r *rig) uploads() (keys []string) {
	_, err := r.Objects.ListUploads(r.bucket(), object.Query{Limit: object.MaxEntries}, nil, func(u *object.UploadEntry) {
		keys = append(keys, string(u.Key))
	})
	r.check(err)
	return keys
}

func unpaced(work func() error) error { return work() }

// after moves the clock, makes a pass, and checks the versions that are left.
func (r *rig) after(d time.Duration, want string) {
	r.t.Helper()
	r.advance(d)
	r.check(lifecycle.NewExpirer(r.Objects, r.now).Pass(r.t.Context(), unpaced))
	if got := strings.Join(r.versions(), " "); got != want {
		r.t.Fatalf("at %v the bucket holds %q, want %q", r.now(), got, want)
	}
}

// passInterrupted makes a pass over one page, and calls rival once that page's
// rules are loaded, just before it is listed.
func (r *rig) passInterrupted(rival func()) {
	readings := 0
	clock := func() time.Time {
		now := r.now()
		if readings++; readings == 2 { // The first is for choosing the prefixes.
			rival()
		}
		return now
	}
	r.check(lifecycle.NewExpirer(r.Objects, clock).Pass(r.t.Context(), unpaced))
	if readings != 2 {
		r.t.Fatalf("the pass read the clock %d times", readings)
	}
}
