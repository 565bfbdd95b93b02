package netio

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The sockets never block, so these calls are raw. Announcing a call to the
// scheduler makes it hand the processor to another thread during any long copy.

func receive(fd int, p []byte, flags int) (int, syscall.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM,
			uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), uintptr(flags), 0, 0)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// send writes what fits of bufs, less the first skipBytes of bufs[0].
func send(fd int, bufs [][]byte, skipBytes int) (int, syscall.Errno) {
	var vectors [maxWriteBuffers]unix.Iovec
	for i, buf := range bufs {
		buf, skipBytes = buf[skipBytes:], 0
		vectors[i].Base = unsafe.SliceData(buf)
		vectors[i].SetLen(len(buf))
	}
	message := unix.Msghdr{Iov: &vectors[0]}
	message.SetIovlen(len(bufs))
	for {
		n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG,
			uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

func setReceiveLowWater(fd, sizeBytes int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, sizeBytes) // only saves wake-ups
}
