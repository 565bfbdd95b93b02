package checksum

import "encoding/binary"

// Combine returns the CRC of two runs of bytes joined, given the CRC of each
// and the length of the second. It returns the zero Sum unless both have the
// same algorithm, that algorithm is a CRC, and bLen is not negative. So a fold
// over parts starts from the first part, and ends as zero if any part is unfit.
func Combine(a, b Sum, bLen int64) Sum {
	field := a.algorithm.spec().crc
	if field == nil || a.algorithm != b.algorithm || bLen < 0 {
		return Sum{}
	}
	// These CRCs start from and end with the same inversion, which cancels, so
	// crc(a‖b) = crc(a)·x^(8·bLen) + crc(b).
	unusedBits := 64 - field.widthBits
	crc := binary.BigEndian.Uint64(a.digest[:]) >> unusedBits
	for i := 0; bLen != 0; i, bLen = i+1, bLen>>1 {
		if bLen&1 != 0 {
			crc = field.multiply(crc, field.shifts[i])
		}
	}
	crc ^= binary.BigEndian.Uint64(b.digest[:]) >> unusedBits

	joined := Sum{algorithm: a.algorithm}
	binary.BigEndian.PutUint64(joined.digest[:], crc<<unusedBits)
	return joined
}

// crcField is arithmetic modulo the polynomial of a reflected CRC, in which the
// highest bit is the coefficient of x^0.
type crcField struct {
	widthBits  int
	polynomial uint64
	shifts     [63]uint64 // shifts[i] is x^(8·2^i), which moves a CRC past 2^i bytes
}

func newCRCField(widthBits int, polynomial uint64) *crcField {
	f := &crcField{widthBits: widthBits, polynomial: polynomial}
	power := uint64(1) << (widthBits - 1 - 8)
	for i := range f.shifts {
		f.shifts[i] = power
		power = f.multiply(power, power)
	}
	return f
}

func (f *crcField) multiply(a, b uint64) (product uint64) {
	for a <<= 64 - f.widthBits; a != 0; a <<= 1 {
		product ^= b & -(a >> 63)
		b = b>>1 ^ f.polynomial&-(b&1)
	}
	return product
}
