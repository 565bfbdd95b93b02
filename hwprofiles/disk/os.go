package disk

import (
	"errors"
	"io"
	"io/fs"

	"golang.org/x/sys/unix"
)

// OS is the machine's own file system. It works on raw descriptors because
// os.File offers neither vectored writes nor reads that refuse to wait.
type OS struct{}

// Open implements FS. Where Direct is refused it returns ErrNoDirectIO and
// leaves no new file behind.
func (OS) Open(name string, flags Flag) (File, error) { return osFolder{}.Open(name, flags) }

// Remove implements FS. It removes a file or an empty folder.
func (OS) Remove(name string) error { return osFolder{}.Remove(name) }

// Rename implements FS.
func (OS) Rename(oldName, newName string) error { return osFolder{}.Rename(oldName, newName) }

// Mkdir implements FS.
func (OS) Mkdir(dir string) error { return osFolder{}.Mkdir(dir) }

// List implements FS.
func (OS) List(dir string) ([]string, error) { return osFolder{}.List(dir) }

// SyncDir implements FS.
func (OS) SyncDir(dir string) error { return osFolder{}.SyncDir(dir) }

// Lock implements FS. The lock also excludes other callers in this process,
// and ends with the process.
func (OS) Lock(dir string) (io.Closer, error) { return osFolder{}.Lock(dir) }

// LockFolder implements FolderLocker.
func (OS) LockFolder(dir string) (Folder, error) { return osFolder{}.lockFolder(dir) }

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
	return volumeOf(&file, &mount), nil
}

func volumeOf(file *unix.Stat_t, mount *unix.Statfs_t) Volume {
	unitBytes := statfsUnitBytes(mount)
	return Volume{
		Device:     uint64(file.Dev), //nolint:unconvert // Narrower on darwin.
		TotalBytes: int64(mount.Blocks) * unitBytes,
		FreeBytes:  int64(mount.Bavail) * unitBytes,
	}
}

func open(folder int, name string, mode int) (fd int, err error) {
	err = retry(func() error {
		fd, err = unix.Openat(folder, name, mode|unix.O_CLOEXEC, 0o600)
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
