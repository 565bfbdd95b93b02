package pebblestore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/penstock/penstock/meta"
)

// fillWithRecords commits records all over the key space until the store refuses them.
func (r *rig) fillWithRecords(limit int) (keys [][]byte) {
	source := rand.NewChaCha8([32]byte{})
	for len(keys) < limit {
		w := meta.Write{Key: fmt.Appendf(nil, "%016x", source.Uint64()), Value: make([]byte, 4<<10)}
		_, _ = source.Read(w.Value)
		err := r.store.Commit(&meta.Batch{Writes: []meta.Write{w}})
		if errors.Is(err, meta.ErrFull) {
			break
		}
		r.must(err)
		keys = append(keys, w.Key)
	}
	return keys
}

func (r *rig) deleteRecords(keys [][]byte) {
	r.Helper()
	for _, key := range keys {
		r.must(meta.Update(r.store, func(tx *meta.Txn) error {
			tx.Frees()
			_, err := tx.Get(key)
			tx.Delete(key)
			return err
		}))
	}
}

func TestDeletesGoOnAndMakeRoomWhenTheMetadataHasFilledItsDrives(t *testing.T) {
	for _, restart := range []bool{false, true} {
		t.Run(fmt.Sprint("restart ", restart), func(t *testing.T) {
			r := newRig(t, 1, 2, 1)
			r.cfg.CacheBytes = 2 << 20
			for _, d := range r.cfg.Drives {
				r.volume(d.ID).SetCapacity(10 << 20)
			}
			r.open()
			keys := r.fillWithRecords(1 << 20)
			if len(keys)*4<<10 < 2<<20 {
				t.Fatalf("only %d records fit", len(keys))
			}
			if restart {
				r.powerCut()
				r.open()
			}
			r.deleteRecords(keys)
			r.await("room for half as many again", func() bool { return len(r.fillWithRecords(len(keys)/2)) == len(keys)/2 })
		})
	}
}

func TestACompactionWithoutRoomGivesWayToDeletes(t *testing.T) {
	r := newRig(t, 1, 1, 0)
	r.cfg.CacheBytes = 2 << 20
	volume := r.volume(r.cfg.Drives[0].ID)
	volume.SetCapacity(32 << 20)
	r.open()
	keys := r.fillWithRecords(1500)
	r.must(r.store.db.Flush())
	volume.Fill()
	r.deleteRecords(keys[:20])
	compacted := make(chan error, 1)
	go func() {
		compacted <- r.store.db.Compact(t.Context(), []byte{valueSpace}, []byte{valueSpace + 1}, false)
	}()
	// pebble may have begun one by itself, behind which this one waits.
	r.await("a compaction to run out of room", func() bool {
		return len(compacted) > 0 || r.store.db.Metrics().Compact.FailedCount > 0 || r.store.mirror.Stalled() != nil
	})
	r.deleteRecords(keys[20:40])
	r.powerCut()
	r.open()
	r.deleteRecords(keys[40:])
	r.awaitWrites()
}
