package stripe

import (
	"errors"
	"math/bits"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/hwprofiles/disk"
)

var (
	errMissing = errors.New("shard is missing")
	errRotten  = errors.New("block fails its checksum")
)

// isDamage tells a bad block from a drive that is away.
func isDamage(err error) bool {
	return !errors.Is(err, errMissing) && !errors.Is(err, drive.ErrOffline) && !isShortage(err)
}

// isShortage reports whether a read failed for what the process lacks.
func isShortage(err error) bool { return disk.OutOfDescriptors(err) || errors.Is(err, syscall.ENOMEM) }

// shardSet is a set of shard numbers.
type shardSet uint64

func (s shardSet) has(shard int) bool { return s&(1<<shard) != 0 }
func (s shardSet) count() int         { return bits.OnesCount64(uint64(s)) }
func (s *shardSet) add(shard int)     { *s |= 1 << shard }

// fetch reads and verifies blocks of one stripe. One goroutine owns it, and
// may give up on a slow read: the buffer is freed when the last read ends.
type fetch struct {
	store  *Store
	extent *extent
	stripe int
	// fromDevice bypasses the page cache.
	fromDevice bool
	// checking is set if the owner deals with damage itself.
	checking bool
	// watch is the owner's, or nil.
	watch *telemetry.Watch

	buf   buffer
	slots int
	users atomic.Int32

	// blocks holds the verified blocks, by shard.
	blocks          [][]byte
	pending, failed shardSet
	// damaged is those that failed though their drive is in service.
	damaged shardSet
	// rotten is the damaged ones that were read, and fail their sum. starved is
	// those that failed for want of descriptors or memory.
	rotten, starved shardSet
	results         chan result
	// waited is set if any block had to come from a device.
	waited bool
	cause  error
}

type result struct {
	shard int
	block []byte
	err   error
}

// slotBytes is the buffer space that reading one block of a stripe takes.
func (e *extent) slotBytes(stripe int) int { return drive.BufferBytes(e.BlockLen(stripe)) }

func (s *Store) newFetch(e *extent, stripe int, buf buffer) *fetch {
	f := &fetch{store: s, extent: e, stripe: stripe, buf: buf, blocks: make([][]byte, e.Shards())}
	f.users.Store(1)
	return f
}

func (f *fetch) release() {
	if f != nil && f.users.Add(-1) == 0 {
		f.buf.release()
	}
}

// nextSlot hands out the buffer, a block at a time.
func (f *fetch) nextSlot() []byte {
	size := f.extent.slotBytes(f.stripe)
	f.slots++
	return f.buf.bytes[(f.slots-1)*size : f.slots*size : f.slots*size]
}

// driveOf returns the drive that holds a shard, or nil if none in service does.
func (s *Store) driveOf(e *extent, shard int) *drive.Drive {
	if l := e.Locations[shard]; !l.Missing() {
		if d := s.drives.Drive(l.Drive); d != nil && d.Online() {
			return d
		}
	}
	return nil
}

// sourceOf is driveOf for a read, which may also use a drive that takes no writes.
func (s *Store) sourceOf(e *extent, shard int) *drive.Drive {
	if l := e.Locations[shard]; !l.Missing() {
		if d := s.drives.Drive(l.Drive); d != nil && (d.Online() || d.ReadOnly()) {
			return d
		}
	}
	return nil
}

// ready reports whether a shard is worth asking for first.
func (s *Store) ready(e *extent, shard int) bool {
	d := s.driveOf(e, shard)
	return d != nil && !d.Slow()
}

// start reads a block: at once if it is cached, else on a goroutine of its own.
func (f *fetch) start(shard int) {
	e, d := f.extent, f.store.sourceOf(f.extent, shard)
	if d == nil {
		f.record(result{shard: shard, err: errMissing})
		return
	}
	l, slot := e.Locations[shard], f.nextSlot()
	at := drive.Range{Segment: drive.SegmentID(l.Segment), Offset: l.Offset + int64(f.stripe)*int64(e.BlockBytes), Length: e.BlockLen(f.stripe)}
	if !f.fromDevice {
		if block := d.TryRead(at, slot); block != nil {
			previous := f.watch.Enter(telemetry.Hash)
			r := f.verify(shard, block)
			f.watch.Enter(previous)
			f.report(r, false)
			f.record(r)
			return
		}
	}
	if f.results == nil {
		f.results = make(chan result, e.Shards())
	}
	f.waited = true
	f.pending.add(shard)
	f.users.Add(1)
	go f.read(attempt{d, d.Outages(), time.Now()}, shard, at, slot)
}

