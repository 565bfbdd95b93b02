package disk

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxVectors is IOV_MAX.
const maxVectors = 1024

func openFile(folder int, name string, mode int, flags Flag) (int, error) {
	if flags&Direct != 0 {
		mode |= unix.O_DIRECT
	}
	fd, err := open(folder, name, mode|unix.O_NOATIME)
	if errors.Is(err, unix.EPERM) { // O_NOATIME is for the file's owner alone.
		fd, err = open(folder, name, mode)
	}
	if flags&Direct != 0 && errors.Is(err, unix.EINVAL) {
		// The kernel creates the file before it looks at O_DIRECT. O_EXCL has
		// passed by then, so the file is this call's own.
		if flags&Create != 0 {
			_ = unix.Unlinkat(folder, name, 0)
		}
		return -1, ErrNoDirectIO
	}
	if err == nil && flags&(ReadOnly|Direct) == ReadOnly {
		// Neighbouring bytes belong to other objects: reading ahead wastes the drive.
		_ = unix.Fadvise(fd, 0, 0, unix.FADV_RANDOM)
	}
	return fd, err
}

// writeSome issues one pwritev. It makes the raw call because unix.Pwritev
// allocates for more than eight buffers.
func writeSome(fd int, g gather) (int, error) {
	var vectors [maxVectors]unix.Iovec
	count, skip := 0, g.skipBytes
	for _, buf := range g.bufs {
		if buf, skip = buf[skip:], 0; len(buf) == 0 {
			continue
		}
		vectors[count].Base = &buf[0]
		vectors[count].SetLen(len(buf))
		if count++; count == maxVectors {
			break
		}
	}
	// The offset goes in two halves; 64-bit kernels ignore the upper one.
	n, _, errno := unix.Syscall6(unix.SYS_PWRITEV, uintptr(fd), uintptr(unsafe.Pointer(&vectors[0])),
		uintptr(count), uintptr(g.off), uintptr(g.off>>32), 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func readCached(fd int, p []byte, off int64) bool {
	n, err := unix.Preadv2(fd, [][]byte{p}, off, unix.RWF_NOWAIT)
	return err == nil && n == len(p)
}

func syncData(fd int) error { return unix.Fdatasync(fd) }

func syncDir(fd int) error { return unix.Fsync(fd) }

func reserve(fd int, size int64) error { return unix.Fallocate(fd, 0, 0, size) }

func punch(fd int, off, length int64) error {
	return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, length)
}

func statfsUnitBytes(s *unix.Statfs_t) int64 { return s.Frsize }
