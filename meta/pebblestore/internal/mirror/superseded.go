package mirror

import (
	"errors"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// supersede takes a stale mirror out of the folder meta. If it cannot, the next stamp tries again.
func (f *FS) supersede(d *drive, name string) {
	token, notOurs := strconv.ParseUint(strings.TrimPrefix(name, folderPrefix), 16, 64)
	volume, err := ask(f, d, func(d *drive) (disk.Volume, error) { return d.disk.Volume(".") })
	switch {
	case notOurs != nil || err != nil:
	case f.cfg.Superseded == "" || volume.FreeBytes < min(f.cfg.ReserveBytes, volume.TotalBytes/16): // The space has run out.
		f.removeFolder(d, filepath.Join(d.dir, name))
	default:
		to := filepath.Join(f.cfg.Superseded, "meta-"+strings.TrimPrefix(name, folderPrefix))
		if err := tell(f, d, func(d *drive) error { return d.setAside(token, to) }); err != nil {
			f.cfg.Logger.Warn("cannot set a superseded metadata mirror aside", "drive", d.Dir, "cause", err)
		}
	}
}

// setAside moves a mirror into a folder with an epoch record that names it alone. An
// operator can therefore put that folder in the place of meta.
func (d *drive) setAside(token uint64, to string) error {
	name := folderName(token)
	// The same mirror turns up again if its drive is put back from a snapshot.
	for {
		if _, err := d.disk.List(filepath.Join(to, name)); err != nil {
			break
		}
		to += "+"
	}
	if err := disk.MkdirAll(d.disk, to); err != nil {
		return err
	}
	alone := record{promise: 1, epoch: 1, seats: []seat{{d.ID, token}}}
	if err := disk.WriteFile(d.disk, filepath.Join(to, recordName), alone.encode()); err != nil {
		return err
	}
	if err := d.disk.Rename(filepath.Join(d.dir, name), filepath.Join(to, name)); err != nil {
		return err
	}
	return errors.Join(d.disk.SyncDir(to), d.disk.SyncDir(d.dir))
}
