package drive

import (
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// errNotWritable is EROFS as well, so that a caller knows to try reading instead.
var errNotWritable = fmt.Errorf("%w (%w)", ErrOffline, syscall.EROFS)

// Files returns a local drive's folder, for the packages that keep files of their
// own in it. Names are relative to the folder. Changes are made only through the
// lock of a drive in service, so they never reach another drive that has taken its
// path. Meanwhile reads go to the path where it was last, and must be verified.
func (d *Drive) Files() disk.FS { return sharedFiles{d} }

type sharedFiles struct{ drive *Drive }

func (f sharedFiles) change(change func(disk.FS) error) error {
	s := f.drive.service.Load()
	if s == nil || s.files == nil {
		return errNotWritable
	}
	err := change(s.files)
	if err != nil && f.drive.service.Load() != s { // The folder was closed meanwhile.
		return errNotWritable
	}
	return err
}

func look[T any](f sharedFiles, read func(disk.FS) (T, error)) (found T, err error) {
	err = f.change(func(files disk.FS) error {
		found, err = read(files)
		return err
	})
	if dir := f.drive.lastDir.Load(); dir != nil && errors.Is(err, errNotWritable) {
		return read(disk.Sub(f.drive.cfg.FS, *dir))
	}
	return found, err
}

func (f sharedFiles) Open(name string, flags disk.Flag) (file disk.File, err error) {
	if flags&(disk.ReadOnly|disk.Create) == disk.ReadOnly {
		return look(f, func(files disk.FS) (disk.File, error) { return files.Open(name, flags) })
	}
	err = f.change(func(files disk.FS) error {
		file, err = files.Open(name, flags)
		return err
	})
	return file, err
}

func (f sharedFiles) List(dir string) ([]string, error) {
	return look(f, func(files disk.FS) ([]string, error) { return files.List(dir) })
}

func (f sharedFiles) Volume(dir string) (disk.Volume, error) {
	return look(f, func(files disk.FS) (disk.Volume, error) { return files.Volume(dir) })
}

func (f sharedFiles) Remove(name string) error {
	return f.change(func(files disk.FS) error { return files.Remove(name) })
}

func (f sharedFiles) Rename(from, to string) error {
	return f.change(func(files disk.FS) error { return files.Rename(from, to) })
}

func (f sharedFiles) Mkdir(dir string) error {
	return f.change(func(files disk.FS) error { return files.Mkdir(dir) })
}

func (f sharedFiles) SyncDir(dir string) error {
	return f.change(func(files disk.FS) error { return files.SyncDir(dir) })
}

// Lock fails, since the drive holds the lock on its folder.
func (sharedFiles) Lock(string) (io.Closer, error) { return nil, disk.ErrLocked }
