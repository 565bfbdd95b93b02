package drive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	// maxAlignBytes is a multiple of every alignment that a profile may set.
	maxAlignBytes = 4096
	// maxOpenSegments bounds the descriptors that one drive keeps for reading.
	maxOpenSegments = 512
	// maxReadErrors in a row are a failing drive, and no longer a bad sector.
	maxReadErrors = 32
)

// Range is a run of bytes in a segment.
type Range struct {
	Segment SegmentID
	Offset  int64
	Length  int
}

// BufferBytes returns the size of the aligned buffer that Read needs for a
// range of the given length: direct reads round both ends outwards.
func BufferBytes(length int) int {
	return (length+maxAlignBytes-1)&^(maxAlignBytes-1) + maxAlignBytes
}

// slowPeriod is how long reads avoid a drive that kept one of them waiting.
const slowPeriod = 2 * time.Second

// NoteSlow records that a read gave up waiting for the drive.
func (d *Drive) NoteSlow() { d.slowUntil.Store(time.Now().Add(slowPeriod).UnixNano()) }

// Slow reports whether reads should prefer other drives for now.
func (d *Drive) Slow() bool {
	until := d.slowUntil.Load()
	if until != 0 && time.Now().UnixNano() >= until {
		d.slowUntil.CompareAndSwap(until, 0)
		return false
	}
	return until != 0
}

// reader keeps a drive's segments open for reading.
type reader struct {
	service *service
	errors  atomic.Int32

	mu     sync.RWMutex
	files  map[readKey]disk.File
	closed bool
}

type readKey struct {
	segment SegmentID
	direct  bool
}

// TryRead reads a range if that takes no wait for the device, and returns the
// part of buf that holds it, or nil.
func (d *Drive) TryRead(r Range, buf []byte) []byte {
	s := d.service.Load()
	if s == nil {
		return nil
	}
	if f := s.reader.lookup(readKey{segment: r.Segment}); f != nil && f.TryReadAt(buf[:r.Length], r.Offset) {
		return buf[:r.Length]
	}
	return nil
}

// Read reads a range and returns the part of buf that holds it. It blocks for
// as long as the drive does. With fromDevice set it bypasses the page cache
// whatever the profile says.
func (d *Drive) Read(r Range, buf []byte, fromDevice bool) ([]byte, error) {
	s := d.service.Load()
	if s == nil {
		return nil, ErrOffline
	}
	defer s.watch().Stop()
	data, err := s.read(r, buf, fromDevice)
	if err == nil {
		s.reader.errors.Store(0)
	} else if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, io.EOF) && s.reader.errors.Add(1) == maxReadErrors {
		s.fail(fmt.Errorf("%d reads in a row failed: %w", maxReadErrors, err))
	}
	return data, err
}

func (s *service) read(r Range, buf []byte, fromDevice bool) ([]byte, error) {
	d := s.drive
	key := readKey{r.Segment, s.direct && (fromDevice || d.cfg.Profile.DirectReads)}
	skew, span := 0, r.Length
	if key.direct {
		align := d.cfg.Profile.AlignBytes
		skew = int(r.Offset % int64(align))
		span = (skew + r.Length + align - 1) &^ (align - 1)
	}
	for {
		f, err := s.reader.open(key)
		if err != nil {
			return nil, err
		}
		n, err := f.ReadAt(buf[:span], r.Offset-int64(skew))
		if n >= skew+r.Length {
			return buf[skew : skew+r.Length], nil
		}
		if !errors.Is(err, fs.ErrClosed) || s.reader.lookup(key) == f { // Else it was evicted meanwhile.
			return nil, err
		}
	}
}

func (rd *reader) lookup(key readKey) disk.File {
	rd.mu.RLock()
	defer rd.mu.RUnlock()
	return rd.files[key]
}

func (rd *reader) open(key readKey) (disk.File, error) {
	if f := rd.lookup(key); f != nil {
		return f, nil
	}
	flags := disk.ReadOnly
	if key.direct {
		flags |= disk.Direct
	}
	opened, err := rd.service.drive.cfg.FS.Open(rd.service.segmentPath(key.segment), flags)
	if err != nil {
		return nil, err
	}
	kept, surplus := rd.keep(key, opened)
	if surplus != nil {
		_ = surplus.Close()
	}
	if kept == nil {
		return nil, ErrOffline
	}
	return kept, nil
}

// keep caches a file. It returns the file to use, and one to close.
func (rd *reader) keep(key readKey, f disk.File) (kept, surplus disk.File) {
	rd.mu.Lock()
	defer rd.mu.Unlock()
	if earlier := rd.files[key]; earlier != nil || rd.closed {
		return earlier, f
	}
	if rd.files == nil {
		rd.files = map[readKey]disk.File{}
	}
	if len(rd.files) >= maxOpenSegments {
		for victim, file := range rd.files { // Map order picks one at random.
			delete(rd.files, victim)
			surplus = file
			break
		}
	}
	rd.files[key] = f
	return f, surplus
}

// forget closes a segment, whose space the file system keeps while it is open.
func (rd *reader) forget(id SegmentID) {
	for _, key := range []readKey{{id, false}, {id, true}} {
		rd.mu.Lock()
		f := rd.files[key]
		delete(rd.files, key)
		rd.mu.Unlock()
		if f != nil {
			_ = f.Close()
		}
	}
}

func (rd *reader) closeAll() {
	rd.mu.Lock()
	files := rd.files
	rd.files, rd.closed = nil, true
	rd.mu.Unlock()
	for _, f := range files {
		_ = f.Close()
	}
}
