package parquetscan

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxSchemaNodes = 10_000
	maxSchemaDepth = 64
	maxNameBytes   = 1024
	maxScale       = 76
)

// meaning is what a logical type makes of a physical one.
type meaning uint8

const (
	asStored meaning = iota
	asUnsigned
	asDecimal
	asDate
	asMillis
	asMicros
	asNanos
)

// node is a column or a group of the schema.
type node struct {
	name        []byte
	parent      *node
	children    []*node
	childCount  int64
	optional    bool
	level       uint64      // the definition level at which it has a value
	physical    format.Type // -1 for a group
	widthBytes  uint64      // of a value, if that is fixed
	meaning     meaning
	scale       int64
	unsupported string  // the type for which a query may not read it
	ordered     bool    // its min_value and max_value follow its type's order
	column      *column // if the query reads it
}

func (n *node) parse(in *input, checked []byte) error {
	var e format.SchemaElement
	var present struct {
		LogicalType thrift.Null[struct{}] `thrift:"10,optional"` // The library drops one that it does not know.
	}
	if !in.structs.decode(checked, &e) || !in.structs.decode(checked, &present) || e.Type.V < 0 || e.NumChildren.V < 0 {
		return damaged("its schema cannot be decoded")
	}
	if err := resize(in, &n.name, int64(min(len(e.Name), maxNameBytes+1))); err != nil {
		return err
	}
	copy(n.name, e.Name)
	n.physical, n.widthBytes, n.childCount, n.scale = e.Type.V, uint64(e.TypeLength.V), int64(e.NumChildren.V), int64(e.Scale.V)
	n.setConvertedType(e.ConvertedType.V)
	if present.LogicalType.Valid {
		n.setLogicalType(e.LogicalType.Value)
	}
	n.optional = e.RepetitionType.V == format.Optional
	if e.RepetitionType.V == format.Repeated && n.unsupported == "" {
		n.unsupported = "LIST"
	}
	if n.childCount > 0 || !e.Type.Valid {
		n.physical = -1
	}
	switch n.physical {
	case format.Boolean:
		n.widthBytes = 1
	case format.Int32, format.Float:
		n.widthBytes = 4
	case format.Int64, format.Double:
		n.widthBytes = 8
	case format.Int96:
		n.widthBytes = 12
	case format.ByteArray:
		n.widthBytes = 0
	case format.FixedLenByteArray:
		if e.TypeLength.V > record.MaxBytes {
			n.unsupported = "FIXED_LEN_BYTE_ARRAY of over 1 MiB"
		}
	}
	if n.meaning == asDecimal && n.scale > maxScale {
		n.unsupported = fmt.Sprintf("DECIMAL with over %d places", maxScale)
	}
	return nil
}

func (n *node) setConvertedType(converted deprecated.ConvertedType) {
	switch converted {
	case deprecated.Map, deprecated.MapKeyValue:
		n.unsupported = "MAP"
	case deprecated.List:
		n.unsupported = "LIST"
	case deprecated.Decimal:
		n.meaning = asDecimal
	case deprecated.Date:
		n.meaning = asDate
	case deprecated.TimeMillis, deprecated.TimeMicros:
		n.unsupported = "TIME"
	case deprecated.TimestampMillis:
		n.meaning = asMillis
	case deprecated.TimestampMicros:
		n.meaning = asMicros
	case deprecated.Uint8, deprecated.Uint16, deprecated.Uint32, deprecated.Uint64:
		n.meaning = asUnsigned
	case deprecated.Json:
		n.unsupported = "JSON"
	case deprecated.Bson:
		n.unsupported = "BSON"
	case deprecated.Interval:
		n.unsupported = "INTERVAL"
	}
}

func (n *node) setLogicalType(logical format.LogicalTypeValue) {
	switch t := logical.(type) {
	case *format.StringType, *format.EnumType, *format.NullType:
	case *format.DecimalType:
		n.meaning, n.scale = asDecimal, int64(t.Scale)
	case *format.DateType:
		n.meaning = asDate
	case *format.IntType:
		if !t.IsSigned {
			n.meaning = asUnsigned
		}
	case *format.TimestampType:
		switch t.Unit.Value.(type) {
		case *format.MilliSeconds:
			n.meaning = asMillis
		case *format.MicroSeconds:
			n.meaning = asMicros
		case *format.NanoSeconds:
			n.meaning = asNanos
		default:
			n.unsupported = "TIMESTAMP of an unknown unit"
		}
	case *format.GeometryType: // Its String would copy a text of any length.
		n.unsupported = "GEOMETRY"
	case *format.GeographyType:
		n.unsupported = "GEOGRAPHY"
	case *format.TimeType:
		n.unsupported = "TIME"
	case nil:
		n.unsupported = cmp.Or(n.unsupported, "of a later Parquet version")
	default:
		n.unsupported = t.String()
	}
}

