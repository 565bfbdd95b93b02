package pebblestore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
)

const (
	writers      = 3
	keysOfWriter = 150
)

// rig is a store on simulated drives, with writers whose keys are a function of
// the number of commits that each has made.
type rig struct {
	testing.TB
	disk  *simdisk.FS
	cfg   Config
	store *Store
	// acked counts each writer's commits that succeeded. doubt counts those
	// since then that failed, and may yet have been applied.
	acked, doubt [writers]int64
	reported     sync.Map
}

func newRig(t testing.TB, seed uint64, drives, parity int) *rig {
	r := &rig{TB: t, disk: simdisk.New(seed)}
	r.cfg = Config{
		Parity: parity, Create: true, CacheBytes: 512 << 10, RetryInterval: 10 * time.Millisecond,
		OnDriveError: func(id uuid.UUID, err error) { r.reported.Store(id, err) },
	}
	for i := range drives {
		r.cfg.Drives = append(r.cfg.Drives, Drive{ID: uuid.UUID{byte(i + 1)}, Dir: fmt.Sprintf("/d%d", i)})
		r.disk.Drive(r.cfg.Drives[i].Dir)
	}
	t.Cleanup(r.close)
	return r
}

// startRig returns an open rig that has tables as well as logs.
func startRig(t *testing.T, drives, parity int) *rig {
	r := newRig(t, 1, drives, parity)
	r.open()
	r.must(r.write(100))
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) without(missing ...uuid.UUID) []Drive {
	return slices.DeleteFunc(slices.Clone(r.cfg.Drives), func(d Drive) bool { return slices.Contains(missing, d.ID) })
}

func (r *rig) tryOpen(missing ...uuid.UUID) (err error) {
	cfg := r.cfg
	cfg.FS, cfg.Drives = r.disk, r.without(missing...)
	if r.store, err = Open(cfg); err == nil {
		r.cfg.Create = false
	}
	return err
}

func (r *rig) open(missing ...uuid.UUID) {
	r.Helper()
	r.must(r.tryOpen(missing...))
}

func (r *rig) close() {
	r.Helper()
	if r.store != nil {
		r.must(r.store.Close())
		r.store = nil
	}
}

func (r *rig) powerCut() {
	r.disk = r.disk.PowerCut()
	r.close()
}

func (r *rig) dir(id uuid.UUID) string             { return r.cfg.Drives[id[0]-1].Dir }
func (r *rig) volume(id uuid.UUID) *simdisk.Volume { return r.disk.Drive(r.dir(id)) }

// files returns the paths in a drive's mirror that contain part.
func (r *rig) files(id uuid.UUID, part string) (paths []string) {
	root := r.dir(id) + "/meta"
	folders, _ := r.disk.List(root)
	for _, folder := range folders {
		names, _ := r.disk.List(path.Join(root, folder))
		for _, name := range names {
			if strings.Contains(name, part) {
				paths = append(paths, path.Join(root, folder, name))
			}
		}
	}
	return paths
}

func (r *rig) await(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("waited in vain for %s", what)
		}
	}
}

// awaitMirrors waits for m+1 stamped mirrors, none on the given drives.
func (r *rig) awaitMirrors(not ...uuid.UUID) {
	r.Helper()
	r.await("all mirrors", func() bool {
		ids := r.store.Mirrors()
		return len(ids) == r.cfg.Parity+1 && r.store.mirror.Writable() &&
			!slices.ContainsFunc(ids, func(id uuid.UUID) bool { return slices.Contains(not, id) })
	})
}

func (r *rig) awaitWrites() {
	r.Helper()
	r.await("writes to resume", func() bool {
		return r.store.Commit(&meta.Batch{Writes: []meta.Write{{Key: []byte("probe")}}}) == nil
	})
	r.verify()
}

// stepWrite is a writer's nth write. Every fifth deletes.
func stepWrite(writer int, n int64) meta.Write {
	w := meta.Write{Key: fmt.Appendf(nil, "w%d/%03d", writer, n*7%keysOfWriter), Delete: n%5 == 4 && n%3 != 0}
	if !w.Delete {
		w.Value = make([]byte, 1+n*131%1500)
		_, _ = rand.NewChaCha8([32]byte{byte(writer), byte(n), byte(n >> 8), byte(n >> 16)}).Read(w.Value)
	}
	return w
}

// write has every writer commit count times, or until it fails.
func (r *rig) write(count int) error {
	var running sync.WaitGroup
	errs := make([]error, writers)
	for w := range writers {
		running.Go(func() {
			for range count {
				errs[w] = r.store.Commit(&meta.Batch{
					Writes:    []meta.Write{stepWrite(w, r.acked[w])},
					Additions: []meta.Addition{{Key: []byte{byte(w)}, Delta: meta.Counters{1}}},
				})
				if errs[w] != nil {
					if !errors.Is(errs[w], meta.ErrFull) {
						r.doubt[w]++
					}
					return
				}
				r.acked[w]++
			}
		})
	}
	running.Wait()
	return errors.Join(errs...)
}

// check compares the store with what the writers have committed. Unless settle
// is set, commits in doubt must not be visible.
func (r *rig) check(settle bool) error {
	for w := range writers {
		counters, err := r.store.Counters([]byte{byte(w)})
		if err != nil {
			return err
		}
		n := counters[0]
		if n < r.acked[w] || n > r.acked[w]+r.doubt[w] || !settle && n != r.acked[w] {
			r.Fatalf("writer %d has %d commits, after %d acknowledged and %d in doubt", w, n, r.acked[w], r.doubt[w])
		}
		if settle {
			r.acked[w], r.doubt[w] = n, 0
		}
		for i := max(n-keysOfWriter, 0); i < n; i++ {
			want := stepWrite(w, i)
			got, err := r.store.Get(nil, want.Key)
			if errors.Is(err, meta.ErrUnavailable) {
				return err
			}
			if want.Delete != (err != nil) || string(got) != string(want.Value) {
				r.Fatalf("%s has %d bytes (%v), want %d", want.Key, len(got), err, len(want.Value))
			}
		}
	}
	return nil
}

func (r *rig) verify() {
	r.Helper()
	r.must(r.check(true))
}
