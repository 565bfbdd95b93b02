package object

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	mathrand "math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/meta"
)

// watchedStore counts what is asked of a metadata store, and lets a test slip
// a rival in ahead of a call.
type watchedStore struct {
	meta.Store
	gets, pageGets, steps, commits, conflicts atomic.Int64
	// writtenBytes is the size of the values in the last batch.
	writtenBytes atomic.Int64
	beforeCommit atomic.Pointer[func() error]
	afterGet     atomic.Pointer[func()]
}

func (w *watchedStore) Get(dst, key []byte) ([]byte, error) {
	if w.gets.Add(1); key[0] == 'm' {
		w.pageGets.Add(1)
	}
	value, err := w.Store.Get(dst, key)
	if hook := w.afterGet.Swap(nil); hook != nil {
		(*hook)()
	}
	return value, err
}

func (w *watchedStore) Commit(b *meta.Batch) error {
	if hook := w.beforeCommit.Swap(nil); hook != nil {
		if err := (*hook)(); err != nil {
			return err
		}
	}
	w.commits.Add(1)
	w.writtenBytes.Store(0)
	for _, write := range b.Writes {
		w.writtenBytes.Add(int64(len(write.Value)))
	}
	err := w.Store.Commit(b)
	if errors.Is(err, meta.ErrConflict) {
		w.conflicts.Add(1)
	}
	return err
}

func (w *watchedStore) Scan(lower, upper []byte) (meta.Iterator, error) {
	it, err := w.Store.Scan(lower, upper)
	return watchedIterator{it, &w.steps}, err
}

type watchedIterator struct {
	meta.Iterator
	steps *atomic.Int64
}

func (it watchedIterator) Next() bool {
	it.steps.Add(1)
	return it.Iterator.Next()
}

// rig is a node with one bucket. When its test ends, it audits the metadata.
type rig struct {
	*Store
	t       testing.TB
	b       *Bucket
	watch   *watchedStore
	stripes *stripetest.Rig
	nanos   *atomic.Int64
}

func newRig(t testing.TB) *rig { return newRigOn(t, stripetest.Open(t)) }

func newRigOn(t testing.TB, stripes *stripetest.Rig) *rig {
	base := &rig{t: t, stripes: stripes, nanos: new(atomic.Int64)}
	base.nanos.Store(time.Date(2026, 3, 1, 12, 0, 0, 5e8, time.UTC).UnixNano())
	r := base.peer()
	r.b = must(r.CreateBucket("bucket", "acme", "us-east-1"))
	t.Cleanup(r.audit)
	return r
}

// peer returns another node on the same stores, with its own cache and turns.
func (r *rig) peer() *rig {
	p := *r
	p.watch = &watchedStore{Store: r.stripes.Meta}
	hashes := checksum.NewEngine(1)
	r.t.Cleanup(hashes.Close)
	now := func() time.Time { return time.Unix(0, r.nanos.Load()) }
	p.Store = New(Config{Meta: p.watch, Stripes: r.stripes.Store, Hashes: hashes, Now: now, Random: rand.Reader})
	return &p
}

func (r *rig) advance(d time.Duration) { r.nanos.Add(int64(d)) }

