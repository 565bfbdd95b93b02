package pebblestore

import (
	"slices"
	"testing"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
)

// watchedDisk fails the test at any call that could change a drive.
type watchedDisk struct {
	disk.FS
	t testing.TB
}

func (d watchedDisk) refuse(name string) error {
	d.t.Errorf("%s was to be changed", name)
	return meta.ErrUnavailable
}

func (d watchedDisk) Open(name string, flags disk.Flag) (disk.File, error) {
	if flags&disk.ReadOnly == 0 || flags&disk.Create != 0 {
		return nil, d.refuse(name)
	}
	return d.FS.Open(name, flags)
}

func (d watchedDisk) Mkdir(dir string) error      { return d.refuse(dir) }
func (d watchedDisk) SyncDir(dir string) error    { return d.refuse(dir) }
func (d watchedDisk) Remove(name string) error    { return d.refuse(name) }
func (d watchedDisk) Rename(name, _ string) error { return d.refuse(name) }

func (r *rig) openReadOnly(drives []Drive) {
	r.Helper()
	cfg := r.cfg
	cfg.FS, cfg.Drives, cfg.ReadOnly = watchedDisk{r.disk, r.TB}, drives, true
	var err error
	r.store, err = Open(cfg)
	r.must(err)
}

func TestReadOnlyStoreReadsOneMirrorAndWritesNothing(t *testing.T) {
	r := startRig(t, 6, 2)
	last := r.store.Mirrors()[2]
	r.powerCut()
	r.openReadOnly([]Drive{{ID: last, Dir: r.dir(last)}})
	r.verify()
	r.must(r.store.Scrub(nil))
	r.wantError(r.store.Commit(&meta.Batch{Writes: []meta.Write{{Key: []byte("k")}}}), meta.ErrUnavailable)
}

func TestReadOnlyScrubTellsRottenMirrorsFromSoundOnes(t *testing.T) {
	for _, kind := range []string{".sst", "MANIFEST"} {
		t.Run(kind, func(t *testing.T) {
			r := startRig(t, 3, 2)
			r.must(r.store.db.Flush())
			mirrors := r.store.Mirrors()
			r.close()
			for _, name := range r.files(mirrors[1], kind) {
				r.volume(mirrors[1]).FlipBitAt(name, 20)
			}
			r.openReadOnly(r.cfg.Drives)
			r.must(r.store.Scrub(nil))
			r.verify()
			if sound := r.store.Mirrors(); len(sound) != 2 || slices.Contains(sound, mirrors[1]) {
				t.Errorf("the sound mirrors are %v, want all but %v", sound, mirrors[1])
			}
		})
	}
}
