//go:build !race

// The race detector makes sync.Pool drop items, which would count as allocations.

package engine

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

const kib, mib = 1 << 10, 1 << 20

// cost is what one operation takes. Allocations include the simulated disk's,
// which are most of a write's: about one for each page that it stores.
type cost struct{ allocations, syncs, writtenBytes int64 }

// budgetRig is an engine on six simulated drives, with one bucket.
type budgetRig struct {
	*object.Store
	fs     *simdisk.FS
	bucket *object.Bucket
	keys   [][]byte
	object object.Object
}

// costRuns is how often an operation is repeated.
const costRuns = 9

// The budgets sit just above today's costs. Lower one when its cost falls;
// go test -v prints them.
func TestLoneOperationsStayWithinTheirBudgets(t *testing.T) {
	for _, c := range []struct {
		name                string
		stored, storedBytes int
		operation           func(r *budgetRig, key []byte) error
		budget              cost
	}{
		{"put 4 KiB", 0, 0, putting(4 * kib), cost{88, 6, 13_300}},
		{"put 256 KiB", 0, 0, putting(256 * kib), cost{204, 9, 394_700}},
		{"put 10 MiB", 0, 0, putting(10 * mib), cost{4048, 9, 15_731_000}},
		{"get 4 KiB", costRuns, 4 * kib, (*budgetRig).get, cost{13, 0, 0}},
		{"get 2 MiB", costRuns, 2 * mib, (*budgetRig).get, cost{19, 0, 0}},
		{"head", costRuns, 4 * kib, (*budgetRig).head, cost{0, 0, 0}},
		{"list a page", 1000, 0, (*budgetRig).list, cost{10, 0, 0}},
		{"delete", costRuns, 4 * kib, (*budgetRig).delete, cost{60, 3, 850}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newBudgetRig(t, c.stored, c.storedBytes)
			got := r.usualCost(t, c.operation)
			t.Logf("%+v", got)
			if got.syncs > c.budget.syncs || got.writtenBytes > c.budget.writtenBytes || got.allocations > c.budget.allocations {
				t.Errorf("costs %+v, over the budget of %+v", got, c.budget)
			}
		})
	}
}

// usualCost leaves out what only some operations pay for: a pool's first
// buffer, a new segment, or background work that happens to run meanwhile.
func (r *budgetRig) usualCost(t *testing.T, operation func(*budgetRig, []byte) error) cost {
	// One processor and no collection keep the pools' contents within reach.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	var allocations, syncs, written []int64
	var start, end runtime.MemStats
	for _, key := range r.keys[:costRuns] {
		before := r.fs.Counters("")
		runtime.ReadMemStats(&start)
		err := operation(r, key)
		runtime.ReadMemStats(&end)
		if err != nil {
			t.Fatal(err)
		}
		after := r.fs.Counters("")
		allocations = append(allocations, int64(end.Mallocs-start.Mallocs))
		syncs = append(syncs, after.Syncs+after.DirSyncs-before.Syncs-before.DirSyncs)
		written = append(written, after.WrittenBytes-before.WrittenBytes)
	}
	median := func(v []int64) int64 { slices.Sort(v); return v[len(v)/2] }
	// Being preempted can add allocations, and never takes any away.
	return cost{slices.Min(allocations), median(syncs), median(written)}
}

func newBudgetRig(t *testing.T, stored, storedBytes int) *budgetRig {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	r := &budgetRig{fs: simdisk.New(1)}
	profile, err := hwprofiles.Load("small-vm")
	check(err)
	dirs := []string{"/d1", "/d2", "/d3", "/d4", "/d5", "/d6"}
	for _, dir := range dirs {
		r.fs.Drive(dir)
	}
	e, err := Open(Config{NoUpkeep: true,
		FS: r.fs, Dirs: dirs, Scheme: erasure.Scheme{Data: 4, Parity: 2}, Profile: profile,
		Now: time.Now, Random: rand.Reader, Logger: slog.New(slog.DiscardHandler),
	})
	check(err)
	t.Cleanup(func() { check(e.Close()) })
	r.Store = e.Objects
	r.bucket, err = r.CreateBucket("bucket", "root", "us-east-1")
	check(err)
	for i := range max(stored, costRuns) {
		r.keys = append(r.keys, fmt.Appendf(nil, "folder/object-%04d", i))
	}
	put := putting(storedBytes)
	for _, key := range r.keys[:stored] {
		check(put(r, key))
	}
	return r
}

func putting(sizeBytes int) func(*budgetRig, []byte) error {
	data, reader := bytes.Repeat([]byte{0xa5}, sizeBytes), new(bytes.Reader)
	request := &object.PutRequest{Body: object.Body{Reader: reader, SizeBytes: int64(sizeBytes)}}
	return func(r *budgetRig, key []byte) error {
		reader.Reset(data)
		_, err := r.Put(r.bucket, key, request)
		return err
	}
}

func (r *budgetRig) get(key []byte) error {
	if err := r.Open(r.bucket, key, &object.ReadRequest{}, &r.object); err != nil {
		return err
	}
	n, err := r.object.WriteTo(io.Discard)
	if err == nil && n != r.object.SizeBytes {
		err = io.ErrUnexpectedEOF
	}
	return errors.Join(err, r.object.Close())
}

func (r *budgetRig) head(key []byte) error {
	return r.Stat(r.bucket, key, &object.ReadRequest{}, &r.object)
}

func (r *budgetRig) list([]byte) error {
	page, err := r.List(r.bucket, object.Query{Limit: len(r.keys)}, func(*object.Entry) {})
	if err == nil && page.Count != len(r.keys) {
		err = fmt.Errorf("listed %d of %d keys", page.Count, len(r.keys))
	}
	return err
}

func (r *budgetRig) delete(key []byte) error { return r.Delete(r.bucket, key, object.Match{}) }
