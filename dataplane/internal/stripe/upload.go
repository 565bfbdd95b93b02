package stripe

import (
	"sync"
	"sync/atomic"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

const (
	// An upload's first extent has at most firstExtentStripes, and each later
	// one as many as were received before it. So a client cannot reserve much
	// more space than it sends.
	firstExtentStripes = 16
	// maxExtentStripes keeps an extent's record, with its sums, small.
	maxExtentStripes = 128
	// minBlockBytes is as far as blocks shrink when memory is short.
	minBlockBytes = 32 << 10
)

// upload is the write pipeline of one large body. While the caller's goroutine
// receives and encodes a stripe, earlier ones are being hashed and written.
type upload struct {
	store   *Store
	body    *source
	opts    WriteOptions
	scheme  erasure.Scheme
	coder   *erasure.Coder
	written *Written

	// window holds a token for each stripe buffer in use.
	window  chan struct{}
	hashing chan *flight
	// hashErr belongs to the hashing goroutine until nothing is pending.
	hashErr error
	// hashed is done when the hashing goroutine has ended.
	hashed sync.WaitGroup
	// hashLags is set if the last buffer to be freed had waited for the hash, not the drives.
	hashLags atomic.Bool
	// pending counts the stripes and syncs that are under way.
	pending sync.WaitGroup
	stripes int
	// recordBytes is what the extents that are not recorded yet would cost a commit.
	recordBytes int
	// cipher is that of the extent being written, or nil.
	cipher *blockCipher
	blocks [][]byte
}

// flight is one stripe buffer on its way through the pipeline.
type flight struct {
	upload *upload
	buf    buffer
	data   []byte
	users  atomic.Int32
}

func (s *Store) writeStriped(w *Written, body *source, opts WriteOptions) error {
	scheme := s.schemeOf(opts.Placement)
	coder, err := s.coder(scheme)
	if err != nil {
		return err
	}
	s.uploads.Add(1)
	defer s.uploads.Add(-1)
	u := &upload{
		store: s, body: body, opts: opts, scheme: scheme, coder: coder, written: w,
		window: make(chan struct{}, s.profile.StripesInFlight), blocks: make([][]byte, scheme.Shards()),
	}
	if err := u.run(); err != nil {
		return err
	}
	return u.locate()
}

// locate notes where the shards are, or says why they will not do. Nothing may be pending.
func (u *upload) locate() error {
	if u.hashErr != nil {
		return u.hashErr
	}
	for i, p := range u.written.placements {
		if err := p.check(u.opts.RequireAll); err != nil {
			return err
		}
		u.written.extents[i].Locations = p.locations()
	}
	return nil
}

// recordAhead keeps the records of a long body from piling up in memory and in its commit.
func (u *upload) recordAhead() error {
	watch := u.opts.Watch
	defer watch.Enter(watch.Enter(telemetry.Drive))
	u.pending.Wait()
	if err := u.locate(); err != nil {
		return err
	}
	u.recordBytes = 0
	return u.written.RecordAhead()
}

// run returns only when the drives and the hasher have let go of every buffer.
func (u *upload) run() error {
	defer func() {
		watch := u.opts.Watch
		previous := watch.Enter(telemetry.Hash)
		if u.hashing != nil {
			close(u.hashing)
			u.hashed.Wait()
		}
		watch.Enter(telemetry.Drive)
		u.pending.Wait()
		watch.Enter(previous)
	}()
	for !u.body.ended {
		if u.recordBytes >= commitRecordBytes {
			if err := u.recordAhead(); err != nil {
				return err
			}
		}
		if err := u.writeExtent(); err != nil {
			return err
		}
	}
	return nil
}

// plan returns the geometry of the next extent, with the most it may hold.
func (u *upload) plan() erasure.Geometry {
	s := u.store
	if u.opts.moving {
		return erasure.Geometry{Scheme: u.scheme, SizeBytes: u.body.remaining, BlockBytes: s.profile.BlockBytes, AlignBytes: s.profile.AlignBytes}
	}
	g := erasure.Geometry{Scheme: u.scheme, BlockBytes: s.blockBytes(u.scheme, u.opts.Key != nil), AlignBytes: s.profile.AlignBytes}
	stripes := min(max(u.stripes, firstExtentStripes), maxExtentStripes, max(1, int(s.profile.SegmentBytes/4)/g.BlockBytes))
	g.SizeBytes = int64(stripes) * int64(g.Data) * int64(g.BlockBytes)
	if u.body.remaining >= 0 {
		g.SizeBytes = min(g.SizeBytes, u.body.remaining)
	}
	return g
}

// blockBytes is the profile's block size, halved until the budget has two stripes
// for every running upload. Many slow clients then share it instead of queueing.
func (s *Store) blockBytes(scheme erasure.Scheme, encrypted bool) int {
	perStripe := scheme.Shards()
	if encrypted {
		perStripe += scheme.Data
	}
	blocks := int64(s.uploads.Load()) * int64(min(s.profile.StripesInFlight, 2)*perStripe)
	size := s.profile.BlockBytes
	for size > minBlockBytes && blocks*int64(size) > s.memory.largeBytes {
		size = roundUp(size/2, s.profile.AlignBytes)
	}
	return size
}

func (u *upload) writeExtent() error {
	s, plan := u.store, u.plan()
	f, err := u.receive(plan, 0)
	if err != nil || f == nil {
		return err
	}
	if u.body.ended { // The size is known now, even if it was not stated.
		plan.SizeBytes = int64(len(f.data))
		if u.stripes == 0 && s.isSmall(plan.SizeBytes) {
			defer f.Done()
			return s.packerFor(u.opts.Placement).write(u.written, f.data, u.opts)
		}
	}
	previous := u.opts.Watch.Enter(telemetry.Drive)
	p, err := s.place(plan.Scheme, u.opts.Placement.Pool, drive.Striped, plan.ShardBytes())
	u.opts.Watch.Enter(previous)
	if err != nil {
		f.Done()
		return err
	}
	u.written.placements = append(u.written.placements, p)

	id, e := s.newID(), meta.Extent{Geometry: plan}
	e.SizeBytes, u.cipher = 0, newBlockCipher(u.opts.Key, id)
	for stripe := 0; f != nil; {
		e.SizeBytes += int64(len(f.data))
		last := u.body.ended || stripe == plan.Stripes()-1
		if err := u.send(f, id, &e, p, stripe); err != nil {
			return err
		}
		if stripe++; last {
			break
		}
		if f, err = u.receive(plan, stripe); err != nil {
			return err
		}
	}
	p.sync(&u.pending)
	s.label(&e, u.opts.Placement)
	u.written.add(id, e)
	u.recordBytes += len(e.Sums) + len(e.Tags) + recordCostBytes
	return nil
}

// awaitWindow takes a place for a stripe, and books the wait on what held that place.
func (u *upload) awaitWindow() {
	watch := u.opts.Watch
	defer watch.Enter(watch.Enter(telemetry.Drive))
	u.window <- struct{}{}
	if u.hashLags.Load() {
		watch.Blame(telemetry.Hash)
	}
}

// receive reads one stripe's payload. It returns nil if the body had no more.
func (u *upload) receive(plan erasure.Geometry, stripe int) (*flight, error) {
	u.awaitWindow()
	u.pending.Add(1)
	f := &flight{upload: u}
	f.Add(1)
	defer f.Done() // Also if the source panics.
	// Plaintext lies behind the shards, so that it can be hashed and encrypted at
	// the same time. Each has room for a tag after it.
	start, sizeBytes := 0, plan.Shards()*plan.BlockLen(stripe)
	if u.opts.Key != nil {
		start = sizeBytes + plan.AlignBytes
		sizeBytes = start + plan.DataBytes(stripe) + meta.TagBytes
	}
	var err error
	if f.buf, err = u.store.memory.get(sizeBytes); err != nil {
		return nil, err
	}
	n, err := u.body.fill(f.buf.bytes[start:][:plan.DataBytes(stripe)])
	if err != nil || n == 0 {
		return nil, err
	}
	f.data = f.buf.bytes[start:][:n]
	f.Add(1)
	return f, nil
}

// send hashes, encodes and queues the last stripe of e, and gives up f.
func (u *upload) send(f *flight, id meta.ExtentID, e *meta.Extent, p placement, stripe int) error {
	defer f.Done()
	if err := p.check(u.opts.RequireAll); err != nil {
		return err
	}
	u.hash(f)
	u.stripes++
	if !u.opts.moving {
		u.store.noteTransfer()
	}
	watch := u.opts.Watch
	defer watch.Enter(watch.Enter(telemetry.Encode))
	length := e.BlockLen(stripe)
	if u.cipher != nil {
		u.cipher.seal(e, f.buf.bytes, f.data, length)
	}
	clear(f.buf.bytes[len(f.data) : e.Data*length])
	for shard := range u.blocks {
		u.blocks[shard] = f.buf.bytes[shard*length : (shard+1)*length]
	}
	if err := u.coder.Encode(u.blocks); err != nil {
		return err
	}
	watch.Enter(telemetry.Hash)
	for shard := range e.SumsPerStripe() {
		e.AddSum(checksum.Block(id, shard, stripe, u.blocks[shard]))
	}
	watch.Enter(telemetry.Drive)
	p.write(func(shard int) []byte { return u.blocks[shard] }, int64(stripe)*int64(e.BlockBytes), f)
	return nil
}

// hash passes the stripe to the upload's hashing goroutine, started at need.
func (u *upload) hash(f *flight) {
	if u.opts.Hash == nil {
		return
	}
	if u.hashing == nil {
		u.hashing = make(chan *flight, cap(u.window))
		u.hashed.Add(1)
		go u.hashFlights()
	}
	f.Add(1)
	u.hashing <- f
}

func (u *upload) hashFlights() {
	defer u.hashed.Done()
	for f := range u.hashing {
		if u.hashErr == nil {
			u.hashErr = contain(func() error { _, err := u.opts.Hash.Write(f.data); return err })
		}
		f.drop(true)
	}
}

// Add counts more users of the buffer.
func (f *flight) Add(delta int) { f.users.Add(int32(delta)) }

// Done drops one user. The last one frees the buffer and its place in the window.
func (f *flight) Done() { f.drop(false) }

func (f *flight) drop(byHash bool) {
	if f.users.Add(-1) == 0 {
		f.upload.hashLags.Store(byHash)
		f.buf.release()
		<-f.upload.window
		f.upload.pending.Done()
	}
}
