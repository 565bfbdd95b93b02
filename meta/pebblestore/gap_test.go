package pebblestore

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/penstock/penstock/meta"
)

func TestTheEndOfAnUnreadableRunIsFoundExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	key := func() []byte {
		key := []byte{valueSpace}
		for range random.IntN(6) {
			key = append(key, []byte{0, 1, 7, 0xfe, 0xff}[random.IntN(5)])
		}
		return key
	}
	for range 2000 {
		from, last := key(), key()
		if bytes.Compare(from, last) > 0 {
			from, last = last, from
		}
		got := firstReadable(from, func(key []byte) bool { return bytes.Compare(key, last) > 0 })
		if want := append(last, 0); !bytes.Equal(got, want) {
			t.Fatalf("the run from %x ends at %x, not at %x", from, want, got)
		}
	}
}

func TestAnExportPassesOverEachGapAndNamesIt(t *testing.T) {
	const records = 400
	r, random := newRig(t, 1, 1, 0), rand.NewChaCha8([32]byte{})
	r.cfg.CacheBytes = 8 << 20
	r.open()
	var batch meta.Batch
	for i := range records {
		value := make([]byte, 500)
		_, _ = random.Read(value)
		batch.Writes = append(batch.Writes, meta.Write{Key: fmt.Appendf(nil, "key-%03d", i), Value: value})
	}
	r.must(r.store.Commit(&batch))
	r.must(r.store.db.Flush())
	r.close()
	id := r.cfg.Drives[0].ID
	for _, off := range []int64{50_000, 150_000} {
		r.volume(id).FlipBitAt(r.files(id, ".sst")[0], off)
	}
	r.open()

	exported, noCounters := map[string]bool{}, func([]byte, meta.Counters) error { return nil }
	record := func(key, _ []byte) error { exported[string(key)] = true; return nil }
	r.wantError(r.store.Export(record, noCounters), ErrDamaged)
	gaps, inGaps := 0, map[string]bool{}
	r.must(r.store.ExportReadable(record, noCounters, func(from, to []byte) error {
		gaps++
		for _, w := range batch.Writes {
			if bytes.Compare(from, w.Key) <= 0 && bytes.Compare(w.Key, to) < 0 {
				inGaps[string(w.Key)] = true
			}
		}
		return nil
	}))
	for _, w := range batch.Writes {
		_, err := r.store.Get(nil, w.Key)
		if key := string(w.Key); exported[key] != (err == nil) || exported[key] == inGaps[key] {
			t.Errorf("%s: exported %v, in a gap %v, and reading it gives %v", key, exported[key], inGaps[key], err)
		}
	}
	if gaps != 2 {
		t.Errorf("%d gaps", gaps)
	}
}

func TestAGapThatLastsToTheBoundIsFoundInFewSeeks(t *testing.T) {
	bound, seeks := []byte("xg"), 0
	end := firstReadable([]byte("xf0123"), func(key []byte) bool { seeks++; return bytes.Compare(key, bound) >= 0 })
	if !bytes.Equal(end, bound) || seeks > 100 {
		t.Errorf("the gap ends at %q, after %d seeks", end, seeks)
	}
}
