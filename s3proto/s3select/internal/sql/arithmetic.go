package sql

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func (p *parser) arithmetic(at int32, op byte, left, right *node) *node {
	m, out := p.m, new(result)
	return p.operation(at, func(row []value) *value {
		x, y := left.eval(row), right.eval(row)
		a, b := m.number(at, x, &m.left), m.number(at, y, &m.right)
		return out.setNumber(m.calculate(at, op, a, b, &out.digits))
	}, left, right)
}

// calculate gives a op b, using space for a long result.
func (m *machine) calculate(at int32, op byte, a, b number, space *apd.Decimal) number {
	switch {
	case a.kind == record.Null || b.kind == record.Null:
		return nullNumber()
	case (op == '/' || op == '%') && b.isZero():
		return m.failCalculation(at, "DivisionByZero", "divides by zero", op, a, b)
	case a.kind == record.Float || b.kind == record.Float:
		return m.calculateFloat(at, op, a, b)
	case a.isShort() && b.isShort():
		if n, ok := calculateShort(op, a, b); ok {
			return n
		}
		if a.kind == record.Int && b.kind == record.Int {
			return m.failCalculation(at, "IntegerOverflow", "overflows a 64-bit integer; CAST an operand AS DECIMAL", op, a, b)
		}
		if op == '/' {
			return divideShort(a, b, space)
		}
	}
	// Only the rounded result is kept, so that no expression holds on to a long intermediate one.
	n := m.calculateLong(at, op, a, b, &m.wide)
	if n.long != nil {
		n.long = space.Set(n.long)
	}
	return n
}

func (m *machine) failCalculation(at int32, code, what string, op byte, a, b number) number {
	if m.err == nil {
		m.fail(at, code, "%s %c %s %s", showNumber(a), op, showNumber(b), what)
	}
	return nullNumber()
}

func showNumber(n number) string { return strings.Trim(show(new(result).setNumber(n)), `"`) }

func calculateShort(op byte, a, b number) (n number, ok bool) {
	n.kind = max(a.kind, b.kind)
	if op == '*' {
		n.scale = a.scale + b.scale
		n.units, ok = multiply(a.units, b.units)
		return n, ok && n.scale <= maxScale
	}
	x, y, ok := align(a, b)
	if !ok {
		return n, false
	}
	n.scale = max(a.scale, b.scale)
	switch op {
	case '+':
		n.units = x + y
		return n, (n.units > x) == (y > 0)
	case '-':
		n.units = x - y
		return n, (n.units < x) == (y > 0)
	case '%':
		n.units = x % y
		return n, true
	}
	n.units = x / y
	return n, n.kind == record.Int && (x != math.MinInt64 || y != -1)
}

// divideShort is long division to 38 digits, which fit 128 bits. apd would allocate for it.
func divideShort(a, b number, space *apd.Decimal) number {
	const fullHigh, fullLow = 0x0785ee10d5da46d9, 0x00f436a000000000 // 10^37
	divisor := magnitude(b.units)
	high, low, rest := uint64(0), magnitude(a.units)/divisor, magnitude(a.units)%divisor
	exponent := int32(b.scale - a.scale)
	for rest != 0 && (high < fullHigh || high == fullHigh && low < fullLow) {
		var digit, carry, over uint64
		over, rest = bits.Mul64(rest, 10)
		digit, rest = bits.Div64(over, rest, divisor)
		over, low = bits.Mul64(low, 10)
		low, carry = bits.Add64(low, digit, 0)
		high = high*10 + over + carry
		exponent--
	}
	if rest > divisor-rest || rest == divisor-rest && low&1 == 1 {
		if low++; low == 0 {
			high++
		}
	}
	if high == 0 {
		space.Coeff.SetUint64(low)
	} else {
		var buffer [16]byte
		binary.BigEndian.PutUint64(buffer[:], high)
		binary.BigEndian.PutUint64(buffer[8:], low)
		space.Coeff.SetBytes(buffer[:])
	}
	space.Form, space.Negative, space.Exponent = apd.Finite, (a.units < 0) != (b.units < 0), exponent
	return decimalNumber(space)
}

func (m *machine) calculateFloat(at int32, op byte, a, b number) number {
	x, y := a.float(), b.float()
	var f float64
	switch op {
	case '+':
		f = x + y
	case '-':
		f = x - y
	case '*':
		f = x * y
	case '/':
		f = x / y
	default:
		f = math.Mod(x, y)
	}
	if !isFinite(f) && (a.kind != record.Float || isFinite(x)) && (b.kind != record.Float || isFinite(y)) {
		return m.failCalculation(at, "NumericValueOutOfRange", "is out of the range of a float", op, a, b)
	}
	return floatNumber(f)
}

func isFinite(f float64) bool { return math.Abs(f) <= math.MaxFloat64 }

func (m *machine) calculateLong(at int32, op byte, a, b number, space *apd.Decimal) number {
	x, y := a.decimal(&m.left), b.decimal(&m.right)
	var err error
	switch op {
	case '+':
		_, err = m.decimals.Add(space, x, y)
	case '-':
		_, err = m.decimals.Sub(space, x, y)
	case '*':
		_, err = m.decimals.Mul(space, x, y)
	case '/':
		var condition apd.Condition
		if condition, err = m.decimals.Quo(space, x, y); err == nil && !condition.Inexact() {
			space.Reduce(space)
		}
	default:
		_, err = m.decimals.Rem(space, x, y)
	}
	if err != nil {
		return m.failCalculation(at, "NumericValueOutOfRange", "is out of the range of a decimal", op, a, b)
	}
	return decimalNumber(space)
}
