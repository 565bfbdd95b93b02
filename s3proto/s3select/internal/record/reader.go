package record

// MaxBytes is the most that a record of the input or of the result may have.
const MaxBytes = 1 << 20

// Step is one step of a path: a name, an index or a wildcard.
type Step struct {
	// Name matches whatever its case, unless it was Quoted. In CSV an unquoted _N is the Nth field.
	Name   string
	Quoted bool
	// Index counts from 0, if IsIndex is set.
	Index   int
	IsIndex bool
	// Wildcard is [*] or .*, and occurs only in Needs.From.
	Wildcard bool
}

// Column is a path that a query reads, less the table's name or alias.
type Column struct {
	// Path is empty for the record itself, as in SELECT s FROM S3Object[*].numbers[*] s.
	Path []Step
	// Where is its first place in the query, such as "line 1, column 8".
	Where string
}

// Range is what statistics say of a column in a run of records. Min and Max are
// Missing if they are not known. They bound the values, but need not be among them.
type Range struct {
	Min, Max Value
	// NoNulls and AllNulls are false if that is not known.
	NoNulls, AllNulls bool
}

// Needs is what a query asks of a Reader.
type Needs struct {
	Columns []Column
	// All is set for SELECT *.
	All bool
	// From is the path after S3Object.
	From []Step
	// SkipMissing leaves out the missing record that stands for a path that leads nowhere.
	SkipMissing bool
	// MayMatch takes a Range for each of Columns. It is false only if no record within them passes WHERE.
	MayMatch func([]Range) bool
}

// Field is a named value.
type Field struct {
	Name []byte
	Value
}

// Reader yields an object's records. Faults of the input are *s3proto.Error values that
// name the place. An error of the source is returned so that errors.Is finds it.
type Reader interface {
	// Next fills row, which has a Value for each of Needs.Columns. It returns io.EOF at the end.
	Next(row []Value) error
	// Fields returns every field of the current record, if Needs.All is set. It is valid until Next.
	Fields() ([]Field, error)
	// Where names the current record for a message, such as "line 12" or "row 40".
	Where() string
}
