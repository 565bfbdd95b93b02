// Package sql parses and evaluates the SQL of S3 Select.
package sql

import (
	"time"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

type Query struct{}

func Parse(text string, now time.Time) (*Query, error) {
	return nil, record.Refuse("UnsupportedSyntax", "SQL is not supported yet.")
}
func (q *Query) Needs() record.Needs                                { return record.Needs{} }
func (q *Query) Limit() int64                                       { return -1 }
func (q *Query) Aggregates() bool                                   { return false }
func (q *Query) Match(row []record.Value) (bool, error)             { return false, nil }
func (q *Query) Project(row []record.Value) ([]record.Field, error) { return nil, nil }
func (q *Query) Accumulate(row []record.Value) error                { return nil }
func (q *Query) Totals() ([]record.Field, error)                    { return nil, nil }
func AppendText(dst []byte, v *record.Value) []byte                 { return dst }
