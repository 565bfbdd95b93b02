package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

// macOS is for development: I/O is buffered, files grow as they are written,
// and space comes back only when a whole file goes.

func openFile(folder int, name string, mode int, flags Flag) (int, error) {
	if flags&Direct != 0 {
		return -1, ErrNoDirectIO
	}
	return open(folder, name, mode)
}

func writeSome(fd int, g gather) (int, error) {
	return unix.Pwrite(fd, g.bufs[0][g.skipBytes:], g.off)
}

func readCached(int, []byte, int64) bool { return false }

// syncData uses F_FULLFSYNC because fsync stops at the drive's cache here.
// Network file systems know only fsync.
func syncData(fd int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_FULLFSYNC, 0)
	if errors.Is(err, errors.ErrUnsupported) {
		return unix.Fsync(fd)
	}
	return err
}

func syncDir(fd int) error { return syncData(fd) }

func reserve(int, int64) error { return errors.ErrUnsupported }

func punch(int, int64, int64) error { return errors.ErrUnsupported }

func statfsUnitBytes(s *unix.Statfs_t) int64 { return int64(s.Bsize) }
