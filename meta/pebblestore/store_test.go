package pebblestore

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/penstock/penstock/meta"
)

func put(key string) *meta.Batch { return &meta.Batch{Writes: []meta.Write{{Key: []byte(key)}}} }

// hold stops a commit of the key in its sync, until the first drive is released.
func (r *rig) hold(key string, running *sync.WaitGroup) {
	r.volume(r.cfg.Drives[0].ID).Hang()
	running.Go(func() {
		if err := r.store.Commit(put(key)); err != nil {
			r.Error(err)
		}
	})
	r.await("pebble to show the write", func() bool {
		_, closer, err := r.store.db.Get([]byte("k" + key))
		return err == nil && closer.Close() == nil
	})
}

func TestWriteIsInvisibleUntilEveryMirrorHasSynced(t *testing.T) {
	r := newRig(t, 1, 2, 1)
	r.open()
	var running sync.WaitGroup
	r.hold("key", &running)
	_, err := r.store.Get(nil, []byte("key"))
	r.wantError(err, meta.ErrNotFound)
	r.volume(r.cfg.Drives[0].ID).Release()
	running.Wait()
	_, err = r.store.Get(nil, []byte("key"))
	r.must(err)
}

func TestWaitingCommitsShareOneSyncAndSeeEachOther(t *testing.T) {
	r := newRig(t, 1, 1, 0)
	r.open()
	before := r.disk.Counters("/d0")
	var running sync.WaitGroup
	r.hold("first", &running)
	errs := make([]error, 20)
	for i := range errs {
		b := put(fmt.Sprint(i / 2))
		b.Conditions = []meta.Condition{{Kind: meta.Absent, Key: b.Writes[0].Key}}
		running.Go(func() { errs[i] = r.store.Commit(b) })
		r.await("the commit to queue", func() bool { return r.store.queue.want(1) == i+1 })
	}
	r.volume(r.cfg.Drives[0].ID).Release()
	running.Wait()
	for i, err := range errs {
		r.wantError(err, []error{nil, meta.ErrConflict}[i%2])
	}
	if after := r.disk.Counters("/d0"); after.Syncs-before.Syncs != 2 || after.Writes-before.Writes != 2 {
		t.Fatalf("two groups took the disk from %+v to %+v", before, after)
	}
}

func TestLoneWriterNeverWaitsForTheWindow(t *testing.T) {
	r := newRig(t, 1, 1, 0)
	r.cfg.CommitWindow = time.Hour
	r.open()
	for i := range 50 {
		r.must(r.store.Commit(put(fmt.Sprint(i))))
	}
}

func TestScansStopCrawlingOverDeletedKeys(t *testing.T) {
	r := newRig(t, 1, 1, 0)
	r.cfg.CacheBytes = 64 << 20
	r.open()
	r.must(r.store.Commit(put("z")))
	for _, remove := range []bool{false, true} {
		for chunk := range 10 {
			var b meta.Batch
			for i := range 500 {
				b.Writes = append(b.Writes, meta.Write{Key: fmt.Append(nil, chunk, i), Delete: remove})
			}
			r.must(r.store.Commit(&b))
		}
	}
	steps := func() int {
		it, err := r.store.Scan(nil, nil)
		r.must(err)
		defer func() { r.must(it.Close()) }()
		it.Next()
		return it.(*iterator).it.Stats().ForwardStepCount[pebble.InternalIterCall]
	}
	if n := steps(); n < 5000 {
		t.Fatalf("only %d steps before compaction", n)
	}
	r.await("the tombstones to go", func() bool { return steps() < 10 })
}

// pebble syncs a table part-way once it passes a MiB or so.
func TestLargeTablesAreWrittenWhole(t *testing.T) {
	r := newRig(t, 1, 2, 1)
	r.cfg.CacheBytes = 64 << 20
	r.open()
	var b meta.Batch
	for i := range int64(4000) {
		b.Writes = append(b.Writes, meta.Write{Key: fmt.Append(nil, i), Value: stepWrite(0, 5*i).Value})
	}
	r.must(r.store.Commit(&b))
	r.must(r.store.db.Flush())
	r.powerCut()
	r.open()
	for _, w := range b.Writes {
		if got, err := r.store.Get(nil, w.Key); err != nil || string(got) != string(w.Value) {
			t.Fatalf("key %s has %d bytes, %v", w.Key, len(got), err)
		}
	}
}

func TestClosedStoreRefusesCalls(t *testing.T) {
	r := startRig(t, 1, 0)
	r.must(r.store.Close())
	_, getErr := r.store.Get(nil, nil)
	_, scanErr := r.store.Scan(nil, nil)
	for _, err := range []error{getErr, scanErr, r.store.Commit(put("key"))} {
		r.wantError(err, meta.ErrUnavailable)
	}
}

func BenchmarkGet(b *testing.B) {
	const keys = 1 << 20
	r := newRig(b, 1, 1, 0)
	r.cfg.CacheBytes, r.cfg.RetryInterval = 0, 0
	if err := r.tryOpen(); err != nil {
		b.Fatal(err)
	}
	key := func(dst []byte, i int) []byte { return fmt.Appendf(dst, "bucket/%016x", uint64(i)*0x9e3779b97f4a7c15) }
	for i := 0; i < keys; {
		var batch meta.Batch
		for ; len(batch.Writes) < 1024; i++ {
			batch.Writes = append(batch.Writes, meta.Write{Key: key(nil, i), Value: key(key(key(nil, i+1), i+2), i+3)})
		}
		if err := r.store.Commit(&batch); err != nil {
			b.Fatal(err)
		}
	}
	for _, c := range []struct {
		name        string
		first, span int
		want        error
	}{{"cached", 0, 1000, nil}, {"uncached", 0, keys, nil}, {"absent", keys, keys, meta.ErrNotFound}} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			var k, value []byte
			var err error
			for i := 0; b.Loop(); i++ {
				k = key(k[:0], c.first+i%c.span)
				if value, err = r.store.Get(value[:0], k); !errors.Is(err, c.want) {
					b.Fatal(err)
				}
			}
		})
	}
}
