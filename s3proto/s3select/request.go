// Package s3select answers SelectObjectContent: it runs one SQL statement over
// a CSV, JSON or Parquet object, and writes the result as Amazon's event stream.
// It knows nothing of where the object is stored.
package s3select

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"strings"
	"time"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/csvscan"
	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
	"github.com/penstock/penstock/s3proto/s3select/internal/sql"
)

// MaxRequestBytes bounds a request's document. It has room for the longest
// statement with every character escaped.
const MaxRequestBytes = 2 << 20

type request struct {
	XMLName        xml.Name
	Expression     string
	ExpressionType string
	Progress       bool    `xml:"RequestProgress>Enabled"`
	Input          *input  `xml:"InputSerialization"`
	Output         *output `xml:"OutputSerialization"`
	ScanRange      *struct{ Start, End *int64 }
}

type input struct {
	CompressionType string
	CSV             *csvInput
	JSON            *struct{ Type string }
	Parquet         *struct{}
	// StorageGRID's example spells it so.
	LoudParquet *struct{} `xml:"PARQUET"`
}

type csvInput struct {
	csvMarks
	FileHeaderInfo             string
	AllowQuotedRecordDelimiter bool
	// GivenComments tells an empty element from an absent one. Comments has its
	// text for Go callers, who reach these fields through Query.
	GivenComments *mark `xml:"Comments"`
	Comments      mark  `xml:"-"`
}

type csvMarks struct{ FieldDelimiter, RecordDelimiter, QuoteCharacter, QuoteEscapeCharacter mark }

type output struct {
	CSV *struct {
		csvMarks
		QuoteFields string
	}
	JSON *struct{ RecordDelimiter mark }
}

