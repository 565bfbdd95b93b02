package netio

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

func receive(fd int, p []byte, flags int) (int, syscall.Errno) {
	for {
		n, _, err := unix.Recvfrom(fd, p, flags)
		if !errors.Is(err, unix.EINTR) {
			return max(n, 0), errnoOf(err)
		}
	}
}

// send writes what fits of bufs, less the first skipBytes of bufs[0].
func send(fd int, bufs [][]byte, skipBytes int) (int, syscall.Errno) {
	var rest [maxWriteBuffers][]byte
	copy(rest[:], bufs)
	rest[0] = rest[0][skipBytes:]
	for {
		n, err := unix.Writev(fd, rest[:len(bufs)])
		if !errors.Is(err, unix.EINTR) {
			return max(n, 0), errnoOf(err)
		}
	}
}

func errnoOf(err error) syscall.Errno {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno
}

// setReceiveLowWater does nothing, because here the mark would also hold back
// reads that do not block.
func setReceiveLowWater(int, int) {}
