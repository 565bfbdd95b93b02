package parquetscan

import (
	"encoding/binary"

	"github.com/parquet-go/parquet-go/encoding/delta"
	"github.com/parquet-go/parquet-go/encoding/rle"
)

const (
	// batchValues is how many levels or indexes are decoded at once. A page of a few bytes may rightly hold millions.
	batchValues = 512
	// runPadding is how far writers round a page's last run up.
	runPadding = 256
	// maxMiniblockValues bounds the copy that the library makes of a page's last miniblock.
	maxMiniblockValues = 4096
	// unpackPaddingBytes is the room after its input with which the library unpacks bits without a copy.
	unpackPaddingBytes = 64
)

// runs feeds the library's RLE decoder, which expands all that it is given, a batch at a time.
type runs struct {
	cursor
	decoder       rle.Encoding
	width, unread uint64 // unread values of the page
	left          uint64 // values of the current run
	repeated      []byte
	isPacked      bool
	batch         []int32
	at            int
}

func (r *runs) open(in *input, b []byte, width uint64, count int64) error {
	*r = runs{cursor: cursor{rest: b, bad: width > 32}, decoder: rle.Encoding{BitWidth: int(width)}, width: width, unread: uint64(count), batch: r.batch}
	if err := resize(in, &r.batch, min(count+8, batchValues)); err != nil {
		return err
	}
	r.batch = r.batch[:0]
	// At worst every value is a run: a byte of header and four of value.
	return resize(in, &in.scratch, 5*batchValues+unpackPaddingBytes)
}

func (r *runs) next(in *input) (uint64, bool) {
	if r.at == len(r.batch) && !r.refill(in.scratch[:0]) {
		return 0, false
	}
	r.at++
	return uint64(uint32(r.batch[r.at-1])), true
}

func (r *runs) nextRun() {
	head := r.uvarint()
	r.left, r.isPacked = head>>1, head&1 == 1
	if r.left > r.unread+runPadding {
		r.fail()
	} else if !r.isPacked {
		r.repeated = r.take((r.width + 7) / 8)
	} else if r.left *= 8; r.width > 0 {
		r.left = min(r.left, 8*uint64(len(r.rest))/r.width) // Some writers leave out the last run's padding.
	} else {
		r.isPacked, r.repeated = false, nil
	}
}

// refill copies a batch's worth of runs to piece, cutting the last one to fit, and has them decoded.
func (r *runs) refill(piece []byte) bool {
	room, count := uint64(min(cap(r.batch), batchValues)), uint64(0)
	for count+8 <= room && r.unread > 0 && !r.bad {
		if r.left == 0 {
			r.nextRun()
			continue
		}
		n := min(r.left, (room-count)&^7)
		if r.isPacked {
			groups := (n + 7) / 8
			piece = binary.AppendUvarint(piece, groups<<1|1)
			end := len(piece) + int(groups*r.width)
			piece = append(piece, r.take(min(groups*r.width, uint64(len(r.rest))))...)[:end]
		} else {
			piece = append(binary.AppendUvarint(piece, n<<1), r.repeated...)
		}
		count, r.left, r.unread = count+n, r.left-n, r.unread-min(n, r.unread)
	}
	return count > 0 && succeeds(func() error {
		batch, err := r.decoder.DecodeInt32(r.batch, piece)
		r.batch, r.at = batch[:count], 0
		return err
	})
}

// deltas holds a page's DELTA_BINARY_PACKED integers. Those of 32 bits are the low halves.
type deltas struct {
	values []int64
	at     int
}

// open decodes the integers at from and moves past them. Damage leaves no values.
func (d *deltas) open(in *input, from *cursor, maxCount int64) error {
	encoded := from.rest
	count := skipDeltas(from, uint64(maxCount))
	if err := resize(in, &d.values, int64(count)); err != nil {
		return err
	}
	d.at = 0
	if count == 0 || !succeeds(func() (err error) {
		d.values, err = new(delta.BinaryPackedEncoding).DecodeInt64(d.values, encoded)
		return err
	}) {
		d.values = d.values[:0]
	}
	return nil
}

func (d *deltas) next() (uint64, bool) {
	if d.at == len(d.values) {
		return 0, false
	}
	d.at++
	return uint64(d.values[d.at-1]), true
}

// skipDeltas returns the number of integers, or 0 if the library must not see them: it allocates
// by their declared count, passes any bit width to assembly, and makes up bytes that are missing.
func skipDeltas(c *cursor, maxCount uint64) uint64 {
	perBlock, miniblocks, count := c.uvarint(), c.uvarint(), c.uvarint()
	c.uvarint() // the first value
	perMiniblock := perBlock / max(miniblocks, 1)
	if count > maxCount || miniblocks == 0 || perMiniblock == 0 || perMiniblock > maxMiniblockValues {
		c.fail()
	}
	for done := uint64(1); done < count && !c.bad; {
		c.uvarint() // the block's least delta
		for _, width := range c.take(miniblocks) {
			if done >= count {
				break
			}
			neededBits := min(perMiniblock, count-done) * uint64(width)
			if width > 64 || neededBits > 8*uint64(len(c.rest)) {
				c.fail()
			}
			c.take(min(perMiniblock*uint64(width)/8, uint64(len(c.rest))))
			done += perMiniblock
		}
	}
	if c.bad {
		return 0
	}
	return count
}
