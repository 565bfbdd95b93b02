package parquetscan

// The encodings. Their decoders yield a value at a time, so no count in a file sizes a buffer.
const (
	encodingPlain           = 0
	encodingPlainDictionary = 2
	encodingRuns            = 3
	encodingDelta           = 5
	encodingDeltaLength     = 6
	encodingDeltaPrefix     = 7
	encodingDictionary      = 8
	encodingSplit           = 9
)

// packed is a run of bit-packed integers.
type packed struct {
	bytes      []byte
	bit, width uint64
}

func (p *packed) next() (v uint64, ok bool) {
	at, shift := p.bit/8, p.bit%8
	if p.bit += p.width; p.bit > 8*uint64(len(p.bytes)) {
		return 0, false
	}
	v = littleEndian(p.bytes[at:]) >> shift
	if shift+p.width > 64 {
		v |= uint64(p.bytes[at+8]) << (64 - shift)
	}
	return v & (1<<p.width - 1), true
}

// runs decodes the hybrid of repeated and bit-packed runs.
type runs struct {
	cursor
	width, left, repeated uint64
	isPacked              bool
	packed                packed
}

func openRuns(b []byte, width uint64) runs {
	return runs{cursor: cursor{rest: b, bad: width > 32}, width: width}
}

func (r *runs) next() (uint64, bool) {
	for r.left == 0 {
		head := r.uvarint()
		if r.bad || head >= 1<<33 {
			return 0, false
		}
		if r.left, r.isPacked = head>>1, head&1 == 1; r.isPacked {
			// Some writers leave out the last run's padding.
			r.packed = packed{bytes: r.take(min(r.left*r.width, uint64(len(r.rest)))), width: r.width}
			r.left *= 8
		} else {
			r.repeated = r.fixed((r.width + 7) / 8)
		}
	}
	r.left--
	if r.isPacked {
		return r.packed.next()
	}
	return r.repeated, !r.bad
}

// deltas decodes DELTA_BINARY_PACKED.
type deltas struct {
	cursor
	miniblocks, perMiniblock uint64
	left, leftInMiniblock    uint64
	last, minDelta           uint64
	started                  bool
	widths                   []byte // of the block's miniblocks to come
	packed                   packed
}

func openDeltas(b []byte) deltas {
	d := deltas{cursor: cursor{rest: b}}
	perBlock := d.uvarint()
	d.miniblocks, d.left, d.last = d.uvarint(), d.uvarint(), uint64(d.zigzag())
	if d.miniblocks > 0 && perBlock < 1<<31 {
		d.perMiniblock = perBlock / d.miniblocks
	}
	if d.perMiniblock == 0 || d.perMiniblock%8 != 0 {
		d.fail()
	}
	return d
}

func (d *deltas) nextMiniblock() {
	if len(d.widths) == 0 {
		d.minDelta, d.widths = uint64(d.zigzag()), d.take(d.miniblocks)
	}
	if d.bad || d.widths[0] > 64 {
		d.fail()
		return
	}
	width := uint64(d.widths[0])
	d.widths, d.leftInMiniblock = d.widths[1:], d.perMiniblock
	d.packed = packed{bytes: d.take(min(d.perMiniblock/8*width, uint64(len(d.rest)))), width: width}
}

func (d *deltas) next() (uint64, bool) {
	if d.left == 0 || d.bad {
		return 0, false
	}
	d.left--
	if !d.started {
		d.started = true
		return d.last, true
	}
	if d.leftInMiniblock == 0 {
		d.nextMiniblock()
	}
	d.leftInMiniblock--
	delta, ok := d.packed.next()
	d.last += d.minDelta + delta
	return d.last, ok && !d.bad
}

// after returns what follows the integers of a decoder that has not started.
func (d *deltas) after() cursor {
	ahead := *d
	for n := uint64(1); n < ahead.left && !ahead.bad; n += ahead.perMiniblock {
		ahead.nextMiniblock()
	}
	return ahead.cursor
}
