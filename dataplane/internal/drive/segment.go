package drive

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const segmentsName = "segments"

// Kind separates data that is reclaimed in different ways.
type Kind uint8

const (
	// Striped segments hold aligned shards, whose space a hole can give back.
	Striped Kind = iota
	// Packed segments hold small objects back to back, and need compacting.
	Packed
	kinds
)

// SegmentID names a segment of a drive. It is never zero or used again, and its
// lowest bit is the segment's Kind.
type SegmentID uint64

// Kind returns what the segment holds.
func (id SegmentID) Kind() Kind { return Kind(id & 1) }

func (id SegmentID) fileName() string {
	return fmt.Sprintf("%016x.%c", uint64(id), "sp"[id.Kind()])
}

func parseSegmentName(name string) (SegmentID, bool) {
	digits, _, _ := strings.Cut(name, ".")
	n, err := strconv.ParseUint(digits, 16, 64)
	return SegmentID(n), err == nil && SegmentID(n).fileName() == name
}

// Writer is the high half of the IDs of all segments that one process makes.
type Writer uint32

// Writer returns the process that made the segment.
func (id SegmentID) Writer() Writer { return Writer(id >> 32) }

// Writer returns that of the segments which this process makes now.
func (s *Set) Writer() Writer { return SegmentID(s.lastSegment.Load()).Writer() }

// chooseWriter has the IDs count up from a random number, so that they do not repeat.
func (s *Set) chooseWriter() error {
	if s.cfg.ReadOnly {
		return nil
	}
	var b [8]byte
	if _, err := io.ReadFull(s.cfg.Random, b[:]); err != nil {
		return fmt.Errorf("naming segments: %w", err)
	}
	// With bit 31 clear, a billion segments fit before the count reaches the high half.
	s.lastSegment.Store(binary.BigEndian.Uint64(b[:]) &^ (1<<31 | 1))
	return nil
}

func (s *Set) newSegmentID(kind Kind) SegmentID {
	return SegmentID(s.lastSegment.Add(2) | uint64(kind))
}

// segment is a segment that is being written. Its file is made by the first
// write, on a queue worker, so that reserving space never waits for the drive.
type segment struct {
	service   *service
	id        SegmentID
	sizeBytes int64
	// usedBytes is guarded by the space's lock.
	usedBytes int64
	// users counts unreleased shards, and writers those not yet synced. Each
	// counts one more while the segment's space is being handed out.
	users, writers atomic.Int32

	create sync.Once
	file   segmentFile
	err    error
}

// segmentFile is what writing needs of a file, here or on another node.
type segmentFile interface {
	WriteVAt(vector [][]byte, offset int64) error
	Sync() error
	Close() error
}

// path is the segment's name within its drive's folder.
func (id SegmentID) path() string { return filepath.Join(segmentsName, id.fileName()) }

func (g *segment) open() (segmentFile, error) {
	g.create.Do(func() { g.file, g.err = g.makeFile() })
	return g.file, g.err
}

func (g *segment) makeFile() (segmentFile, error) {
	if o := g.service.owner; o != nil {
		return o.create(g.id, g.sizeBytes)
	}
	return g.service.createFile(g.id, g.sizeBytes)
}

func (s *service) writeFlags() disk.Flag {
	if s.direct {
		return disk.Direct
	}
	return 0
}

func (s *service) createFile(id SegmentID, sizeBytes int64) (disk.File, error) {
	fsys, path := s.files, id.path()
	f, err := fsys.Open(path, disk.Create|s.writeFlags())
	if err != nil {
		return nil, err
	}
	if err = f.Allocate(sizeBytes); err == nil {
		err = fsys.SyncDir(segmentsName)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close(), fsys.Remove(path))
	}
	return f, nil
}

func (g *segment) retain() {
	g.users.Add(1)
	g.writers.Add(1)
}

// release drops one user. The last one lets the segment be reclaimed.
func (g *segment) release() {
	if g.users.Add(-1) == 0 {
		g.service.drive.hold(g.id, -1)
		g.service.drive.settledBytes.Add(g.sizeBytes - g.usedBytes + 1)
	}
}

// doneWriting drops one writer. The last one closes the file.
func (g *segment) doneWriting() {
	if g.writers.Add(-1) == 0 {
		go g.closeFile() // The caller holds locks, and must not wait for the drive.
	}
}

func (g *segment) closeFile() {
	g.create.Do(func() { g.err = fs.ErrClosed })
	if g.file != nil {
		_ = g.file.Close()
	}
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
