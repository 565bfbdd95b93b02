package drive

import (
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	// packedShare makes packed segments smaller than striped ones, since
	// compaction moves a whole segment at a time.
	packedShare = 8
	// Data leaves a 32nd of a drive, and at most maxHeadroomBytes, free for
	// metadata and compaction.
	headroomShare    = 32
	maxHeadroomBytes = 16 << 30
)

// space hands out the ranges of a drive's current segments.
type space struct {
	mu      sync.Mutex
	current [kinds]*segment
	// volume is the last measurement, less the segments begun since.
	volume disk.Volume
	closed bool
	// full is set from when wantedBytes were refused until there is room for them.
	full        atomic.Bool
	wantedBytes int64
}

func (sp *space) measured(v disk.Volume) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.volume = v
	if v.FreeBytes-headroomBytes(v) >= sp.wantedBytes {
		sp.full.Store(false)
	}
}

func headroomBytes(v disk.Volume) int64 { return min(v.TotalBytes/headroomShare, maxHeadroomBytes) }

// measure finds out how much space the file system has now.
func (s *service) measure() error {
	if s.owner != nil {
		_, err := s.owner.measure()
		return err
	}
	volume, err := s.files.Volume(".")
	if err == nil {
		s.space.measured(volume)
	}
	return err
}

// Space returns the size of the drive's file system and what is free of it, or
// zeros while it is out of service.
func (d *Drive) Space() (totalBytes, freeBytes int64) {
	s := d.service.Load()
	if s == nil {
		return 0, 0
	}
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	return s.space.volume.TotalBytes, max(0, s.space.volume.FreeBytes)
}

// lend accounts for another node's segment. That node keeps to the headroom as it
// last measured it, and may be compacting, so only the last half is refused.
func (sp *space) lend(sizeBytes int64) error {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.volume.FreeBytes-headroomBytes(sp.volume)/2 < sizeBytes {
		return syscall.ENOSPC
	}
	sp.volume.FreeBytes -= sizeBytes
	return nil
}

// Reserve sets aside sizeBytes, a multiple of the profile's alignment, for a
// shard. It does no I/O. The caller must release the shard.
func (d *Drive) Reserve(shard *Shard, kind Kind, sizeBytes int64) error {
	return d.reserve(shard, kind, sizeBytes, false)
}

// ReserveToCompact is Reserve for data whose move will free more than it takes.
// It may use half of the headroom.
func (d *Drive) ReserveToCompact(shard *Shard, kind Kind, sizeBytes int64) error {
	return d.reserve(shard, kind, sizeBytes, true)
}

// Full reports whether the drive has turned data away, and had no room since.
func (d *Drive) Full() bool {
	s := d.service.Load()
	return s != nil && s.space.full.Load()
}

// OutOfSpace reports whether the drive is Full, or would be at the next segment.
func (d *Drive) OutOfSpace() bool {
	totalBytes, freeBytes := d.Space()
	return d.Full() || freeBytes < headroomBytes(disk.Volume{TotalBytes: totalBytes})
}

func (d *Drive) reserve(shard *Shard, kind Kind, sizeBytes int64, compacting bool) error {
	s := d.service.Load()
	if s == nil {
		return ErrOffline
	}
	sp := &s.space
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.closed || d.Draining() {
		return ErrOffline
	}
	g := sp.current[kind]
	if g == nil || g.usedBytes+sizeBytes > g.sizeBytes {
		var err error
		if g, err = s.nextSegment(kind, sizeBytes, compacting); err != nil {
			return err
		}
	}
	g.retain()
	*shard = Shard{segment: g, offset: g.usedBytes}
	g.usedBytes += sizeBytes
	return nil
}

// nextSegment replaces the current segment of a kind. Segments shrink as the
// drive fills, so that preallocation strands little of the last space.
func (s *service) nextSegment(kind Kind, atLeastBytes int64, compacting bool) (*segment, error) {
	sp, cfg := &s.space, s.drive.cfg
	roomBytes := sp.volume.FreeBytes - headroomBytes(sp.volume)
	if roomBytes < atLeastBytes {
		sp.full.Store(true)
		sp.wantedBytes = atLeastBytes
		if !compacting || roomBytes+headroomBytes(sp.volume)/2 < atLeastBytes {
			sp.seal(kind) // Its unused end can then be reclaimed.
			return nil, ErrFull
		}
	}
	sizeBytes := cfg.Profile.SegmentBytes
	if kind == Packed {
		sizeBytes /= packedShare
	}
	sizeBytes = max(atLeastBytes, min(sizeBytes, roomBytes/8)&^(maxAlignBytes-1))
	id := s.drive.set.newSegmentID(kind)
	g := &segment{service: s, id: id, sizeBytes: sizeBytes}
	g.retain()
	s.drive.hold(id, 1)
	sp.seal(kind)
	sp.current[kind] = g
	sp.volume.FreeBytes -= sizeBytes
	return g, nil
}

// seal stops handing out the current segment of a kind. It needs the lock.
func (sp *space) seal(kind Kind) {
	if g := sp.current[kind]; g != nil {
		sp.current[kind] = nil
		g.doneWriting()
		g.release()
	}
}

// ranOut notes that a segment met a full file system, which the measurements
// had not shown.
func (sp *space) ranOut(g *segment) {
	sp.abandon(g)
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.volume.FreeBytes = 0
	sp.full.Store(true)
}

// abandon hands out no more of a segment that could not be written.
func (sp *space) abandon(g *segment) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if kind := g.id.Kind(); sp.current[kind] == g {
		sp.seal(kind)
	}
}

// trim cuts the open segments back to what was handed out of them, at a clean stop.
// Otherwise the next start would have to read their ends to know that they are unused.
func (s *service) trim() {
	s.space.mu.Lock()
	open := s.space.current
	s.space.mu.Unlock()
	s.space.sealAll(true)
	for _, g := range open {
		if g != nil && s.owner == nil {
			_ = s.withSegment(g.id, 0, func(f disk.File) error { return f.Truncate(g.usedBytes) }) // Or a sweep finds it.
		}
	}
}

func (sp *space) sealAll(forGood bool) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.closed = sp.closed || forGood
	for kind := range kinds {
		sp.seal(kind)
	}
}
