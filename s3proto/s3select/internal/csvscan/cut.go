package csvscan

import (
	"bytes"
	"math/bits"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// cut splits the record at pos by the blocks' masks. It declines, and leaves pos alone,
// unless the record is one line in the buffer whose quotes all enclose whole fields.
func (r *reader) cut() bool {
	if len(r.cuts) == 0 {
		return false
	}
	start, cuts, want := r.pos, r.cuts, r.want
	cuts[0] = int32(start - 1)
	n := 1
	live := ^uint64(0) << (start & 63) // the block's bytes that are in the record
	q := quoting{fieldStart: live & -live}
	for i := start >> 6; i < len(r.blocks); i++ {
		b := &r.blocks[i]
		newline := b.newline & live
		live &= newline ^ (newline - 1)
		commas := b.comma & live
		if quotes := b.quote & live; quotes|q.inside|q.closed|q.trailing != 0 {
			commas = q.step(quotes, commas, newline&live)
		}
		q.fieldStart = commas >> 63
		for ; commas != 0 && n <= want; commas &= commas - 1 {
			cuts[n] = int32(i<<6 + bits.TrailingZeros64(commas))
			n++
		}
		if newline == 0 {
			live = ^uint64(0)
			continue
		}
		next := i<<6 + bits.TrailingZeros64(newline)
		end := next
		for r.crlf && end > start && r.buf[end-1] == '\r' {
			end--
		}
		if end>>6 == i {
			q.trailing &^= 1 << (end & 63) // the CR may follow a closing quote
		}
		if q.inside|q.stray|q.trailing != 0 || end-start > record.MaxBytes ||
			r.escape[0] != r.marks.quote && bytes.IndexByte(r.buf[start:end], r.escape[0]) >= 0 {
			return false
		}
		cuts[n] = int32(end)
		r.count, r.parsed, r.doubled = min(n, want), false, q.doubled != 0
		r.start, r.stop = start, end
		r.pos, r.line = next+1, r.nextLine
		r.nextLine++
		return true
	}
	return false
}

// quoting follows the quotes of one record from block to block.
type quoting struct {
	inside     uint64 // all ones if the next block starts within quotes
	fieldStart uint64 // the bit where a field starts with no comma of this block before it
	closed     uint64 // 1 if the last block ended with a closing quote
	trailing   uint64 // the last block's bytes that follow a closing quote and end nothing
	stray      uint64 // not 0 after any other irregular quote
	doubled    uint64 // not 0 after a doubled quote
}

// step returns the commas that are outside quotes.
func (q *quoting) step(quotes, commas, newline uint64) uint64 {
	// The running parity covers an opening quote and the text, but not the closing quote.
	in := quotes ^ quotes<<1
	in ^= in << 2
	in ^= in << 4
	in ^= in << 8
	in ^= in << 16
	in ^= in<<32 ^ q.inside
	commas &^= in
	opens, closes := quotes&in, quotes&^in
	afterClose := closes<<1 | q.closed
	q.stray |= q.trailing | opens&^(commas<<1|q.fieldStart|afterClose)
	q.trailing = afterClose &^ (commas | opens | newline)
	q.doubled |= opens & afterClose
	q.inside, q.closed = uint64(int64(in)>>63), closes>>63
	return commas
}
