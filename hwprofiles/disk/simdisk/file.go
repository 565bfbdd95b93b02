package simdisk

import (
	"io"
	"io/fs"
	"reflect"
	"syscall"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// handle is an open descriptor.
type handle struct {
	fs     *FS
	v      *Volume
	path   string
	epoch  int
	closed bool
}

func (s *FS) newHandle(t target) handle {
	return handle{fs: s, v: t.v, path: t.path, epoch: t.v.epoch}
}

// close works on a hung or vanished volume too.
func (h *handle) close(release func()) error {
	h.fs.m.mu.Lock()
	defer h.fs.m.mu.Unlock()
	return h.fs.call("close", h.path, inspecting, nil, func() error {
		if h.closed {
			return fs.ErrClosed
		}
		h.closed = true
		if h.epoch == h.v.epoch {
			release()
		}
		return nil
	})
}

type file struct {
	handle
	inode *inode
	flags disk.Flag
}

func (f *file) Close() error {
	return f.close(func() {
		f.inode.handles--
		f.v.freeIfUnused(f.inode)
	})
}

func (f *file) do(op string, kind access, run func() error) error {
	f.fs.m.mu.Lock()
	defer f.fs.m.mu.Unlock()
	return f.fs.call(op, f.path, kind, f.v, func() error {
		switch {
		case f.closed:
			return fs.ErrClosed
		case f.epoch != f.v.epoch:
			return syscall.EIO
		case kind == changing && f.flags&disk.ReadOnly != 0:
			return syscall.EBADF
		}
		before := f.inode.live.held.total()
		err := run()
		f.v.usedPages += f.inode.live.held.total() - before
		return err
	})
}

// accepts reports whether the kernel would take this offset and these buffers.
func (f *file) accepts(off int64, bufs ...[]byte) bool {
	if off < 0 || f.flags&disk.Direct == 0 {
		return off >= 0
	}
	align := f.v.alignBytes
	for _, buf := range bufs {
		if len(buf) > 0 && (len(buf)%align != 0 || reflect.ValueOf(buf).Pointer()%uintptr(align) != 0) {
			return false
		}
	}
	return off%int64(align) == 0
}

func (f *file) fits(off, end int64) bool {
	first, last := off/pageBytes, pagesFor(end)
	return off == end || (last-first-f.inode.live.held.within(first, last))*pageBytes <= f.v.freeBytes()
}

func (f *file) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.do("read", reading, func() error {
		if !f.accepts(off, p) {
			return syscall.EINVAL
		}
		if f.v.strikes(f.v.faults.ReadErrorChance, f.path) {
			return syscall.EIO
		}
		n = f.read(p, off)
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) read(p []byte, off int64) int {
	n := f.inode.live.read(p, off)
	counters := f.fs.m.count(f.path)
	counters.Reads++
	counters.ReadBytes += int64(n)
	return n
}

func (f *file) TryReadAt(p []byte, off int64) bool {
	f.fs.m.mu.Lock()
	defer f.fs.m.mu.Unlock()
	v := f.v
	if f.fs.cut || f.closed || f.epoch != v.epoch || f.flags&disk.Direct != 0 || off < 0 {
		return false
	}
	// A sick volume always misses, so that the caller meets the fault in ReadAt.
	sick := v.hung || (v.faults.Delay > 0 || v.faults.ReadErrorChance > 0) && v.afflicts(f.path)
	return !sick && !v.strikes(v.faults.CacheMissChance, f.path) && f.read(p, off) == len(p)
}

func (f *file) WriteAt(p []byte, off int64) (int, error) {
	if err := f.WriteVAt([][]byte{p}, off); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *file) WriteVAt(bufs [][]byte, off int64) error {
	var sizeBytes int64
	for _, buf := range bufs {
		sizeBytes += int64(len(buf))
	}
	return f.do("write", changing, func() error {
		switch {
		case !f.accepts(off, bufs...):
			return syscall.EINVAL
		case !f.fits(off, off+sizeBytes):
			return syscall.ENOSPC
		case f.v.strikes(f.v.faults.WriteErrorChance, f.path):
			f.inode.write(bufs, off, f.v.rng.Int64N(sizeBytes/sectorBytes+1)*sectorBytes)
			return syscall.EIO
		}
		f.inode.write(bufs, off, sizeBytes)
		counters := f.fs.m.count(f.path)
		counters.Writes++
		counters.WrittenBytes += sizeBytes
		if f.flags&disk.Direct != 0 {
			counters.DirectWrites++
		}
		return nil
	})
}

func (f *file) Sync() error {
	return f.do("sync", syncing, func() error {
		v := f.v
		if v.strikes(v.faults.SyncErrorChance, f.path) {
			f.inode.flushBadly(drawLuck(v.rng))
			if v.rng.IntN(2) == 0 {
				f.inode.evict()
			}
			return syscall.EIO
		}
		f.fs.m.count(f.path).Syncs++
		if !v.ignoresSync(f.path, false) {
			f.inode.flush(luck{keepChance: 1})
		}
		return nil
	})
}

func (f *file) Allocate(size int64) error {
	return f.reshape("allocate", size >= 0, size, func(c *content) { c.allocate(size) })
}

func (f *file) Punch(off, length int64) error {
	return f.reshape("punch", off >= 0 && off+length >= off, 0, func(c *content) { c.punch(off, off+length) })
}

func (f *file) Truncate(size int64) error {
	return f.reshape("truncate", size >= 0, 0, func(c *content) { c.truncate(size) })
}

// reshape makes a change that needs space for the file's first reserveBytes.
func (f *file) reshape(op string, valid bool, reserveBytes int64, change func(*content)) error {
	return f.do(op, changing, func() error {
		switch {
		case !valid:
			return syscall.EINVAL
		case !f.fits(0, reserveBytes):
			return syscall.ENOSPC
		case f.v.strikes(f.v.faults.WriteErrorChance, f.path):
			return syscall.EIO
		}
		f.inode.reshape(change)
		return nil
	})
}

func (f *file) Stat() (info disk.Info, err error) {
	err = f.do("stat", inspecting, func() error {
		info = disk.Info{SizeBytes: f.inode.live.sizeBytes, AllocatedBytes: f.inode.live.held.total() * pageBytes}
		return nil
	})
	return info, err
}
