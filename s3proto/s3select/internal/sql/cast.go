package sql

import (
	"bytes"
	"strconv"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func (p *parser) cast(at int32) *node {
	m, out, operand := p.m, new(result), p.expression()
	p.expect("AS")
	var convert func(*value) *value
	switch {
	case p.accept("TIMESTAMP"):
		return p.toTimestamp(at, operand)
	case p.accept("BOOL"), p.accept("BOOLEAN"):
		convert = func(v *value) *value {
			if isNumber(v) {
				return &m.truths[truthOf(!m.number(at, v, nil).isZero())]
			}
			return &m.truths[m.truth(at, v)]
		}
	case p.accept("STRING"), p.accept("VARCHAR"), p.accept("CHAR"):
		convert = func(v *value) *value { return out.setString(m.str(at, v)) }
	case p.accept("INT"), p.accept("INTEGER"), p.accept("BIGINT"):
		convert = func(v *value) *value { return out.setNumber(m.toInt(at, v)) }
	case p.accept("FLOAT"), p.accept("DOUBLE"), p.accept("REAL"):
		p.accept("PRECISION")
		convert = func(v *value) *value { return out.setNumber(m.toFloat(at, v)) }
	case p.accept("DECIMAL"), p.accept("NUMERIC"):
		precision, scale := p.decimalSize()
		convert = func(v *value) *value { return out.setNumber(m.toDecimal(at, v, precision, scale)) }
	default:
		p.unexpected("ParseExpectedTypeName", "BOOL, INT, FLOAT, DECIMAL, STRING or TIMESTAMP")
	}
	return p.operation(at, func(row []value) *value {
		v := operand.eval(row)
		if v.IsNull() {
			return v
		}
		return convert(v)
	}, operand)
}

// decimalSize gives a precision of 0 if none is stated.
func (p *parser) decimalSize() (precision, scale int) {
	at := p.token.at
	if !p.accept("(") {
		return 0, 0
	}
	if precision = p.wholeNumber(); p.accept(",") {
		scale = p.wholeNumber()
	}
	p.expect(")")
	if precision < 1 || precision > decimalDigits || scale > precision {
		p.refuse(at, "ParseInvalidTypeParam", "DECIMAL takes a precision from 1 to %d, and a scale that is no greater", decimalDigits)
	}
	return precision, scale
}

func (m *machine) castNumber(at int32, v *value) number {
	if v.Kind == record.Bool {
		return intNumber(v.Int)
	}
	return m.number(at, v, &m.left)
}

// toInt drops the fraction.
func (m *machine) toInt(at int32, v *value) number {
	switch n := m.castNumber(at, v); {
	case n.kind == record.Null || n.kind == record.Int:
		return n
	case n.isShort():
		return intNumber(n.units / powersOfTen[n.scale])
	case n.kind == record.Float:
		if f := n.float(); f >= -(1<<63) && f < 1<<63 {
			return intNumber(int64(f))
		}
	default:
		n.long.Modf(&m.right, nil)
		if i, err := m.right.Int64(); err == nil {
			return intNumber(i)
		}
	}
	m.fail(at, "IntegerOverflow", "The value %s does not fit a 64-bit integer", show(v))
	return nullNumber()
}

func (m *machine) toFloat(at int32, v *value) number {
	if isString(v) {
		// Exponents and long fractions would allocate on their way through a decimal.
		s := bytes.TrimSpace(v.Bytes)
		if len(s) > maxScale || bytes.ContainsAny(s, "eE") {
			if _, _, ok := scanNumber(s); ok {
				if f, err := strconv.ParseFloat(string(s), 64); err == nil {
					return floatNumber(f)
				}
			}
		}
	}
	n := m.castNumber(at, v)
	if n.kind == record.Null || n.kind == record.Float {
		return n
	}
	if f := n.float(); isFinite(f) {
		return floatNumber(f)
	}
	m.fail(at, "CastFailed", "The value %s does not fit a float", show(v))
	return nullNumber()
}

// toDecimal rounds halves away from zero.
func (m *machine) toDecimal(at int32, v *value, precision, scale int) number {
	n := m.castNumber(at, v)
	if n.kind == record.Float {
		start := len(m.scratch)
		m.scratch = AppendText(m.scratch, v)
		if n = m.parseNumber(m.scratch[start:], &m.left); n.kind == record.Null {
			m.fail(at, "CastFailed", "The value %s does not fit a decimal", show(v))
		}
		m.scratch = m.scratch[:start]
	}
	if n.kind == record.Null {
		return n
	}
	if n.kind = record.Decimal; precision == 0 {
		if n.long != nil {
			return m.calculate(at, '*', n, intNumber(1), &m.right) // rounds to 38 digits
		}
		return n
	}
	if n.isShort() && scale <= maxScale {
		if units, ok := rescale(n, int8(scale)); ok && (precision > maxScale || magnitude(units) < uint64(powersOfTen[precision])) {
			return number{kind: record.Decimal, units: units, scale: int8(scale)}
		}
	}
	context := m.decimals
	context.Precision, context.Rounding = uint32(precision), apd.RoundHalfUp
	if _, err := context.Quantize(&m.right, n.decimal(&m.left), -int32(scale)); err != nil {
		m.fail(at, "CastFailed", "The value %s does not fit DECIMAL(%d,%d)", show(v), precision, scale)
		return nullNumber()
	}
	return decimalNumber(&m.right)
}

func rescale(n number, scale int8) (units int64, ok bool) {
	if scale >= n.scale {
		return multiply(n.units, powersOfTen[scale-n.scale])
	}
	unit := powersOfTen[n.scale-scale]
	return n.units/unit + n.units%unit*2/unit, true
}

// integer reads an argument that must be whole. It reports false for NULL and after a failure.
func (m *machine) integer(at int32, v *value) (int64, bool) {
	n := m.toInt(at, v)
	if n.kind == record.Null {
		return 0, false
	}
	if v.Kind != record.Int && m.compareNumbers(m.number(at, v, &m.left), n) != equal {
		m.mismatch(at, v, "a whole number")
		return 0, false
	}
	return n.units, true
}
