package csvscan

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// bind finds the field of each column, and readies the fast path for them.
func (r *reader) bind(needs record.Needs) error {
	if len(needs.From) > 1 || len(needs.From) == 1 && !needs.From[0].Wildcard {
		return record.Refuse("InvalidKeyPath", "CSV has no nested values, so no path can follow S3Object.")
	}
	r.want = 0
	for _, c := range needs.Columns {
		field, err := r.find(c)
		if err != nil {
			return err
		}
		r.columns = append(r.columns, field)
		r.want = max(r.want, field+1)
	}
	if needs.All {
		r.want = maxFields + 1
	}
	if r.marks != nil {
		r.cuts = make([]int32, r.want+2)
	}
	return nil
}

func (r *reader) find(c record.Column) (int, error) {
	if len(c.Path) != 1 || c.Path[0].IsIndex {
		return 0, record.Refuse("InvalidKeyPath", "The path at %s does not name a CSV column. Use one name, or _1, _2 and so on.", c.Where)
	}
	step := c.Path[0]
	digits, positional := strings.CutPrefix(step.Name, "_")
	positional = positional && digits != "" && strings.Trim(digits, "0123456789") == ""
	if positional && (!step.Quoted || r.header != "USE") {
		n, err := strconv.Atoi(digits)
		if err != nil || n < 1 || n > maxFields {
			return 0, record.Refuse("InvalidColumnIndex", "The column %.80s at %s is not between _1 and _%d.", step.Name, c.Where, maxFields)
		}
		return n - 1, nil
	}
	if r.header != "USE" {
		return 0, record.Refuse("MissingHeaders",
			"The column %.80q at %s needs FileHeaderInfo USE. Without it the columns are _1, _2 and so on.", step.Name, c.Where)
	}
	if r.width == 0 {
		return 0, nil // an empty object has no records that could lack the column
	}
	return r.findName(step, c.Where)
}

func (r *reader) findName(step record.Step, where string) (int, error) {
	name, field := bytes.TrimSpace([]byte(step.Name)), -1
	for i, have := range r.names {
		if !bytes.Equal(have, name) && (step.Quoted || !bytes.EqualFold(have, name)) {
			continue
		}
		if field >= 0 {
			return 0, record.Refuse("AmbiguousFieldName", "The name %.80q at %s fits both _%d (%.80q) and _%d (%.80q) of the header on %s.",
				step.Name, where, field+1, r.names[field], i+1, have, r.Where())
		}
		field = i
	}
	if field < 0 {
		return 0, record.Refuse("MissingHeaders", "The column %.80q at %s is not in the header on %s. The columns found are %s.",
			step.Name, where, r.Where(), listNames(r.names))
	}
	return field, nil
}

// listNames quotes names for a message of bounded length.
func listNames(names [][]byte) string {
	const mostBytes = 1000
	var list []byte
	for i, name := range names {
		if len(list) > mostBytes {
			return fmt.Sprintf("%s and %d more", list, len(names)-i)
		}
		if i > 0 {
			list = append(list, ", "...)
		}
		list = fmt.Appendf(list, "%.80q", name)
	}
	return string(list)
}
