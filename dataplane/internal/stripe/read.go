package stripe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// Reader streams a range of bytes, each verified against its block's sum. It
// reads only the blocks that the range touches, unless one has to be rebuilt.
type Reader struct {
	store *Store
	// refs is the extents still to be read, all pinned. extent is the record of
	// the first, and offset the position in it.
	refs      []meta.ExtentRef
	extent    *extent
	offset    int64
	remaining int64
	// suspect is the shards of this extent that have failed.
	suspect shardSet

	current, ahead *fetch
	// cold is set while blocks come from devices. Cached blocks are read one at
	// a time, which keeps each in the processor's cache until it is sent.
	cold  bool
	chunk []byte
	// impatient is set by Read.
	impatient bool
	key       []byte
	// cipher is that of the extent, from its first block on.
	cipher *blockCipher

	ctx   context.Context
	watch *telemetry.Watch
	// raw is set to read an extent as it is stored, and drivesOnly to do so
	// without falling back on its cloud pool.
	raw, drivesOnly bool
	// detour is set while the extent is read from a cloud pool, or is decrypted
	// in other blocks than it is stored in.
	detour *detour
}

// Open returns a reader of length bytes from offset, which counts from the
// start of refs. Extents that are live when it returns stay readable until
// Close. It checks only the first, and returns ErrGone if that was freed.
func (s *Store) Open(refs []meta.ExtentRef, offset, length int64) (*Reader, error) {
	return s.open(refs, offset, length, meta.ExtentLive)
}

// Section returns a reader of part of r's range, counted from its start, even if
// the extents were freed since r was opened. r must be open, and never read.
func (r *Reader) Section(offset, length int64) (*Reader, error) {
	section, err := r.store.open(r.refs, r.offset+offset, length, meta.ExtentLive, meta.ExtentFreed)
	if err == nil {
		section.key, section.ctx, section.watch = r.key, r.ctx, r.watch
	}
	return section, err
}

