package doubt

import (
	"errors"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
	"github.com/penstock/penstock/meta/pebblestore"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func create(tx *meta.Txn) error {
	tx.Put([]byte("key"), []byte("value"))
	return nil
}

// remove writes nothing if it finds nothing.
func remove(tx *meta.Txn) error {
	_, err := tx.Get([]byte("key"))
	if errors.Is(err, meta.ErrNotFound) {
		return nil
	}
	tx.Delete([]byte("key"))
	return err
}

// stallable is a store whose commits can be held up after they have been sent.
type stallable struct {
	meta.Store
	stall, resume func()
}

func frozenPebble(t *testing.T) stallable {
	fs := simdisk.New(1)
	volume := fs.Drive("/d")
	store, err := pebblestore.Open(pebblestore.Config{
		FS: fs, Drives: []pebblestore.Drive{{ID: uuid.New(), Dir: "/d"}}, Create: true, DriveTimeout: time.Second, RetryInterval: 10 * time.Millisecond,
	})
	must(t, err)
	_, _ = store.Get(nil, []byte("key")) // It brings what a read needs into the cache.
	return stallable{store, volume.Hang, volume.Release}
}

func postgresWithoutItsStandby(t *testing.T) stallable {
	primary := pgtest.Start(t, "fsync=off")
	standby, err := primary.StartStandby(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, standby.Close()) })
	store, err := pgstore.Open(pgstore.Config{URL: pgtest.URL("postgres", primary.Addr()), Timeout: time.Second})
	must(t, err)
	return stallable{store, standby.Stop, func() { must(t, standby.Restart(t.Context())) }}
}

func TestADeletionFailsOrWinsAgainstACreationInDoubt(t *testing.T) {
	for name, open := range map[string]func(*testing.T) stallable{"pebble": frozenPebble, "PostgreSQL": postgresWithoutItsStandby} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			engine := open(t)
			defer engine.Close()
			store := Track(engine)
			engine.stall()
			created, removed := meta.Update(store, create), meta.Update(store, remove)
			engine.resume()
			if !errors.Is(created, meta.ErrUnavailable) || !errors.Is(removed, meta.ErrUnavailable) {
				t.Fatalf("during the stall the creation gave %v, and the deletion %v", created, removed)
			}
			for deadline, tick := time.Now().Add(time.Minute), time.Tick(10*time.Millisecond); removed != nil && time.Now().Before(deadline); <-tick {
				removed = meta.Update(store, remove)
			}
			must(t, errors.Join(removed, engine.Commit(&meta.Batch{})))
			if _, err := store.Get(nil, []byte("key")); !errors.Is(err, meta.ErrNotFound) {
				t.Errorf("reading the deleted key gave %v", err)
			}
		})
	}
}

// counted counts commits, and fails them while err is set.
type counted struct {
	meta.Store
	commits int
	err     error
}

func (c *counted) Commit(b *meta.Batch) error {
	c.commits++
	if c.err != nil {
		return c.err
	}
	return c.Store.Commit(b)
}

func TestOnlyADoubtCostsACommitAndOnlyOne(t *testing.T) {
	for failure, want := range map[error]int{meta.ErrFull: 0, meta.ErrConflict: 0, meta.ErrUnavailable: 1} {
		engine := &counted{Store: metatest.Open(t), err: failure}
		store := Track(engine)
		if err := store.Commit(&meta.Batch{}); !errors.Is(err, failure) {
			t.Fatal(err)
		}
		engine.commits, engine.err = 0, nil
		for range 3 {
			must(t, meta.Update(store, remove))
		}
		if engine.commits != want {
			t.Errorf("after %q, deleting nothing took %d commits, want %d", failure, engine.commits, want)
		}
	}
}
