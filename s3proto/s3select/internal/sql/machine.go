package sql

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxSQLBytes     = 256 << 10
	maxDepth        = 400
	maxTerms        = 1 << 16
	maxScratchBytes = 4 << 20
	maxQuotedBytes  = 60
)

type (
	value = record.Value
	// evaluator gives a result that the caller must not change, valid until its next call.
	evaluator func(row []value) *value
)

// node is a compiled expression.
type node struct {
	eval evaluator
	// constant is set if the value is the same for every row.
	constant *value
	// column is set if the expression is only a path.
	column *reference
	// bound, if set, judges a condition by statistics.
	bound     func([]record.Range) outcomes
	at, depth int32
}

// truth is a value of three-valued logic.
type truth uint8

const (
	no truth = iota
	yes
	unknown
)

func truthOf(b bool) truth {
	if b {
		return yes
	}
	return no
}

// machine is the state that a query's expressions share. An expression that fails
// leaves the first error here and yields NULL, which keeps error checks off the hot path.
type machine struct {
	text string
	err  error
	// scratch holds the strings made for the current row.
	scratch []byte
	// heldBytes is what MIN and MAX keep from row to row.
	heldBytes int
	// likeSteps bounds the work of LIKE on the current row.
	likeSteps int
	null      value
	truths    [3]value
	decimals  apd.Context
	// These hold decimals that do not fit 64 bits, for the length of one operation.
	left, right, wide apd.Decimal
	zones             map[int]*time.Location
	// cursor is the last place named, so that naming places in order takes linear time.
	cursor struct{ at, line, column int }
}

func (m *machine) reset() { m.err, m.scratch, m.likeSteps = nil, m.scratch[:0], 0 }

// place names an offset of the SQL text.
func (m *machine) place(at int32) string {
	c := &m.cursor
	if int(at) < c.at {
		c.at, c.line, c.column = 0, 0, 0
	}
	for _, r := range m.text[c.at:at] {
		c.column++
		if r == '\n' {
			c.line, c.column = c.line+1, 0
		}
	}
	c.at = int(at)
	return fmt.Sprintf("line %d, column %d", c.line+1, c.column+1)
}

func (m *machine) fail(at int32, code, format string, args ...any) *value {
	if m.err == nil {
		m.err = record.Refuse(code, "%s (SQL %s).", fmt.Sprintf(format, args...), m.place(at))
	}
	return &m.null
}

// mismatch fails because v is not what was wanted.
func (m *machine) mismatch(at int32, v *value, wanted string) *value {
	code := "InvalidDataType"
	if isString(v) {
		code = "CastFailed"
	}
	return m.fail(at, code, "The value %s is not %s", show(v), wanted)
}

func show(v *value) string {
	if isString(v) || v.Kind == record.Nested {
		return quote(string(v.Bytes[:min(len(v.Bytes), maxQuotedBytes+1)]))
	}
	return quote(string(AppendText(nil, v)))
}

func quote(s string) string {
	if len(s) > maxQuotedBytes {
		s = strings.ToValidUTF8(s[:maxQuotedBytes], "") + "..."
	}
	return strconv.Quote(s)
}

func isString(v *value) bool { return v.Kind == record.String || v.Kind == record.Text }
func isNumber(v *value) bool { return v.Kind >= record.Int && v.Kind <= record.Decimal }
func isBlank(v *value) bool  { return isString(v) && len(bytes.TrimSpace(v.Bytes)) == 0 }
func isDigit(c byte) bool    { return c-'0' <= 9 }

// truth reads v as a condition.
func (m *machine) truth(at int32, v *value) truth {
	if v.Kind == record.Bool {
		return truth(v.Int)
	}
	return m.truthOfOther(at, v)
}

func (m *machine) truthOfOther(at int32, v *value) truth {
	if v.IsNull() || isBlank(v) {
		return unknown
	}
	if isString(v) {
		switch s := bytes.TrimSpace(v.Bytes); {
		case bytes.EqualFold(s, []byte("true")), string(s) == "1":
			return yes
		case bytes.EqualFold(s, []byte("false")), string(s) == "0":
			return no
		}
	}
	m.mismatch(at, v, "true or false")
	return unknown
}

// str reads v as a string. It reports false for NULL and after a failure.
func (m *machine) str(at int32, v *value) ([]byte, bool) {
	if v.Kind == record.Nested || isString(v) {
		return v.Bytes, true
	}
	if v.IsNull() || m.err != nil {
		return nil, false
	}
	start := len(m.scratch)
	m.scratch = AppendText(m.scratch, v)
	return m.made(at, start)
}

// made returns the string appended to scratch since start, if it is within the limits.
func (m *machine) made(at int32, start int) ([]byte, bool) {
	switch {
	case len(m.scratch)-start > record.MaxBytes:
		m.fail(at, "OverMaxRecordSize", "A string would have more than %d bytes", record.MaxBytes)
	case len(m.scratch) > maxScratchBytes:
		m.fail(at, "OverMaxRecordSize", "The strings computed for one record have more than %d bytes", maxScratchBytes)
	default:
		return m.scratch[start:], true
	}
	m.scratch = m.scratch[:start]
	return nil, false
}

// result is where an expression keeps its value.
type result struct {
	value
	digits apd.Decimal
}

func (r *result) setString(s []byte, ok bool) *value {
	r.Kind, r.Computed, r.Bytes = record.String, true, s
	if !ok {
		r.Kind, r.Bytes = record.Null, nil
	}
	return &r.value
}

func (r *result) setInt(i int64) *value {
	r.Kind, r.Int = record.Int, i
	return &r.value
}

func (r *result) setTime(t time.Time) *value {
	r.Kind, r.Time = record.Timestamp, t
	return &r.value
}

func (r *result) setNumber(n number) *value {
	r.Kind = n.kind
	switch n.kind {
	case record.Float:
		r.Float = n.float()
	case record.Decimal:
		r.digits.Set(n.decimal(&r.digits))
		r.digits.Negative = r.digits.Negative && !r.digits.IsZero()
		r.Decimal = &r.digits
	default:
		r.Int = n.units
	}
	return &r.value
}

// keep copies v, so that it outlives its row.
func (r *result) keep(v *value) *value {
	buffer := r.Bytes[:0]
	r.value = value{Kind: v.Kind, Computed: v.Computed, Int: v.Int, Float: v.Float, Time: v.Time, Bytes: buffer}
	if v.Kind == record.Decimal {
		r.Decimal = r.digits.Set(v.Decimal)
	} else if isString(v) || v.Kind == record.Nested {
		r.Bytes = append(buffer, v.Bytes...)
	}
	return &r.value
}
