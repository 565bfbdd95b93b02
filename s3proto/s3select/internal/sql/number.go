package sql

import (
	"bytes"
	"cmp"
	"math"
	"math/bits"
	"strconv"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	decimalDigits  = 38
	maxExponent    = 1000
	maxNumberBytes = 1000
	// maxScale is the most decimal places that 64 bits hold.
	maxScale = 18
)

var powersOfTen = [maxScale + 1]int64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18}

// number is an operand small enough for registers. An Int or a short Decimal is
// units/10^scale, a long Decimal is in long, and a Float has its bits in units.
// Its kind is Null for NULL and after a failure.
type number struct {
	units int64
	long  *apd.Decimal
	kind  record.Kind
	scale int8
}

func nullNumber() number       { return number{kind: record.Null} }
func intNumber(i int64) number { return number{kind: record.Int, units: i} }

func floatNumber(f float64) number {
	return number{kind: record.Float, units: int64(math.Float64bits(f))}
}

func decimalNumber(d *apd.Decimal) number {
	if d.Exponent > 0 || d.Exponent < -maxScale || !d.Coeff.IsInt64() {
		return number{kind: record.Decimal, long: d}
	}
	n := number{kind: record.Decimal, units: d.Coeff.Int64(), scale: int8(-d.Exponent)}
	if d.Negative {
		n.units = -n.units
	}
	return n
}

func (n number) isShort() bool { return n.long == nil && n.kind != record.Float }

func (n number) isZero() bool {
	if n.long != nil {
		return n.long.IsZero()
	}
	return n.units == 0 || n.kind == record.Float && n.float() == 0
}

func (n number) float() float64 {
	switch {
	case n.kind == record.Float:
		return math.Float64frombits(uint64(n.units))
	case n.long != nil:
		f, _ := n.long.Float64() // Out of range is an infinity, which callers check for.
		return f
	case n.scale == 0 || magnitude(n.units) <= 1<<53:
		return float64(n.units) / float64(powersOfTen[n.scale])
	}
	var buffer [32]byte
	text := strconv.AppendInt(append(strconv.AppendInt(buffer[:0], n.units, 10), 'e'), -int64(n.scale), 10)
	f, _ := strconv.ParseFloat(string(text), 64) // The text is a number within range.
	return f
}

// decimal gives an Int or Decimal in apd's form, in space if it needs any.
func (n number) decimal(space *apd.Decimal) *apd.Decimal {
	if n.long != nil {
		return n.long
	}
	space.Form, space.Negative, space.Exponent = apd.Finite, n.units < 0, -int32(n.scale)
	space.Coeff.SetUint64(magnitude(n.units))
	return space
}

func magnitude(i int64) uint64 {
	if i < 0 {
		return -uint64(i)
	}
	return uint64(i)
}

// number reads v as a number, using space for long text.
func (m *machine) number(at int32, v *value, space *apd.Decimal) number {
	switch v.Kind {
	case record.Text, record.String:
		n := m.parseNumber(v.Bytes, space)
		if n.kind != record.Null {
			// Text has no declared type, and 7 must divide like 7.0 in the same column.
			n.kind = record.Decimal
			return n
		}
		if isBlank(v) {
			return n
		}
	case record.Int:
		return intNumber(v.Int)
	case record.Float:
		return floatNumber(v.Float)
	case record.Decimal:
		return decimalNumber(v.Decimal)
	case record.Null, record.Missing:
		return nullNumber()
	default:
	}
	m.mismatch(at, v, "a number")
	return nullNumber()
}

// parseNumber gives NULL for text that is no number.
func (m *machine) parseNumber(s []byte, space *apd.Decimal) number {
	digits, sign := s, int64(1)
	if len(s) > 0 && s[0] == '-' {
		digits, sign = s[1:], -1
	}
	if len(digits) == 0 || len(digits) > maxScale {
		return m.parseUnusual(s, space)
	}
	units, point := int64(0), -1
	for i, c := range digits {
		switch {
		case isDigit(c):
			units = units*10 + int64(c-'0')
		case c == '.' && point < 0 && len(digits) > 1:
			point = i
		default:
			return m.parseUnusual(s, space)
		}
	}
	if point < 0 {
		return intNumber(sign * units)
	}
	return number{kind: record.Decimal, units: sign * units, scale: int8(len(digits) - 1 - point)}
}

func (m *machine) parseUnusual(s []byte, space *apd.Decimal) number {
	if trimmed := bytes.TrimSpace(s); len(trimmed) < len(s) {
		return m.parseNumber(trimmed, space)
	}
	exponent, isWhole, ok := scanNumber(s)
	if !ok {
		return nullNumber()
	}
	if isWhole && len(s) <= 20 {
		if i, err := strconv.ParseInt(string(s), 10, 64); err == nil {
			return intNumber(i)
		}
	}
	if exponent > maxExponent {
		return nullNumber()
	}
	// Not rounded, so that long identifiers that differ never compare equal.
	if _, _, err := space.SetString(string(s)); err != nil {
		return nullNumber()
	}
	return decimalNumber(space)
}

// scanNumber checks the syntax of a number, and gives the size of its exponent.
func scanNumber(s []byte) (exponent int, isWhole, ok bool) {
	if len(s) == 0 || len(s) > maxNumberBytes {
		return 0, false, false
	}
	s, digits := skipDigits(skipSign(s))
	isWhole = len(s) == 0
	if len(s) > 0 && s[0] == '.' {
		var places int
		s, places = skipDigits(s[1:])
		digits += places
	}
	if len(s) > 0 && s[0]|0x20 == 'e' {
		power := skipSign(s[1:])
		var length int
		if s, length = skipDigits(power); length == 0 {
			return 0, false, false
		}
		for _, c := range power[:length] {
			exponent = min(exponent*10+int(c-'0'), maxExponent+1)
		}
	}
	return exponent, isWhole, digits > 0 && len(s) == 0
}

func skipSign(s []byte) []byte {
	if len(s) > 0 && (s[0] == '-' || s[0] == '+') {
		return s[1:]
	}
	return s
}

func skipDigits(s []byte) (rest []byte, count int) {
	for count < len(s) && isDigit(s[count]) {
		count++
	}
	return s[count:], count
}

func multiply(a, b int64) (int64, bool) {
	high, low := bits.Mul64(magnitude(a), magnitude(b))
	return a * b, high == 0 && (low <= math.MaxInt64 || low == 1<<63 && (a < 0) != (b < 0))
}

// align brings two short numbers to one scale, if 64 bits allow.
func align(a, b number) (x, y int64, ok bool) {
	switch {
	case a.scale < b.scale:
		x, ok = multiply(a.units, powersOfTen[b.scale-a.scale])
		return x, b.units, ok
	case a.scale > b.scale:
		y, ok = multiply(b.units, powersOfTen[a.scale-b.scale])
		return a.units, y, ok
	}
	return a.units, b.units, true
}

func (m *machine) compareNumbers(a, b number) ordering {
	if a.kind == record.Null || b.kind == record.Null {
		return unordered
	}
	if a.isShort() && b.isShort() {
		if x, y, ok := align(a, b); ok {
			return orderingOf(cmp.Compare(x, y))
		}
	}
	if a.kind == record.Float || b.kind == record.Float {
		x, y := a.float(), b.float()
		if math.IsNaN(x) || math.IsNaN(y) {
			return unordered
		}
		return orderingOf(cmp.Compare(x, y))
	}
	return orderingOf(a.decimal(&m.left).Cmp(b.decimal(&m.right)))
}
