package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// OS is the machine's own file system. It works on raw descriptors because
// os.File offers neither vectored writes nor reads that refuse to wait.
type OS struct{}

// Open implements FS. Where Direct is refused it returns ErrNoDirectIO and
// leaves no new file behind.
func (OS) Open(name string, flags Flag) (File, error) {
	mode := unix.O_RDWR
	if flags&ReadOnly != 0 {
		mode = unix.O_RDONLY
	}
	if flags&Create != 0 {
		mode |= unix.O_CREAT | unix.O_EXCL
	}
	fd, err := openFile(name, mode, flags)
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return newOSFile(fd, name, flags&Direct != 0), nil
}

// Remove implements FS. It removes a file or an empty folder.
func (OS) Remove(name string) error { return os.Remove(name) }

// Rename implements FS.
func (OS) Rename(oldName, newName string) error { return os.Rename(oldName, newName) }

// Mkdir implements FS.
func (OS) Mkdir(dir string) error { return os.Mkdir(dir, 0o700) }

// List implements FS.
func (OS) List(dir string) ([]string, error) {
	fd, err := openDir(dir)
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(fd), dir)
	names, err := f.Readdirnames(-1)
	if err := errors.Join(err, f.Close()); err != nil {
		return nil, err
	}
	slices.Sort(names)
	return names, nil
}

// SyncDir implements FS.
func (OS) SyncDir(dir string) error {
	fd, err := openDir(dir)
	if err != nil {
		return err
	}
	err = retry(func() error { return syncDir(fd) })
	_ = unix.Close(fd) // Nothing was written through it.
	return pathError("sync", dir, err)
}

// Lock implements FS. The lock also excludes other callers in this process,
// and ends with the process.
func (OS) Lock(dir string) (io.Closer, error) {
	fd, err := openDir(dir)
	if err != nil {
		return nil, err
	}
	if err := retry(func() error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }); err != nil {
		_ = unix.Close(fd)
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, pathError("lock", dir, err)
	}
	return folderLock{newOSFile(fd, dir, false)}, nil
}

type folderLock struct{ folder *osFile }

// Close unlocks before closing: a child that is between fork and exec shares
// the descriptor, and would keep the lock alive.
func (l folderLock) Close() error {
	err := l.folder.do("unlock", func(fd int) error { return unix.Flock(fd, unix.LOCK_UN) })
	return errors.Join(err, l.folder.Close())
}

// Volume implements FS. FreeBytes leaves out the space reserved for root.
func (OS) Volume(dir string) (Volume, error) {
	var file unix.Stat_t
	if err := retry(func() error { return unix.Stat(dir, &file) }); err != nil {
		return Volume{}, pathError("stat", dir, err)
	}
	var mount unix.Statfs_t
	if err := retry(func() error { return unix.Statfs(dir, &mount) }); err != nil {
		return Volume{}, pathError("statfs", dir, err)
	}
	unitBytes := statfsUnitBytes(&mount)
	return Volume{
		Device:     uint64(file.Dev), //nolint:unconvert // Narrower on darwin.
		TotalBytes: int64(mount.Blocks) * unitBytes,
		FreeBytes:  int64(mount.Bavail) * unitBytes,
	}, nil
}

func openDir(dir string) (int, error) {
	fd, err := open(dir, unix.O_RDONLY|unix.O_DIRECTORY)
	return fd, pathError("open", dir, err)
}

func open(name string, mode int) (fd int, err error) {
	err = retry(func() error {
		fd, err = unix.Open(name, mode|unix.O_CLOEXEC, 0o600)
		return err
	})
	return fd, err
}

// retry repeats a system call that a signal interrupted.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
