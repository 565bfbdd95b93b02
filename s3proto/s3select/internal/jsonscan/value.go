package jsonscan

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxNumberBytes = 1000
	// maxScratchBytes bounds the copies that a query can ask for by naming a record's parts in many ways.
	maxScratchBytes = 4 * record.MaxBytes
	// digitsIn128Bits is how many digits always fit two words.
	digitsIn128Bits = 38
)

// convert sets v to the value of raw, which is valid JSON.
func (r *reader) convert(v *record.Value, raw []byte) {
	switch raw[0] {
	case '"':
		v.Kind, v.Bytes = record.String, r.unescaped(raw[1:len(raw)-1])
	case '{', '[':
		start := len(r.scratch)
		r.scratch = appendCompact(r.scratch, raw)
		v.Kind, v.Bytes = record.Nested, r.copied(start)
	case 't':
		v.Kind, v.Int = record.Bool, 1
	case 'f':
		v.Kind, v.Int = record.Bool, 0
	case 'n':
		v.Kind = record.Null
	default:
		r.convertNumber(v, raw)
	}
}

func (r *reader) copied(start int) []byte {
	if len(r.scratch) > maxScratchBytes {
		r.refuse("OverMaxRecordSize", "The values that the query takes from the record at %s are larger than 4 MiB together.", r.Where())
	}
	return r.scratch[start:len(r.scratch):len(r.scratch)]
}

func (r *reader) unescaped(s []byte) []byte {
	if bytes.IndexByte(s, '\\') < 0 {
		return s
	}
	start := len(r.scratch)
	r.scratch = appendUnescaped(r.scratch, s)
	return r.copied(start)
}

func (r *reader) convertNumber(v *record.Value, raw []byte) {
	if len(raw) > maxNumberBytes {
		r.refuse("NumberFormatError", "A number at %s has more than %d characters.", r.Where(), maxNumberBytes)
		return
	}
	var high, low uint64
	digits, scale, negative := 0, 0, raw[0] == '-'
	for i, c := range raw {
		switch c {
		case '-':
		case '.':
			scale = len(raw) - i - 1
		case 'e', 'E':
			r.convertFloat(v, raw)
			return
		default:
			over, product := bits.Mul64(low, 10)
			sum, carry := bits.Add64(product, uint64(c-'0'), 0)
			high, low, digits = high*10+over+carry, sum, digits+1
		}
	}
	switch {
	case digits > digitsIn128Bits:
		v.Kind, v.Decimal = record.Decimal, r.newDecimal()
		if _, _, err := v.Decimal.SetString(string(raw)); err != nil {
			r.refuse("NumberFormatError", "The number %.40s at %s is out of range.", raw, r.Where())
		}
	case scale == 0 && high == 0 && (low <= math.MaxInt64 || negative && low == 1<<63):
		if v.Kind, v.Int = record.Int, int64(low); negative {
			v.Int = -v.Int
		}
	default:
		d := r.newDecimal()
		d.Form, d.Negative, d.Exponent = apd.Finite, negative, int32(-scale)
		if d.Coeff.SetUint64(low); high != 0 {
			var wide [16]byte
			binary.BigEndian.PutUint64(wide[:], high)
			binary.BigEndian.PutUint64(wide[8:], low)
			d.Coeff.SetBytes(wide[:])
		}
		v.Kind, v.Decimal = record.Decimal, d
	}
}

func (r *reader) convertFloat(v *record.Value, raw []byte) {
	f, err := strconv.ParseFloat(string(raw), 64)
	if err != nil {
		r.refuse("NumberFormatError", "The number %.40s at %s is out of range.", raw, r.Where())
	}
	v.Kind, v.Float = record.Float, f
}

func (r *reader) newDecimal() *apd.Decimal {
	if r.decimalsUsed == len(r.decimals) {
		r.decimals = append(r.decimals, new(apd.Decimal))
	}
	r.decimalsUsed++
	return r.decimals[r.decimalsUsed-1]
}

func hexDigit(c byte) rune {
	switch {
	case c-'0' <= 9:
		return rune(c - '0')
	case (c|0x20)-'a' <= 5:
		return rune((c|0x20)-'a') + 10
	}
	return -1
}

func hexUnit(s []byte) rune {
	return hexDigit(s[0])<<12 | hexDigit(s[1])<<8 | hexDigit(s[2])<<4 | hexDigit(s[3])
}

// appendUnescaped decodes a valid string. Half a surrogate pair becomes U+FFFD.
func appendUnescaped(b, s []byte) []byte {
	for {
		i := bytes.IndexByte(s, '\\')
		if i < 0 {
			return append(b, s...)
		}
		c := rune(s[i+1])
		b, s = append(b, s[:i]...), s[i+2:]
		switch c {
		case 'b':
			c = '\b'
		case 'f':
			c = '\f'
		case 'n':
			c = '\n'
		case 'r':
			c = '\r'
		case 't':
			c = '\t'
		case 'u':
			c, s = hexUnit(s), s[4:]
			if len(s) >= 6 && s[0] == '\\' && s[1] == 'u' {
				if pair := utf16.DecodeRune(c, hexUnit(s[2:])); pair != utf8.RuneError {
					c, s = pair, s[6:]
				}
			}
		}
		b = utf8.AppendRune(b, c)
	}
}

// appendCompact copies valid JSON without its white space.
func appendCompact(b, raw []byte) []byte {
	inString, escaped := false, false
	for _, c := range raw {
		switch {
		case escaped:
			escaped = false
		case c == '\\':
			escaped = true
		case c == '"':
			inString = !inString
		case c <= ' ' && !inString:
			continue
		}
		b = append(b, c)
	}
	return b
}
