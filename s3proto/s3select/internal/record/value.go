// Package record is what the readers of objects and the SQL engine share: values,
// the columns that a query names, and the Reader that fills them.
package record

import (
	"time"

	"github.com/cockroachdb/apd/v3"
)

// Kind is the type of a Value.
type Kind uint8

// The kinds of Value.
const (
	// Missing is a column that the record lacks. It acts as Null, but is left out of JSON output.
	Missing Kind = iota
	Null
	Bool
	Int
	Float
	Decimal
	String
	// Text is a CSV field: a string, which becomes a number, a bool or a timestamp where it meets one.
	Text
	Timestamp
	// Nested is a JSON object or array, as compact JSON.
	Nested
)

// Value is one datum. Only the field of its Kind has meaning. Bytes and Decimal
// belong to whoever made the Value, and are valid until its next record.
type Value struct {
	Kind Kind
	// Computed marks a String that a function has made, perhaps of a CSV field. Unlike a literal
	// or a stored string, it can equal the number or bool that it spells.
	Computed bool
	// Int is also a Bool, as 0 or 1.
	Int   int64
	Float float64
	// Bytes is a String, Text or Nested, in valid UTF-8.
	Bytes   []byte
	Decimal *apd.Decimal
	Time    time.Time
}

// IsNull reports whether v is Null or Missing.
func (v *Value) IsNull() bool { return v.Kind <= Null }