// rival runs fn just before this node's next commit.
func (r *rig) rival(fn func()) {
	hook := func() error { fn(); return nil }
	r.watch.beforeCommit.Store(&hook)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure[T any](_ T, err error) error { return err }

func (r *rig) want(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Errorf("got error %v, want %v", err, want)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func noise(seed byte, sizeBytes int) []byte {
	p := make([]byte, sizeBytes)
	must(mathrand.NewChaCha8([32]byte{seed}).Read(p))
	return p
}

func bodyOf(data []byte) Body {
	return Body{Reader: bytes.NewReader(data), SizeBytes: int64(len(data))}
}

func (r *rig) sumOf(a checksum.Algorithm, data []byte) checksum.Sum {
	digest := r.hashes.NewDigest(int64(len(data)), a)
	defer digest.Release()
	must(digest.Write(data))
	return digest.Sum(a)
}

func (r *rig) put(key string, data []byte) Result {
	return must(r.Put(r.b, []byte(key), &PutRequest{Body: bodyOf(data)}))
}

func (r *rig) putIf(key, data string, match Match) (Result, error) {
	return r.Put(r.b, []byte(key), &PutRequest{Body: bodyOf([]byte(data)), Match: match})
}

func (r *rig) get(key string, req ReadRequest) (*Object, []byte, error) {
	o := new(Object)
	if err := r.Open(r.b, []byte(key), &req, o); err != nil {
		return o, nil, err
	}
	data, err := io.ReadAll(o)
	return o, data, errors.Join(err, o.Close())
}

func (r *rig) wantData(key string, req ReadRequest, want []byte) *Object {
	r.t.Helper()
	o, data, err := r.get(key, req)
	if err != nil || !bytes.Equal(data, want) {
		r.t.Errorf("reading %q gave %d bytes and error %v, want %d other bytes", key, len(data), err, len(want))
	}
	return o
}

func (r *rig) wantAbsent(key string) {
	r.t.Helper()
	_, _, err := r.get(key, ReadRequest{})
	r.want(err, ErrNoSuchKey)
}

func (r *rig) each(prefix string, visit func(key, value []byte)) (n int) {
	lower, upper := meta.PrefixRange([]byte(prefix))
	r.want(r.scan(lower, upper, func(key, value []byte) (bool, error) {
		if n++; visit != nil {
			visit(key, value)
		}
		return true, nil
	}), nil)
	return n
}

// dropLists does what deletes have left to the background.
func (r *rig) dropLists() {
	r.want(r.stripes.DropLists(func(work func() error) error { return work() }), nil)
	equal(r.t, "lists of references", r.each("xd", nil), 0)
}

// audit checks that each extent has as many references as there are records
// that name it, that no page or part is orphaned, and that usage is exact.
func (r *rig) audit() {
	r.dropLists()
	named, pages := map[meta.ExtentID]int64{}, 0
	usage := map[meta.BucketID]meta.Counters{r.b.ID: {}}
	count := func(bucket meta.BucketID, counter int, p *meta.Piece) {
		for _, ref := range p.Extents {
			named[ref.ID]++
		}
		c := usage[bucket]
		c[counter] += p.SizeBytes()
		usage[bucket] = c
	}
	countVersion := func(key, record []byte) {
		var o meta.Object
		r.want(o.Decode(record), nil)
		if o.DeleteMarker {
			return
		}
		bucket := meta.BucketID(key[1:])
		for _, p := range must(r.loadPieces(&o.Manifest)) {
			count(bucket, meta.UsageBytes, &p)
		}
		c := usage[bucket]
		c[meta.UsageObjects]++
		usage[bucket], pages = c, pages+len(o.Manifest.Pages)
	}
	r.each("o", countVersion)
	r.each("v", countVersion)
	uploads := map[meta.UploadID]bool{}
	r.each("u", func(key, _ []byte) { uploads[must(meta.ParseUploadKey(key))] = true })
	r.each("p", func(key, record []byte) {
		var p meta.Part
		r.want(p.Decode(record), nil)
		equal(r.t, "a part's upload exists", uploads[meta.UploadID(key[1:])], true)
		count(p.Bucket, meta.UsagePartBytes, &p.Piece)
	})
	live := r.each("xl", func(key, record []byte) {
		var e meta.Extent
		r.want(e.Decode(record), nil)
		equal(r.t, "an extent's references", e.References, named[meta.ExtentID(key[2:])])
	})
	equal(r.t, "live extents", live, len(named))
	equal(r.t, "manifest pages", r.each("m", nil), pages)
	equal(r.t, "aborted uploads", r.each("a", nil), 0)
	for bucket, want := range usage {
		equal(r.t, "usage", must(r.meta.Counters(bucket.UsageKey())), want)
	}
}

func pairs(items ...string) (p meta.Pairs) {
	for i := 0; i < len(items); i += 2 {
		p = p.Add([]byte(items[i]), []byte(items[i+1]))
	}
	return p
}

func quoted(e meta.ETag) []byte { return []byte(`"` + e.String() + `"`) }
