package pebblestore

import (
	"fmt"
	"io/fs"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
)

// tablesAway hides existing tables while away is set. That is what a copy sees
// if the mirrors are unplugged while it reads tables, and back for the logs.
type tablesAway struct {
	disk.FS
	away   atomic.Bool
	misses atomic.Int32
	spare  string
}

func (d *tablesAway) Open(name string, flags disk.Flag) (disk.File, error) {
	if d.away.Load() && strings.Contains(name, ".sst") && !strings.HasPrefix(name, d.spare) {
		d.misses.Add(1)
		return nil, fs.ErrNotExist
	}
	return d.FS.Open(name, flags)
}

func TestTablesOfUnpluggedMirrorsAreNotCopiedAsZeros(t *testing.T) {
	r := startRig(t, 2, 0)
	r.powerCut()
	flaky, cfg := &tablesAway{FS: r.disk}, r.cfg
	cfg.FS = flaky
	var err error
	r.store, err = Open(cfg) // Replaying the log writes a table.
	r.must(err)
	r.must(r.store.Scrub(func() {})) // It leaves the tables closed.
	old := r.store.Mirrors()[0]
	flaky.spare = r.without(old)[0].Dir
	flaky.away.Store(true)
	r.setDraining(old, true)
	r.await("a copy to miss a table", func() bool { return flaky.misses.Load() > 2 || r.store.Mirrors()[0] != old })
	flaky.away.Store(false)
	r.await("the mirror to move", func() bool { return r.store.Mirrors()[0] != old })
	r.powerCut()
	r.open()
	r.verify()
}

func TestTheOnlyMirrorIsReadAgainOnceItsDriveIsBack(t *testing.T) {
	r := startRig(t, 1, 0)
	far := &meta.Batch{}
	for i := range 200 { // Many blocks, so that the last is not cached with the first.
		far.Writes = append(far.Writes, meta.Write{Key: fmt.Appendf(nil, "far%03d", i), Value: make([]byte, 500)})
	}
	r.must(r.store.Commit(far))
	r.powerCut()
	r.open()
	_, err := r.store.Get(nil, []byte("far000"))
	r.must(err)
	only := r.volume(r.store.Mirrors()[0])
	only.Vanish()
	only.Return()
	_, err = r.store.Get(nil, []byte("far100"))
	r.must(err)
}
