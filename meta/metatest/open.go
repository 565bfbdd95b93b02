// Package metatest gives tests a meta.Store, and holds the suite that every
// engine must pass.
package metatest

import (
	"testing"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// Open returns an empty store, which is closed when the test ends. It is the
// real engine, on a disk in memory.
func Open(t testing.TB) meta.Store {
	t.Helper()
	fs := simdisk.New(1)
	fs.Drive("/meta")
	store, err := pebblestore.Open(pebblestore.Config{
		FS: fs, Drives: []pebblestore.Drive{{ID: uuid.New(), Dir: "/meta"}}, Create: true, CacheBytes: 8 << 20,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := store.Close(); err != nil {
			t.Errorf("closing the metadata store: %v", err)
		}
	})
	return store
}