// parseSchema builds the tree from its depth-first list, and returns its root and its columns.
func parseSchema(in *input, t *walker) (root *node, leaves []*node, err error) {
	var open *node
	depth := 0
	for i := range t.items {
		n := &node{parent: open}
		if err := n.parse(in, t.checkedStruct()); err != nil {
			return nil, nil, err
		}
		if i >= maxSchemaNodes || depth > maxSchemaDepth || len(n.name) > maxNameBytes {
			return nil, nil, record.Refuse("ParquetParsingError", "The Parquet schema is past a limit: %d fields, %d levels, or %d bytes in a name.",
				maxSchemaNodes, maxSchemaDepth, maxNameBytes)
		}
		switch {
		case i == 0:
			root, n.physical, n.unsupported = n, -1, ""
		case open == nil:
			return nil, nil, damaged("its schema has fields outside the root")
		default:
			open.children = append(open.children, n)
			if n.level = open.level; n.optional {
				n.level++
			}
		}
		if n.physical >= 0 {
			leaves = append(leaves, n)
		}
		open, depth = n, depth+1
		for open != nil && int64(len(open.children)) == open.childCount {
			open, depth = open.parent, depth-1
		}
	}
	if root == nil || open != nil {
		return nil, nil, damaged("its schema is incomplete")
	}
	return root, leaves, nil
}

func (n *node) path() string {
	if n.parent == nil || n.parent.parent == nil {
		return string(n.name)
	}
	return n.parent.path() + "." + string(n.name)
}

func (n *node) checkSupported() error {
	if n.unsupported == "" {
		return nil
	}
	return record.Refuse("UnsupportedParquetType", "The Parquet column %q has the type %s, which Select cannot read. Name other columns in the query.", n.path(), n.unsupported)
}

// find follows a query's path from the root.
func (n *node) find(c record.Column) (*node, error) {
	for _, step := range c.Path {
		var found *node
		for _, child := range n.children {
			name := string(child.name)
			if step.IsIndex || name != step.Name && (step.Quoted || !strings.EqualFold(name, step.Name)) {
				continue
			}
			if found != nil {
				return nil, record.Refuse("AmbiguousFieldName", "The name at %s matches both %q and %q. Put it in double quotes to match by case.", c.Where, found.path(), child.path())
			}
			found = child
		}
		if found == nil {
			return nil, n.unknown(step, c.Where)
		}
		if err := found.checkSupported(); err != nil {
			return nil, err
		}
		n = found
	}
	return n, nil
}

func (n *node) unknown(step record.Step, where string) error {
	const code, maxListed = "EvaluatorBindingDoesNotExist", 50
	if step.IsIndex {
		step.Name = fmt.Sprintf("[%d]", step.Index)
	}
	if n.physical >= 0 {
		return record.Refuse(code, "The Parquet column %q is not a group, so it has no %q (%s).", n.path(), step.Name, where)
	}
	var names []string
	for _, child := range n.children[:min(len(n.children), maxListed)] {
		names = append(names, fmt.Sprintf("%.100q", child.path()))
	}
	if more := len(n.children) - maxListed; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	return record.Refuse(code, "There is no column %q (%s). The columns are %s.", step.Name, where, strings.Join(names, ", "))
}

// wellTyped reports whether a column's logical type fits its physical one.
func (n *node) wellTyped() bool {
	if n.physical > format.FixedLenByteArray || n.physical == format.FixedLenByteArray && (n.widthBytes == 0 || n.widthBytes > record.MaxBytes) {
		return false
	}
	switch n.meaning {
	case asStored:
		return true
	case asDecimal:
		return (n.isInteger() || n.physical >= format.ByteArray) && n.scale >= 0
	}
	return n.isInteger()
}

func (n *node) isInteger() bool { return n.physical == format.Int32 || n.physical == format.Int64 }