// mark is a delimiter or a quote. StorageGRID's example writes them with backslashes.
type mark string

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *mark) UnmarshalText(text []byte) error {
	spelled := map[string]string{`\t`: "\t", `\n`: "\n", `\r`: "\r", `\r\n`: "\r\n", `\\`: `\`}
	*m = mark(cmp.Or(spelled[string(text)], string(text)))
	return nil
}

// Query is a request that is ready to run, once.
type Query struct {
	request
	statement    *sql.Query
	format       format
	workingBytes int64
}

// Parse checks a SelectObjectContentRequest document and its SQL. UTCNOW() is
// now. Every error is an *s3proto.Error.
func Parse(document []byte, now time.Time) (q *Query, err error) {
	const maxElements = 64
	q = &Query{workingBytes: WorkingBytes(document)}
	if err := s3proto.DecodeStrictXML(keepCarriageReturns(document), s3proto.XMLLimits{Elements: maxElements, LongText: true}, &q.request); err != nil {
		return nil, err
	}
	if err := q.check(); err != nil {
		return nil, err
	}
	if q.format, err = newFormat(q.Output); err != nil {
		return nil, err
	}
	if q.statement, err = sql.Parse(q.Expression, now); err != nil {
		return nil, err
	}
	return q, nil
}

// keepCarriageReturns escapes those in a RecordDelimiter. boto3 sends them bare,
// and an XML parser must turn such into line feeds.
func keepCarriageReturns(document []byte) []byte {
	const open = "<RecordDelimiter>"
	return bytes.ReplaceAll(document, []byte(open+"\r"), []byte(open+"&#13;"))
}

func (r *request) check() error {
	switch name := r.XMLName.Local; {
	case name != "SelectObjectContentRequest" && name != "SelectRequest":
		return s3proto.ErrMalformedXML.WithMessage("The document must be a SelectObjectContentRequest.")
	case r.Expression == "" || r.ExpressionType == "" || r.Input == nil || r.Output == nil:
		return record.Refuse("MissingRequiredParameter", "The request needs Expression, ExpressionType, InputSerialization and OutputSerialization.")
	case !strings.EqualFold(r.ExpressionType, "SQL"):
		return record.Refuse("InvalidExpressionType", "ExpressionType must be SQL.")
	}
	if err := r.Input.check(); err != nil {
		return err
	}
	return r.checkScanRange()
}

// check also fills in the defaults, and puts the choices in upper case.
func (in *input) check() error {
	in.Parquet = cmp.Or(in.Parquet, in.LoudParquet)
	if in.CSV != nil && in.CSV.GivenComments != nil {
		in.CSV.Comments = *in.CSV.GivenComments
	}
	switch formats := count(in.CSV != nil, in.JSON != nil, in.Parquet != nil); {
	case formats == 0:
		return record.Refuse("InvalidDataSource", "InputSerialization needs CSV, JSON or Parquet.")
	case formats > 1:
		return record.Refuse("ObjectSerializationConflict", "InputSerialization names more than one format.")
	case !choose(&in.CompressionType, "NONE", "GZIP", "BZIP2"):
		return record.Refuse("InvalidCompressionFormat", "CompressionType must be NONE, GZIP or BZIP2.")
	case in.Parquet != nil && in.CompressionType == "BZIP2":
		return record.Refuse("InvalidCompressionFormat", "A Parquet object cannot be compressed as a whole.")
	case in.JSON != nil && !choose(&in.JSON.Type, "DOCUMENT", "LINES"):
		return record.Refuse("InvalidJsonType", "The JSON Type must be DOCUMENT or LINES.")
	case in.CSV != nil && !choose(&in.CSV.FileHeaderInfo, "NONE", "IGNORE", "USE"):
		return record.Refuse("InvalidFileHeaderInfo", "FileHeaderInfo must be NONE, IGNORE or USE.")
	}
	return nil
}

func (r *request) checkScanRange() error {
	span, in := r.ScanRange, r.Input
	switch {
	case span == nil:
	case span.Start == nil && span.End == nil:
		return record.Refuse("InvalidScanRange", "ScanRange needs a Start, an End or both.")
	case span.Start != nil && *span.Start < 0, span.End != nil && *span.End < 0,
		span.Start != nil && span.End != nil && *span.Start > *span.End:
		return record.Refuse("InvalidScanRange", "ScanRange cannot be negative, or start after its end.")
	case in.Parquet == nil && in.CompressionType != "NONE":
		return record.Refuse("UnsupportedScanRangeInput", "ScanRange needs an object that is not compressed.")
	case in.CSV != nil && in.CSV.AllowQuotedRecordDelimiter:
		return record.Refuse("UnsupportedScanRangeInput", "ScanRange cannot be used with AllowQuotedRecordDelimiter.")
	case in.JSON != nil && in.JSON.Type != "LINES":
		return record.Refuse("UnsupportedScanRangeInput", "ScanRange needs JSON of the type LINES.")
	}
	return nil
}

// textOptions places the scan range in an object. An End alone counts from the object's end.
func (r *request) textOptions(sizeBytes int64) plaintext.Options {
	o := plaintext.Options{Compression: r.Input.CompressionType, End: -1}
	switch span := r.ScanRange; {
	case span == nil:
	case span.Start == nil:
		o.Start = max(sizeBytes-*span.End, 0)
	case span.End == nil:
		o.Start = *span.Start
	default:
		o.Start, o.End = *span.Start, *span.End
	}
	return o
}

func (in *csvInput) options() csvscan.Options {
	o := csvscan.Options{
		Header: in.FileHeaderInfo, FieldDelimiter: string(in.FieldDelimiter), RecordDelimiter: string(in.RecordDelimiter),
		Quote: string(in.QuoteCharacter), QuoteEscape: string(in.QuoteEscapeCharacter),
		AllowQuotedRecordDelimiter: in.AllowQuotedRecordDelimiter,
	}
	o.Comments, o.NoComments = string(in.Comments), in.GivenComments != nil && in.Comments == ""
	return o
}

// choose makes value the choice that it spells in any case, or the first if it is empty.
func choose(value *string, choices ...string) bool {
	given := cmp.Or(strings.TrimSpace(*value), choices[0])
	for _, choice := range choices {
		if strings.EqualFold(given, choice) {
			*value = choice
			return true
		}
	}
	return false
}

func count(conditions ...bool) (n int) {
	for _, holds := range conditions {
		if holds {
			n++
		}
	}
	return n
}
