package pebblestore_test

import (
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
	"github.com/penstock/penstock/meta/pebblestore"
)

func TestMirroredStoreKeepsTheContract(t *testing.T) {
	metatest.Run(t, func(t testing.TB) meta.Store {
		fs := simdisk.New(1)
		// The small cache makes the suite read from tables too.
		cfg := pebblestore.Config{FS: fs, Parity: 2, Create: true, CacheBytes: 256 << 10, CommitWindow: 100 * time.Microsecond}
		for _, dir := range []string{"/a", "/b", "/c", "/d"} {
			fs.Drive(dir)
			cfg.Drives = append(cfg.Drives, pebblestore.Drive{ID: uuid.New(), Dir: dir})
		}
		store, err := pebblestore.Open(cfg)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if err := store.Close(); err != nil {
				t.Error(err)
			}
		})
		return store
	})
}
