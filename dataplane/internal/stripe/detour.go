package stripe

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/meta"
)

// detour is a stream of whole blocks that a Reader takes one at a time.
type detour struct {
	// stream is nil before the first block and after a failure.
	stream io.ReadCloser
	buf    buffer
}

func (d *detour) close() {
	if d != nil {
		d.hangUp()
		d.buf.release()
	}
}

func (d *detour) hangUp() {
	if d.stream != nil {
		_ = d.stream.Close() // What was read has been verified.
		d.stream = nil
	}
}

func (r *Reader) takeDetour(bufferBytes int) error {
	if r.detour != nil {
		return nil
	}
	r.dropFetches()
	buf, err := r.buffer(bufferBytes)
	if err == nil {
		r.detour = &detour{buf: buf}
	}
	return err
}

// lastByte is the position of the last byte of the extent that is wanted.
func (r *Reader) lastByte() int64 { return min(r.offset+r.remaining, r.extent.SizeBytes) - 1 }

// rawReader reads a range of an extent as it is stored. It pins the extent.
func (s *Store) rawReader(ctx context.Context, e *extent, start, end int64) *Reader {
	s.pins.add(e.id, 1)
	refs := []meta.ExtentRef{{ID: e.id, SizeBytes: e.SizeBytes}}
	return &Reader{store: s, ctx: ctx, raw: true, refs: refs, extent: e, offset: start, remaining: end - start}
}

// cloudBlock is nextBlock from the cloud pool. One request serves all the
// blocks that the range touches.
func (r *Reader) cloudBlock() (block []byte, skip int, err error) {
	e, c := r.extent, &r.extent.Cloud
	blockBytes := int64(c.BlockBytes)
	if err := r.takeDetour(int(min(blockBytes, e.SizeBytes))); err != nil {
		return nil, 0, err
	}
	d, number := r.detour, r.offset/blockBytes
	start := number * blockBytes
	if d.stream == nil {
		pool, err := r.store.cloudPool(c.Pool)
		if err != nil {
			return nil, 0, err
		}
		end := min((r.lastByte()/blockBytes+1)*blockBytes, e.SizeBytes)
		stream, err := pool.Get(cmp.Or(r.ctx, context.Background()), r.store.cloudName(c.ID), start, end-start)
		if err != nil {
			return nil, 0, cloudError(c.CloudObject, err)
		}
		d.stream = stream
	}
	block = d.buf.bytes[:min(blockBytes, e.SizeBytes-start)]
	if _, err = io.ReadFull(d.stream, block); err != nil {
		err = fmt.Errorf("%w: %w", cloud.ErrUnavailable, noEOF(err))
	} else if checksum.Block(c.ID, 0, int(number), block) != c.Sum(int(number)) {
		err = fmt.Errorf("%w: block %d: %w", ErrUnreadable, number, errRotten)
	}
	if err != nil {
		d.hangUp()
		return nil, 0, cloudError(c.CloudObject, err)
	}
	return block, int(r.offset - start), nil
}

// noEOF keeps a stream that ended early from passing for the end of the range.
func noEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // A wrapped one ends no stream, and must keep its cause.
		return io.ErrUnexpectedEOF
	}
	return err
}

// cipherBlockAt returns the number and bounds of the encrypted block with a byte.
func (e *extent) cipherBlockAt(offset int64) (number int, start, end int64) {
	g := e.CipherGeometry()
	stripe, index, skip := locate(g, offset)
	start = offset - int64(skip)
	return stripe*g.Data + index, start, min(start+int64(g.BlockLen(stripe)), e.SizeBytes)
}

// movedCipherBlock is nextBlock for an extent that was encrypted as another. It
// gathers each of that one's blocks from the stored bytes, wherever they are.
func (r *Reader) movedCipherBlock() (block []byte, skip int, err error) {
	e := r.extent
	if err := r.takeDetour(e.CipherGeometry().BlockLen(0) + meta.TagBytes); err != nil {
		return nil, 0, err
	}
	if r.cipher == nil {
		r.cipher = newBlockCipher(r.key, e.Origin.ID)
	}
	d := r.detour
	number, start, end := e.cipherBlockAt(r.offset)
	if d.stream == nil {
		_, _, rangeEnd := e.cipherBlockAt(r.lastByte())
		d.stream = r.store.rawReader(r.ctx, e, start, rangeEnd)
	}
	block = d.buf.bytes[:end-start]
	if _, err = io.ReadFull(d.stream, block); err == nil {
		block, err = r.cipher.openPayload(e, number, block)
	}
	if err != nil {
		d.hangUp()
	}
	return block, int(r.offset - start), noEOF(err)
}
