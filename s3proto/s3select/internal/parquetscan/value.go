package parquetscan

import (
	"math"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/cockroachdb/apd/v3"
	"github.com/parquet-go/parquet-go/format"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	secondsPerDay   = 86400
	julianDayOf1970 = 2440588
	maxDecimalBytes = 32
)

func (n *node) signed(bits uint64) int64 {
	if n.physical == format.Int32 {
		return int64(int32(bits))
	}
	return int64(bits)
}

// convert sets v to what s means. A decimal is kept in digits.
func (n *node) convert(v *record.Value, s stored, digits *apd.Decimal) error {
	switch n.physical {
	case format.Boolean:
		v.Kind, v.Int = record.Bool, int64(s.bits&1)
	case format.Int32, format.Int64:
		n.convertInteger(v, s.bits, digits)
	case format.Int96:
		return n.convertInt96(v, s)
	case format.Float:
		v.Kind, v.Float = record.Float, widen(math.Float32frombits(uint32(s.bits)))
	case format.Double:
		v.Kind, v.Float = record.Float, math.Float64frombits(s.bits)
	default:
		return n.convertBytes(v, s.bytes, digits)
	}
	return nil
}

// convertInt96 refuses a day before the Julian count begins, which is what writers leave when a far date overflows.
func (n *node) convertInt96(v *record.Value, s stored) error {
	day := int64(int32(littleEndian(s.bytes[8:])))
	if day < 0 {
		return record.Refuse("UnsupportedParquetType", "An INT96 timestamp of the Parquet column %q is out of range.", n.path())
	}
	v.Kind, v.Time = record.Timestamp, time.Unix((day-julianDayOf1970)*secondsPerDay, int64(s.bits)).UTC()
	return nil
}

// widen goes by way of the shortest digits, so that a FLOAT written as 1.1 prints as and equals 1.1.
func widen(f float32) float64 {
	var buf [32]byte
	wide, err := strconv.ParseFloat(string(strconv.AppendFloat(buf[:0], float64(f), 'e', -1, 32)), 64)
	if err != nil {
		return float64(f)
	}
	return wide
}

func (n *node) convertInteger(v *record.Value, bits uint64, digits *apd.Decimal) {
	i := n.signed(bits)
	switch n.meaning {
	case asUnsigned:
		if n.physical == format.Int32 {
			i = int64(uint32(bits))
		}
		if v.Kind, v.Int = record.Int, i; i < 0 {
			digits.SetInt64(0).Coeff.SetUint64(bits)
			v.Kind, v.Decimal = record.Decimal, digits
		}
	case asDecimal:
		v.Kind, v.Decimal = record.Decimal, digits.SetFinite(i, int32(-n.scale))
	case asDate:
		v.Kind, v.Time = record.Timestamp, time.Unix(i*secondsPerDay, 0).UTC()
	case asMillis:
		v.Kind, v.Time = record.Timestamp, time.UnixMilli(i).UTC()
	case asMicros:
		v.Kind, v.Time = record.Timestamp, time.UnixMicro(i).UTC()
	case asNanos:
		v.Kind, v.Time = record.Timestamp, time.Unix(0, i).UTC()
	default:
		v.Kind, v.Int = record.Int, i
	}
}

func (n *node) convertBytes(v *record.Value, b []byte, digits *apd.Decimal) error {
	switch {
	case len(b) > record.MaxBytes:
		return record.Refuse("OverMaxRecordSize", "A value of the Parquet column %q is larger than 1 MiB.", n.path())
	case n.meaning == asDecimal:
		if len(b) == 0 || len(b) > maxDecimalBytes {
			return record.Refuse("UnsupportedParquetType", "A decimal of the Parquet column %q has %d bytes; Select reads 1 to %d.", n.path(), len(b), maxDecimalBytes)
		}
		setTwosComplement(digits, b, int32(-n.scale))
		v.Kind, v.Decimal = record.Decimal, digits
	case !utf8.Valid(b):
		return record.Refuse("InvalidTextEncoding", "The Parquet column %q holds bytes that are not UTF-8: binary data, or text in a legacy code page.", n.path())
	default:
		v.Kind, v.Bytes = record.String, b
	}
	return nil
}

func setTwosComplement(d *apd.Decimal, bigEndian []byte, exponent int32) {
	var buf [maxDecimalBytes]byte
	magnitude := buf[:copy(buf[:], bigEndian)]
	d.Form, d.Exponent, d.Negative = apd.Finite, exponent, bigEndian[0] >= 0x80
	if d.Negative {
		carry := 1
		for i := len(magnitude) - 1; i >= 0; i-- {
			carry += int(^magnitude[i])
			magnitude[i], carry = byte(carry), carry>>8
		}
	}
	d.Coeff.SetBytes(magnitude)
}

// isNull reports whether a group is null in the current row. Any of its columns can tell.
func (n *node) isNull() bool {
	leaf := n
	for len(leaf.children) > 0 {
		leaf = leaf.children[0]
	}
	return leaf.column != nil && leaf.column.defined < n.level
}

// appendJSON appends the node's value in the current row. It stops early once b is longer than limit.
func (n *node) appendJSON(b []byte, limit int) []byte {
	if n.isNull() {
		return append(b, "null"...)
	}
	if n.column != nil {
		return appendScalar(b, &n.column.value)
	}
	b = append(b, '{')
	for i, child := range n.children {
		if len(b) > limit {
			break
		}
		if i > 0 {
			b = append(b, ',')
		}
		b = child.appendJSON(append(appendString(b, child.name), ':'), limit)
	}
	return append(b, '}')
}

func appendScalar(b []byte, v *record.Value) []byte {
	switch v.Kind {
	case record.Bool:
		return strconv.AppendBool(b, v.Int != 0)
	case record.Int:
		return strconv.AppendInt(b, v.Int, 10)
	case record.Float:
		if math.IsNaN(v.Float) || math.IsInf(v.Float, 0) {
			return append(strconv.AppendFloat(append(b, '"'), v.Float, 'g', -1, 64), '"') // JSON has no such number.
		}
		return strconv.AppendFloat(b, v.Float, 'g', -1, 64)
	case record.Decimal:
		return v.Decimal.Append(b, 'f')
	case record.Timestamp:
		return append(v.Time.AppendFormat(append(b, '"'), time.RFC3339Nano), '"')
	}
	return appendString(b, v.Bytes)
}

func appendString(b, s []byte) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	for _, c := range s {
		switch {
		case c == '"', c == '\\':
			b = append(b, '\\', c)
		case c < ' ':
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}
