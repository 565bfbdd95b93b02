package netio

import (
	"errors"
	"io"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// While a body is known to be on its way, a reader sleeps until this much
	// has gathered in the kernel, instead of waking for every segment.
	minGatherBytes = 32 << 10
	maxGatherBytes = 512 << 10
	// gatherTimeout hands over what a slow or pausing client has sent so far.
	gatherTimeout = 50 * time.Millisecond

	// maxWriteBuffers is the number of slices given to one system call.
	maxWriteBuffers = 64
)

func (s *socket) awaitDirectInput() error {
	s.direct.setLowWater(s.fd, 1)
	for {
		if err := s.await(unix.POLLIN, &s.readPatience, s.readPatience); err != nil {
			return err
		}
		var first [1]byte
		n, errno := receive(s.fd, first[:], unix.MSG_PEEK)
		if errno != unix.EAGAIN {
			return readError(n, errno)
		}
		if s.readPatience <= 0 {
			return os.ErrDeadlineExceeded
		}
	}
}

func (s *socket) readDirect(p []byte) (int, error) {
	gather := s.phase == phaseBody && s.comingBytes >= minGatherBytes
	wait := gather && s.direct.drained
	for {
		if wait {
			lowWater, limit := 1, s.readPatience
			if gather {
				lowWater, limit = int(min(s.comingBytes, maxGatherBytes)), min(limit, gatherTimeout)
				gather = false
			}
			s.direct.setLowWater(s.fd, lowWater)
			if err := s.await(unix.POLLIN, &s.readPatience, limit); err != nil {
				return 0, err
			}
		}
		n, errno := receive(s.fd, p, 0)
		if errno != unix.EAGAIN {
			s.direct.drained = n < len(p)
			return n, readError(n, errno)
		}
		if s.readPatience <= 0 {
			return 0, os.ErrDeadlineExceeded
		}
		wait = true
	}
}

func readError(n int, errno syscall.Errno) error {
	switch {
	case errno != 0:
		return os.NewSyscallError("read", errno)
	case n == 0:
		return io.EOF
	}
	return nil
}

func (s *socket) write(bufs [][]byte) error {
	sentBytes := 0 // counted from the start of bufs[0]
	for s.writeErr == nil {
		for len(bufs) > 0 && sentBytes >= len(bufs[0]) {
			sentBytes -= len(bufs[0])
			bufs = bufs[1:]
		}
		if len(bufs) == 0 {
			return nil
		}
		n, errno := send(s.fd, bufs[:min(len(bufs), maxWriteBuffers)], sentBytes)
		switch {
		case errno == 0:
			sentBytes += n
			s.writePatience = s.cfg.earn(s.writePatience, n)
			s.catchUp(n)
		case errno != unix.EAGAIN:
			s.writeErr = os.NewSyscallError("write", errno)
		case s.writePatience <= 0:
			s.writeErr = os.ErrDeadlineExceeded
		default:
			// A client that does not read may still be sending.
			s.leavePoller()
			s.writeErr = s.await(unix.POLLOUT, &s.writePatience, s.writePatience)
		}
	}
	return s.writeErr
}

// await waits no longer than limit for a poll event, and charges the time to
// patience. It may return early, and running out of time is no error: the
// caller tries once more, because the kernel signals only sizeable progress.
func (s *socket) await(event int16, patience *time.Duration, limit time.Duration) error {
	if limit <= 0 {
		return nil
	}
	if s.direct.file == nil {
		if err := s.direct.adopt(os.NewFile(uintptr(s.fd), "socket")); err != nil {
			return err
		}
	}
	start := time.Now()
	s.beginWait(start)
	err := s.direct.wait(event, start, start.Add(limit))
	waited := time.Since(start)
	s.endWait(waited)
	*patience -= waited
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// pollableFile is a descriptor registered with the runtime's poller.
type pollableFile interface {
	syscall.Conn
	io.Closer
	SetDeadline(time.Time) error
}

// directWaiter parks a goroutine in the runtime's poller.
type directWaiter struct {
	file     pollableFile // owns the descriptor; nil until needed after a detach
	raw      syscall.RawConn
	isReady  func(fd uintptr) bool // poll, bound once so that a wait allocates nothing
	event    int16
	deadline time.Time
	lowWater int  // the socket's SO_RCVLOWAT, where zero and one are alike
	drained  bool // the last read emptied the socket
}

func (d *directWaiter) adopt(file pollableFile) (err error) {
	d.file, d.deadline, d.isReady = file, time.Time{}, d.poll
	d.raw, err = file.SyscallConn()
	return err
}

func (d *directWaiter) close() {
	_ = d.file.Close() // a socket has no deferred error to report
	d.file, d.raw = nil, nil
}

func (d *directWaiter) wait(event int16, now, deadline time.Time) error {
	// An earlier deadline stays, since moving a timer can wake another thread.
	if !d.deadline.After(now) || d.deadline.After(deadline) {
		if err := d.file.SetDeadline(deadline); err != nil {
			return err
		}
		d.deadline = deadline
	}
	d.event = event
	if event == unix.POLLOUT {
		return d.raw.Write(d.isReady)
	}
	return d.raw.Read(d.isReady)
}

// poll counts its own failure as ready, since the caller's next attempt tells.
func (d *directWaiter) poll(fd uintptr) bool {
	fds := [1]unix.PollFd{{Fd: int32(fd), Events: d.event}}
	n, err := unix.Poll(fds[:], 0)
	return n > 0 || err != nil
}

func (d *directWaiter) setLowWater(fd, sizeBytes int) {
	if sizeBytes != max(d.lowWater, 1) {
		setReceiveLowWater(fd, sizeBytes)
		d.lowWater = sizeBytes
	}
}
