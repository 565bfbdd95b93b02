package disk

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"
)

// ReadFile returns the whole content of a file.
func ReadFile(fsys FS, name string) ([]byte, error) {
	f, err := fsys.Open(name, ReadOnly)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, info.SizeBytes)
	n, err := f.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// WriteFile creates or replaces a file durably: after a crash the name holds
// the old content or the new. It works through name+".tmp", which a crash may
// leave for the next call to clear, so calls for one name must not overlap.
func WriteFile(fsys FS, name string, data []byte) error {
	temp := name + ".tmp"
	if err := fsys.Remove(temp); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	err := createSynced(fsys, temp, data)
	if err == nil {
		err = fsys.Rename(temp, name)
	}
	if err != nil {
		_ = fsys.Remove(temp)
		return err
	}
	return fsys.SyncDir(filepath.Dir(name))
}

func createSynced(fsys FS, name string, data []byte) error {
	f, err := fsys.Open(name, Create)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// MkdirAll durably makes a folder and any missing parents.
func MkdirAll(fsys FS, dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	_, err := fsys.List(dir)
	if parent == dir {
		return err
	}
	if err == nil {
		return syncExisting(fsys, parent)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := MkdirAll(fsys, parent); err != nil {
		return err
	}
	if err := fsys.Mkdir(dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return fsys.SyncDir(parent)
}

// syncExisting finishes the work of a process that died between making a
// folder and syncing its parent. A parent that is closed to this user, or on a
// read-only image, holds no such work.
func syncExisting(fsys FS, parent string) error {
	err := fsys.SyncDir(parent)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.EROFS) {
		return nil
	}
	return err
}

// RemoveAll durably removes a file, or a folder and all that it holds. It
// follows no symbolic link, and a missing name is no error.
func RemoveAll(fsys FS, dir string) error {
	dir = filepath.Clean(dir)
	if err := removeTree(fsys, dir); err != nil {
		return err
	}
	if err := fsys.SyncDir(filepath.Dir(dir)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func removeTree(fsys FS, name string) error {
	err := fsys.Remove(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if !errors.Is(err, fs.ErrExist) { // ENOTEMPTY counts as ErrExist.
		return err
	}
	children, err := fsys.List(name)
	if err != nil {
		return err
	}
	for _, child := range children {
		if err := removeTree(fsys, filepath.Join(name, child)); err != nil {
			return err
		}
	}
	return fsys.Remove(name)
}
