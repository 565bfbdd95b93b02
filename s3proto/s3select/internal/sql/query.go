// Package sql parses and evaluates the SQL of S3 Select, as docs/select-sql.md describes it.
// The parser builds closures that each own their result, so that a row allocates nothing.
package sql

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// Query is a parsed statement. It serves one goroutine. A row has a Value for each of
// Needs().Columns. The fields that a method returns are valid until the next call.
type Query struct {
	m          *machine
	needs      record.Needs
	limit      int64
	where      *node
	items      []*node
	fields     []record.Field
	aggregates []*aggregate
}

// Parse compiles a statement. UTCNOW() gives now.
func Parse(text string, now time.Time) (q *Query, err error) {
	if len(text) > maxSQLBytes {
		return nil, record.Refuse("ExpressionTooLong", "The SQL expression has %d bytes; the limit is %d.", len(text), maxSQLBytes)
	}
	m := &machine{text: strings.TrimPrefix(text, "\uFEFF"), null: value{Kind: record.Null}}
	m.truths = [3]value{no: {Kind: record.Bool}, yes: {Kind: record.Bool, Int: 1}, unknown: m.null}
	m.decimals = apd.Context{Precision: decimalDigits, Rounding: apd.RoundHalfEven,
		MaxExponent: maxExponent, MinExponent: -maxExponent, Traps: apd.DefaultTraps}
	p := &parser{m: m, q: &Query{m: m, limit: -1}, now: now.UTC()}
	defer func() {
		if r := recover(); r != nil {
			if _, ok := r.(refused); !ok {
				panic(r)
			}
			q, err = nil, m.err
		}
	}()
	p.statement()
	return p.q, nil
}

// Needs says what the query asks of a Reader.
func (q *Query) Needs() record.Needs {
	needs := q.needs
	needs.SkipMissing = q.Aggregates()
	needs.MayMatch = func(ranges []record.Range) bool {
		return q.where == nil || q.where.outcomes(ranges).mayHold
	}
	return needs
}

// Limit is the number after LIMIT, or -1.
func (q *Query) Limit() int64 { return q.limit }

// Aggregates reports whether the result comes from Accumulate and Totals, and not from Project.
func (q *Query) Aggregates() bool { return len(q.aggregates) > 0 }

// Match reports whether row passes WHERE.
func (q *Query) Match(row []record.Value) (bool, error) {
	if q.where == nil {
		return true, nil
	}
	q.m.reset()
	t := q.m.truth(q.where.at, q.where.eval(row))
	return t == yes && q.m.err == nil, q.m.err
}

// Project evaluates the SELECT list. It is not for SELECT *.
func (q *Query) Project(row []record.Value) ([]record.Field, error) {
	q.m.reset()
	for i, item := range q.items {
		q.fields[i].Value = *item.eval(row)
	}
	if q.m.err != nil {
		return nil, q.m.err
	}
	return q.fields, nil
}

// Accumulate adds row to the aggregates.
func (q *Query) Accumulate(row []record.Value) error {
	q.m.reset()
	for _, a := range q.aggregates {
		a.add(q.m, row)
	}
	return q.m.err
}

// Totals evaluates the SELECT list over the rows accumulated.
func (q *Query) Totals() ([]record.Field, error) { return q.Project(nil) }

// AppendText appends v as CSV output and CAST AS STRING show it. Finite numbers are valid JSON.
func AppendText(dst []byte, v *record.Value) []byte {
	switch v.Kind {
	case record.Missing, record.Null:
		return dst
	case record.Bool:
		return strconv.AppendBool(dst, v.Int != 0)
	case record.Int:
		return strconv.AppendInt(dst, v.Int, 10)
	case record.Float:
		if size := math.Abs(v.Float); size != 0 && (size < 1e-6 || size >= 1e21) {
			return strconv.AppendFloat(dst, v.Float, 'e', -1, 64)
		}
		return strconv.AppendFloat(dst, v.Float, 'f', -1, 64)
	case record.Decimal:
		return appendDecimal(dst, v.Decimal)
	case record.Timestamp:
		return v.Time.AppendFormat(dst, time.RFC3339Nano)
	default:
		return append(dst, v.Bytes...)
	}
}

func appendDecimal(dst []byte, d *apd.Decimal) []byte {
	switch {
	case d.IsZero() && d.Exponent >= 0:
		return append(dst, '0')
	case d.Exponent > decimalDigits || d.Exponent < -2*decimalDigits:
		return d.Append(dst, 'e')
	default:
		return d.Append(dst, 'f')
	}
}
