package drive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	// maxAlignBytes is a multiple of every alignment that a profile may set.
	maxAlignBytes = 4096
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
		return d.readOutOfService(r, buf)
	}
	defer s.watch().Stop()
	data, err := s.read(r, buf, fromDevice)
	if err != nil && d.ReadOnly() { // It left service during the read.
		return d.readOutOfService(r, buf)
	}
	if err == nil {
		s.reader.errors.Store(0)
	} else if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, io.EOF) && !disk.OutOfDescriptors(err) && s.reader.errors.Add(1) == maxReadErrors {
		s.fail(fmt.Errorf("%d reads in a row failed: %w", maxReadErrors, err))
	}
	return data, err
}

func (s *service) read(r Range, buf []byte, fromDevice bool) ([]byte, error) {
	if s.owner != nil {
		return s.owner.read(r, buf, fromDevice)
	}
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
