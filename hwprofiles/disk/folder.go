package disk

import (
	"io"
	"path/filepath"
)

// Folder is a locked folder, and the files within it. Names are relative to the
// folder, which itself is ".". Close gives up the lock.
type Folder interface {
	FS
	io.Closer
	// Displaced reports whether the path by which the folder was locked now leads
	// to another one.
	Displaced() (bool, error)
}

// FolderLocker is an FS that can hold on to a folder, whatever becomes of its path.
type FolderLocker interface {
	LockFolder(dir string) (Folder, error)
}

// LockFolder is FS.Lock for a caller that goes on to work in the folder. With a
// FolderLocker, that work stays in the folder even if a link is changed, or
// another file system is mounted in its place.
func LockFolder(fsys FS, dir string) (Folder, error) {
	if locker, ok := fsys.(FolderLocker); ok {
		return locker.LockFolder(dir)
	}
	lock, err := fsys.Lock(dir)
	if err != nil {
		return nil, err
	}
	return pathFolder{Sub(fsys, dir), lock}, nil
}

type pathFolder struct {
	FS
	io.Closer
}

// Displaced is false, since this folder is whichever one its path leads to.
func (pathFolder) Displaced() (bool, error) { return false, nil }

// Sub returns the files below a path, by names that are relative to it.
func Sub(fsys FS, dir string) FS { return sub{fsys, dir} }

type sub struct {
	fsys FS
	dir  string
}

func (s sub) path(name string) string { return filepath.Join(s.dir, name) }

func (s sub) Open(name string, flags Flag) (File, error) { return s.fsys.Open(s.path(name), flags) }
func (s sub) Remove(name string) error                   { return s.fsys.Remove(s.path(name)) }
func (s sub) Rename(from, to string) error               { return s.fsys.Rename(s.path(from), s.path(to)) }
func (s sub) Mkdir(dir string) error                     { return s.fsys.Mkdir(s.path(dir)) }
func (s sub) List(dir string) ([]string, error)          { return s.fsys.List(s.path(dir)) }
func (s sub) SyncDir(dir string) error                   { return s.fsys.SyncDir(s.path(dir)) }
func (s sub) Lock(dir string) (io.Closer, error)         { return s.fsys.Lock(s.path(dir)) }
func (s sub) Volume(dir string) (Volume, error)          { return s.fsys.Volume(s.path(dir)) }
