package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// osFolder looks names up from a folder's descriptor. The zero value looks them
// up as the process does, from its working directory.
type osFolder struct{ base *osFile }

// path is the name as it appears in errors.
func (f osFolder) path(name string) string {
	if f.base == nil {
		return name
	}
	return filepath.Join(f.base.name, name)
}

// at runs call on the folder's descriptor, again if a signal interrupts it.
func (f osFolder) at(op, name string, call func(folder int) error) error {
	folder := unix.AT_FDCWD
	if f.base != nil {
		if !f.base.acquire() {
			return pathError(op, f.path(name), fs.ErrClosed)
		}
		defer func() { _ = f.base.release() }() // Nothing is written through it.
		folder = f.base.fd
	}
	return pathError(op, f.path(name), retry(func() error { return call(folder) }))
}

func (f osFolder) Open(name string, flags Flag) (File, error) {
	mode := unix.O_RDWR
	if flags&ReadOnly != 0 {
		mode = unix.O_RDONLY
	}
	if flags&Create != 0 {
		mode |= unix.O_CREAT | unix.O_EXCL
	}
	var fd int
	err := f.at("open", name, func(folder int) (err error) {
		fd, err = openFile(folder, name, mode, flags)
		return err
	})
	if err != nil {
		return nil, err
	}
	return newOSFile(fd, f.path(name), flags&Direct != 0), nil
}

func (f osFolder) Remove(name string) error {
	return f.at("remove", name, func(folder int) error {
		asFile := unix.Unlinkat(folder, name, 0)
		if asFile == nil {
			return nil
		}
		if asFolder := unix.Unlinkat(folder, name, unix.AT_REMOVEDIR); !errors.Is(asFolder, unix.ENOTDIR) {
			return asFolder
		}
		return asFile
	})
}

// Rename replaces no folder, not even an empty one, as with os.Rename.
func (f osFolder) Rename(oldName, newName string) error {
	return f.at("rename", oldName, func(folder int) error {
		var replaced unix.Stat_t
		if unix.Fstatat(folder, newName, &replaced, unix.AT_SYMLINK_NOFOLLOW) == nil && replaced.Mode&unix.S_IFMT == unix.S_IFDIR {
			return unix.EEXIST
		}
		return unix.Renameat(folder, oldName, folder, newName)
	})
}

func (f osFolder) Mkdir(dir string) error {
	return f.at("mkdir", dir, func(folder int) error { return unix.Mkdirat(folder, dir, 0o700) })
}

func (f osFolder) openDir(dir string) (fd int, err error) {
	err = f.at("open", dir, func(folder int) error {
		fd, err = open(folder, dir, unix.O_RDONLY|unix.O_DIRECTORY)
		return err
	})
	return fd, err
}

func (f osFolder) List(dir string) ([]string, error) {
	fd, err := f.openDir(dir)
	if err != nil {
		return nil, err
	}
	listed := os.NewFile(uintptr(fd), f.path(dir))
	names, err := listed.Readdirnames(-1)
	if err := errors.Join(err, listed.Close()); err != nil {
		return nil, err
	}
	slices.Sort(names)
	return names, nil
}

func (f osFolder) SyncDir(dir string) error {
	fd, err := f.openDir(dir)
	if err != nil {
		return err
	}
	err = retry(func() error { return syncDir(fd) })
	_ = unix.Close(fd) // Nothing was written through it.
	return pathError("sync", f.path(dir), err)
}

func (f osFolder) Lock(dir string) (io.Closer, error) { return f.lockFolder(dir) }

func (f osFolder) lockFolder(dir string) (Folder, error) {
	fd, err := f.openDir(dir)
	if err != nil {
		return nil, err
	}
	if err := retry(func() error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }); err != nil {
		_ = unix.Close(fd)
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, pathError("lock", f.path(dir), err)
	}
	return lockedFolder{osFolder{newOSFile(fd, f.path(dir), false)}}, nil
}

// lockedFolder is the Folder of OS.
type lockedFolder struct{ osFolder }

// Volume opens no descriptor for the folder itself, so that a drive can be
// measured while there is none to be had.
func (f lockedFolder) Volume(dir string) (Volume, error) {
	var file unix.Stat_t
	var mount unix.Statfs_t
	err := f.at("statfs", dir, func(fd int) (err error) {
		if dir != "." {
			if fd, err = open(fd, dir, unix.O_RDONLY); err != nil {
				return err
			}
			defer func() { _ = unix.Close(fd) }()
		}
		if err := unix.Fstat(fd, &file); err != nil {
			return err
		}
		return unix.Fstatfs(fd, &mount)
	})
	return volumeOf(&file, &mount), err
}

func (f lockedFolder) Displaced() (bool, error) {
	var held, named unix.Stat_t
	err := f.base.do("stat", func(fd int) error {
		if err := unix.Fstat(fd, &held); err != nil {
			return err
		}
		return unix.Stat(f.base.name, &named)
	})
	return err == nil && (held.Dev != named.Dev || held.Ino != named.Ino), err
}

// Close unlocks before closing: a child that is between fork and exec shares
// the descriptor, and would keep the lock alive.
func (f lockedFolder) Close() error {
	err := f.base.do("unlock", func(fd int) error { return unix.Flock(fd, unix.LOCK_UN) })
	return errors.Join(err, f.base.Close())
}
