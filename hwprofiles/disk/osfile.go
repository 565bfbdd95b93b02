package disk

import (
	"errors"
	"io"
	"io/fs"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// closedBit marks osFile.users once Close has been called.
const closedBit = 1 << 62

// osFile counts the calls that are using its descriptor, and the last one out
// closes it. So no call can reach a number that the kernel has handed to
// another file, and Close never waits for a hung drive.
type osFile struct {
	fd     int
	name   string
	direct bool
	users  atomic.Int64 // Calls in flight, plus one until Close.
}

func newOSFile(fd int, name string, direct bool) *osFile {
	f := &osFile{fd: fd, name: name, direct: direct}
	f.users.Store(1)
	return f
}

func (f *osFile) acquire() bool {
	for {
		users := f.users.Load()
		if users&closedBit != 0 {
			return false
		}
		if f.users.CompareAndSwap(users, users+1) {
			return true
		}
	}
}

func (f *osFile) release() error {
	if f.users.Add(-1) != closedBit {
		return nil
	}
	// An interrupted close has given the descriptor up, and must not be repeated.
	if err := unix.Close(f.fd); !errors.Is(err, unix.EINTR) {
		return err
	}
	return nil
}

// do runs call on the live descriptor, again if a signal interrupts it.
func (f *osFile) do(op string, call func(fd int) error) error {
	if !f.acquire() {
		return pathError(op, f.name, fs.ErrClosed)
	}
	err := retry(func() error { return call(f.fd) })
	_ = f.release() // Sync reports lost writes; a late close has nothing to add.
	return pathError(op, f.name, err)
}

func (f *osFile) Close() error {
	if f.users.Or(closedBit)&closedBit != 0 {
		return pathError("close", f.name, fs.ErrClosed)
	}
	return pathError("close", f.name, f.release())
}

func (f *osFile) ReadAt(p []byte, off int64) (int, error) {
	done := 0
	err := f.do("read", func(fd int) error {
		for done < len(p) {
			n, err := unix.Pread(fd, p[done:], off+int64(done))
			if err != nil || n == 0 {
				return err
			}
			done += n
			// A direct read from an unaligned end of file may fail with EINVAL.
			if f.direct && done < len(p) {
				if info, err := stat(fd); err != nil || off+int64(done) >= info.SizeBytes {
					return err
				}
			}
		}
		return nil
	})
	if err == nil && done < len(p) {
		err = io.EOF
	}
	return done, err
}

func (f *osFile) TryReadAt(p []byte, off int64) bool {
	// To preadv2, offset -1 means the file's own position.
	if f.direct || off < 0 || !f.acquire() {
		return false
	}
	filled := readCached(f.fd, p, off)
	_ = f.release()
	return filled
}

func (f *osFile) WriteAt(p []byte, off int64) (int, error) {
	done := 0
	err := f.do("write", func(fd int) error {
		for done < len(p) {
			n, err := unix.Pwrite(fd, p[done:], off+int64(done))
			if err != nil {
				return err
			}
			if n == 0 {
				return io.ErrShortWrite
			}
			done += n
		}
		return nil
	})
	return done, err
}

func (f *osFile) WriteVAt(bufs [][]byte, off int64) error {
	rest := gather{bufs: bufs, off: off}
	return f.do("write", func(fd int) error {
		for rest.advance(0); len(rest.bufs) > 0; {
			n, err := writeSome(fd, rest)
			if err != nil {
				return err
			}
			if n == 0 {
				return io.ErrShortWrite
			}
			rest.advance(n)
		}
		return nil
	})
}

// gather is what remains of a vectored write. It leaves the caller's slices
// as they are.
type gather struct {
	bufs      [][]byte
	skipBytes int // Of bufs[0], written already.
	off       int64
}

// advance passes n written bytes and any empty buffers after them.
func (g *gather) advance(n int) {
	g.off += int64(n)
	g.skipBytes += n
	for len(g.bufs) > 0 && g.skipBytes >= len(g.bufs[0]) {
		g.skipBytes -= len(g.bufs[0])
		g.bufs = g.bufs[1:]
	}
}

func (f *osFile) Sync() error { return f.do("sync", syncData) }

func (f *osFile) Allocate(size int64) error {
	return f.do("allocate", func(fd int) error {
		if size == 0 {
			return nil
		}
		if err := reserve(fd, size); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		if info, err := stat(fd); err != nil || info.SizeBytes >= size {
			return err
		}
		return unix.Ftruncate(fd, size)
	})
}

func (f *osFile) Punch(off, length int64) error {
	return f.do("punch", func(fd int) error {
		if length == 0 {
			return nil
		}
		return punch(fd, off, length)
	})
}

func (f *osFile) Truncate(size int64) error {
	return f.do("truncate", func(fd int) error { return unix.Ftruncate(fd, size) })
}

func (f *osFile) Stat() (info Info, err error) {
	err = f.do("stat", func(fd int) error {
		info, err = stat(fd)
		return err
	})
	return info, err
}

func stat(fd int) (Info, error) {
	const statBlockBytes = 512
	var s unix.Stat_t
	err := unix.Fstat(fd, &s)
	return Info{SizeBytes: s.Size, AllocatedBytes: s.Blocks * statBlockBytes}, err
}