func (s *Store) open(refs []meta.ExtentRef, offset, length int64, states ...meta.ExtentState) (*Reader, error) {
	r := &Reader{store: s, remaining: length}
	if length == 0 {
		return r, nil
	}
	for len(refs) > 0 && offset >= refs[0].SizeBytes {
		offset -= refs[0].SizeBytes
		refs = refs[1:]
	}
	covered := -offset
	for ; covered < length && len(refs) > 0; refs = refs[1:] {
		r.refs = append(r.refs, refs[0])
		s.pins.add(refs[0].ID, 1)
		covered += refs[0].SizeBytes
	}
	r.offset = offset
	err := fmt.Errorf("%w: the range lies outside its extents", meta.ErrCorrupt)
	if offset >= 0 && length > 0 && covered >= length {
		err = r.load(states...)
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Reader) load(states ...meta.ExtentState) error {
	e, err := r.store.load(r.refs[0].ID, states...)
	if err != nil {
		return err
	}
	if e.SizeBytes != r.refs[0].SizeBytes {
		return fmt.Errorf("%w: extent %x has %d bytes, not %d", meta.ErrCorrupt, e.id, e.SizeBytes, r.refs[0].SizeBytes)
	}
	r.extent, r.suspect = e, 0
	return nil
}

// Read implements io.Reader. Since p may be a stripe buffer of a write that
// copies this range, it never waits for the memory budget, and goes beyond it if
// it must. The caller bounds the number of such copies.
func (r *Reader) Read(p []byte) (int, error) {
	r.impatient = true
	if err := r.refill(); err != nil {
		return 0, err
	}
	n := copy(p, r.chunk)
	r.chunk = r.chunk[n:]
	return n, nil
}

// WriteTo writes straight from the read buffers. It implements io.WriterTo.
func (r *Reader) WriteTo(w io.Writer) (total int64, err error) {
	for r.remaining > 0 || len(r.chunk) > 0 {
		if err := r.refill(); err != nil {
			return total, err
		}
		n, err := w.Write(r.chunk)
		total, r.chunk = total+int64(n), r.chunk[n:]
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// Close frees the buffers and unpins the extents.
func (r *Reader) Close() error {
	r.dropFetches()
	for _, ref := range r.refs {
		r.store.pins.add(ref.ID, -1)
	}
	r.refs, r.remaining, r.chunk = nil, 0, nil
	return nil
}

func (r *Reader) dropFetches() {
	r.current.release()
	r.ahead.release()
	r.current, r.ahead = nil, nil
	r.detour.close()
	r.detour = nil
}

// refill makes chunk the wanted part of the next block, if it is used up.
func (r *Reader) refill() error {
	if len(r.chunk) > 0 {
		return nil
	}
	if r.remaining == 0 {
		return io.EOF
	}
	defer r.watch.Enter(r.watch.Enter(telemetry.Drive))
	if r.offset == r.refs[0].SizeBytes {
		r.dropFetches()
		r.store.pins.add(r.refs[0].ID, -1)
		r.refs, r.extent, r.cipher, r.offset = r.refs[1:], nil, nil, 0
	}
	if r.extent == nil {
		if err := r.load(meta.ExtentLive, meta.ExtentFreed); err != nil {
			return err
		}
	}
	if !r.raw {
		r.store.noteTransfer()
	}
	block, skip, err := r.nextBlock()
	if err != nil {
		return err
	}
	n := min(int64(len(block)-skip), r.remaining, r.extent.SizeBytes-r.offset)
	r.chunk = block[skip : skip+int(n)]
	r.offset, r.remaining = r.offset+n, r.remaining-n
	return nil
}

// nextBlock returns the block that holds the next byte, and its position there.
func (r *Reader) nextBlock() (block []byte, skip int, err error) {
	e := r.extent
	decrypting := !r.raw && e.Tags != nil
	switch {
	case decrypting != (r.key != nil):
		return nil, 0, fmt.Errorf("%w: extent %x is not encrypted as its object says", ErrDecrypt, e.id)
	case decrypting && e.Origin.Present():
		return r.movedCipherBlock()
	case e.NoDrives || r.detour != nil:
		return r.cloudBlock()
	}
	stripe, index, skip := locate(e.Geometry, r.offset)
	block, err = r.block(stripe, index)
	switch {
	case err == nil && decrypting:
		block, err = r.decrypt(stripe, index, block)
	case err != nil && e.Cloud.Present() && !r.drivesOnly && errors.Is(err, ErrUnreadable):
		return r.cloudBlock()
	}
	return block, skip, err
}

// SetContext gives the context of requests to cloud pools. Call it before reading.
func (r *Reader) SetContext(ctx context.Context) { r.ctx = ctx }

// SetWatch has the reads timed, which must then be made on the watch's goroutine.
func (r *Reader) SetWatch(watch *telemetry.Watch) { r.watch = watch }

// SetKey gives the key that the bytes were written with. Call it before reading.
func (r *Reader) SetKey(key []byte) { r.key = key }

func (r *Reader) decrypt(stripe, index int, block []byte) ([]byte, error) {
	defer r.watch.Enter(r.watch.Enter(telemetry.Encode))
	if r.cipher == nil {
		r.cipher = newBlockCipher(r.key, r.extent.id)
	}
	return r.cipher.open(r.extent, stripe, index, block)
}

// locate returns the stripe and data block that hold a byte, and its position
// in the block.
func locate(g erasure.Geometry, offset int64) (stripe, index, skip int) {
	stripeBytes := int64(g.Data) * int64(g.BlockBytes)
	stripe = int(offset / stripeBytes)
	within, length := int(offset%stripeBytes), g.BlockLen(stripe)
	return stripe, within / length, within % length
}

// block returns a verified data block, rebuilt if need be. Shards may have
// moved since the record was read, so it reads that again before it gives up.
func (r *Reader) block(stripe, index int) ([]byte, error) {
	if block, err := r.directBlock(stripe, index); block != nil || err != nil {
		return block, err
	}
	for {
		if r.current != nil {
			r.suspect |= r.current.failed
		}
		r.dropFetches()
		var err error
		if r.current, err = r.recoverStripe(stripe); err == nil {
			return r.current.blocks[index], nil
		}
		stale := r.extent.record
		if !errors.Is(err, ErrUnreadable) || r.load(meta.ExtentLive, meta.ExtentFreed) != nil || bytes.Equal(stale, r.extent.record) {
			return nil, err
		}
	}
}

// directBlock returns a data block as its own drive has it, or nil if that
// drive fails, is slow or is known to be bad.
func (r *Reader) directBlock(stripe, index int) ([]byte, error) {
	if f := r.current; f != nil && f.stripe == stripe && f.blocks[index] != nil {
		return f.blocks[index], nil
	}
	shard := r.source(index)
	if shard < 0 {
		return nil, nil
	}
	if !r.current.covers(stripe, shard) {
		r.current.release()
		r.current, r.ahead = r.ahead, nil
	}
	if !r.current.covers(stripe, shard) {
		r.dropFetches()
		last := index
		if r.cold || r.store.cluster != nil {
			last = r.lastWanted(stripe)
		}
		buf, err := r.buffer((last - index + 1) * r.extent.slotBytes(stripe))
		if err != nil {
			return nil, err
		}
		r.current = r.begin(buf, stripe, index, last)
	}
	// In a cluster the next block is on another node, even if this one was cached.
	if r.cold = r.current.waited || r.store.cluster != nil; r.cold && r.ahead == nil && r.current.covers(stripe, r.source(r.lastWanted(stripe))) {
		r.readAhead(stripe + 1)
	}
	return r.current.await(shard), nil
}

func (r *Reader) buffer(n int) (buffer, error) {
	if r.impatient {
		return r.store.memory.atOnce(n), nil
	}
	return r.store.memory.get(n)
}

func (f *fetch) covers(stripe, shard int) bool {
	return f != nil && f.stripe == stripe && shard >= 0 && (f.blocks[shard] != nil || (f.pending | f.failed).has(shard))
}

// source returns the shard to read a data block from, or -1 if it is better
// rebuilt. Where shards are whole copies, any of them will do, and a local one best.
func (r *Reader) source(index int) int {
	last := index
	if r.extent.Data == 1 {
		last = r.extent.Shards() - 1
	}
	remote := -1
	for shard := index; shard >= 0 && shard <= last; shard++ {
		switch d := r.store.driveOf(r.extent, shard); {
		case d == nil || r.suspect.has(shard) || d.Slow():
		case !d.Remote():
			return shard
		case remote < 0:
			remote = shard
		}
	}
	return remote
}

// lastWanted returns the last data block of a stripe that the range touches,
// or -1 if it touches none.
func (r *Reader) lastWanted(stripe int) int {
	endStripe, endIndex, _ := locate(r.extent.Geometry, min(r.offset+r.remaining, r.extent.SizeBytes)-1)
	switch {
	case stripe < endStripe:
		return r.extent.Data - 1
	case stripe == endStripe:
		return endIndex
	}
	return -1
}

func (r *Reader) begin(buf buffer, stripe, first, last int) *fetch {
	f := r.store.newFetch(r.extent, stripe, buf)
	f.watch = r.watch
	for index := first; index <= last; index++ {
		if shard := r.source(index); shard >= 0 {
			f.start(shard)
		}
	}
	return f
}

func (r *Reader) readAhead(stripe int) {
	if last := r.lastWanted(stripe); last >= 0 {
		if buf, ok := r.store.memory.spare((last + 1) * r.extent.slotBytes(stripe)); ok {
			r.ahead = r.begin(buf, stripe, 0, last)
		}
	}
}
