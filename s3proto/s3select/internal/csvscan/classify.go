package csvscan

import "encoding/binary"

const blockBytes = 64

// marks are the bytes that give a record its shape.
type marks struct{ comma, newline, quote byte }

// block has a bit for each of 64 bytes that is one of the marks. The assembly knows its layout.
type block struct{ comma, newline, quote uint64 }

// classifyPortable fills blocks from text, eight bytes at a time.
func classifyPortable(blocks []block, text []byte, m *marks) {
	const each = 0x0101010101010101
	comma, newline, quote := each*uint64(m.comma), each*uint64(m.newline), each*uint64(m.quote)
	for i := range blocks {
		chunk := (*[blockBytes]byte)(text[i*blockBytes:])
		var b block
		for j := blockBytes - 8; j >= 0; j -= 8 {
			word := binary.LittleEndian.Uint64(chunk[j:])
			b.comma = b.comma<<8 | zeroBytes(word^comma)
			b.newline = b.newline<<8 | zeroBytes(word^newline)
			b.quote = b.quote<<8 | zeroBytes(word^quote)
		}
		blocks[i] = b
	}
}

// zeroBytes returns a bit for each byte of word that is zero.
func zeroBytes(word uint64) uint64 {
	const low7, gather = 0x7f7f7f7f7f7f7f7f, 0x0002040810204081
	return ^((word&low7 + low7) | word | low7) * gather >> 56
}