// attempt is a read from a device, as things stood when it was asked for.
type attempt struct {
	drive   *drive.Drive
	outages uint32
	began   time.Time
}

// hung reports whether a read that ends now may have taken its drive out of
// service. The timeout that did so need not be its own: an older call may have
// been waiting behind it.
func (a attempt) hung(timeout time.Duration) bool {
	took := time.Since(a.began)
	return took >= timeout || took >= timeout/10 && a.drive.Outages() != a.outages
}

func (f *fetch) read(a attempt, shard int, at drive.Range, slot []byte) {
	r := result{shard: shard}
	err := contain(func() error {
		block, err := a.drive.Read(at, slot, f.fromDevice)
		if err == nil {
			f.store.latency.observe(time.Since(a.began))
			r = f.verify(shard, block)
		}
		return err
	})
	if err != nil {
		r.err = err
	}
	f.report(r, a.hung(f.store.drives.Timeout()))
	f.release()
	f.results <- r
}

// report has damage mended, even if the fetch was given up on long ago, as it
// is when a hard disk retries a bad sector. A block that hung would take its
// drive out of service again, so it must be replaced without another try.
func (f *fetch) report(r result, hung bool) {
	switch {
	case hung:
		f.store.suspects.add(f.extent.id, 1<<r.shard)
	case r.err != nil && isDamage(r.err) && !f.checking:
		f.store.suspects.add(f.extent.id, 0)
	}
}

func (f *fetch) verify(shard int, block []byte) result {
	if e := f.extent; checksum.Block(e.id, e.SumShard(shard), f.stripe, block) != e.Sum(shard, f.stripe) {
		return result{shard: shard, err: errRotten}
	}
	return result{shard: shard, block: block}
}

func (f *fetch) record(r result) {
	f.pending &^= 1 << r.shard
	if r.err != nil {
		f.failed.add(r.shard)
		f.cause = r.err
		switch {
		case isShortage(r.err):
			f.starved.add(r.shard)
		case errors.Is(r.err, errRotten):
			f.rotten.add(r.shard)
			f.damaged.add(r.shard)
		case isDamage(r.err):
			f.damaged.add(r.shard)
		}
		return
	}
	f.blocks[r.shard] = r.block
}

// collect records the next read to end. If none does in time, it marks the
// drives that it waited for as slow, and returns false.
func (f *fetch) collect(patience time.Duration) bool {
	select {
	case r := <-f.results:
		f.record(r)
		return true
	default:
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case r := <-f.results:
		f.record(r)
		return true
	case <-timer.C:
	}
	for shard := range f.blocks {
		if d := f.store.driveOf(f.extent, shard); d != nil && f.pending.has(shard) {
			d.NoteSlow()
		}
	}
	return false
}

// await returns a block that was started, or nil if it failed or is slow.
func (f *fetch) await(shard int) []byte {
	for f.pending.has(shard) && f.collect(f.store.latency.patience()) {
	}
	return f.blocks[shard]
}

// latency follows how long reads from devices take, to tell a slow drive from
// a busy node.
type latency struct{ meanNanos atomic.Int64 }

const (
	minPatience    = 100 * time.Millisecond
	patienceFactor = 8
)

func (l *latency) observe(d time.Duration) {
	mean := l.meanNanos.Load()
	l.meanNanos.Store(mean + (int64(min(d, l.patience()))-mean)/32)
}

// patience is how long a read waits for one drive before it asks others.
func (l *latency) patience() time.Duration {
	return max(minPatience, patienceFactor*time.Duration(l.meanNanos.Load()))
}
