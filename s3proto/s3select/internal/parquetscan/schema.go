package parquetscan

import (
	"fmt"
	"strings"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxSchemaNodes = 10_000
	maxSchemaDepth = 64
	maxNameBytes   = 1024
	maxScale       = 76
)

// The physical types.
const (
	typeBool = iota
	typeInt32
	typeInt64
	typeInt96
	typeFloat
	typeDouble
	typeBytes
	typeFixed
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
	level       uint64 // the definition level at which it has a value
	physical    int64  // -1 for a group
	widthBytes  uint64 // of a value, if that is fixed
	meaning     meaning
	scale       int64
	unsupported string  // the type for which a query may not read it
	ordered     bool    // its min_value and max_value follow its type's order
	column      *column // if the query reads it
}

func (n *node) parse(t *thrift) {
	n.physical = -1
	repetition := int64(0)
	for id := range t.fields {
		switch id {
		case 1:
			n.physical = t.size()
		case 2:
			n.widthBytes = uint64(t.int())
		case 3:
			repetition = t.int()
		case 4:
			n.name = t.bytes()
		case 5:
			n.childCount = t.size()
		case 6:
			n.setConvertedType(t.int())
		case 7:
			n.scale = t.int()
		case 10:
			n.parseLogicalType(t)
		}
	}
	n.optional = repetition == 1
	if repetition == 2 && n.unsupported == "" {
		n.unsupported = "LIST"
	}
	if n.childCount > 0 {
		n.physical = -1
	}
	switch n.physical {
	case typeBool:
		n.widthBytes = 1
	case typeInt32, typeFloat:
		n.widthBytes = 4
	case typeInt64, typeDouble:
		n.widthBytes = 8
	case typeInt96:
		n.widthBytes = 12
	case typeBytes:
		n.widthBytes = 0
	}
}

func (n *node) setConvertedType(converted int64) {
	switch converted {
	case 1, 2:
		n.unsupported = "MAP"
	case 3:
		n.unsupported = "LIST"
	case 5:
		n.meaning = asDecimal
	case 6:
		n.meaning = asDate
	case 7, 8:
		n.unsupported = "TIME"
	case 9:
		n.meaning = asMillis
	case 10:
		n.meaning = asMicros
	case 11, 12, 13, 14:
		n.meaning = asUnsigned
	case 19:
		n.unsupported = "JSON"
	case 20:
		n.unsupported = "BSON"
	case 21:
		n.unsupported = "INTERVAL"
	}
}

func (n *node) parseLogicalType(t *thrift) {
	refused := [...]string{2: "MAP", 3: "LIST", 7: "TIME", 9: "INTERVAL", 12: "JSON", 13: "BSON",
		14: "UUID", 15: "FLOAT16", 16: "VARIANT", 17: "GEOMETRY", 18: "GEOGRAPHY"}
	for id := range t.fields {
		switch {
		case id < 0 || id >= int64(len(refused)):
			n.unsupported = fmt.Sprint("number ", id)
		case refused[id] != "":
			n.unsupported = refused[id]
		case id == 5:
			n.meaning = asDecimal
			for id := range t.fields {
				if id == 1 {
					n.scale = t.int()
				}
			}
		case id == 6:
			n.meaning = asDate
		case id == 8:
			n.parseTimestampType(t)
		case id == 10:
			for id := range t.fields {
				if id == 2 && t.typ == thriftFalse {
					n.meaning = asUnsigned
				}
			}
		}
	}
}

func (n *node) parseTimestampType(t *thrift) {
	for id := range t.fields {
		if id != 2 {
			continue
		}
		for unit := range t.fields {
			if unit < 1 || unit > 3 {
				t.fail()
			}
			n.meaning = asMillis + meaning(unit-1)
		}
	}
}

// parseSchema builds the tree from its depth-first list, and returns its root and its columns.
func parseSchema(t *thrift) (root *node, leaves []*node, err error) {
	var open *node
	depth := 0
	for i := range t.items {
		n := &node{parent: open}
		n.parse(t)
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
	if n.physical > typeFixed || n.physical == typeFixed && (n.widthBytes == 0 || n.widthBytes > record.MaxBytes) {
		return false
	}
	switch n.meaning {
	case asStored:
		return true
	case asDecimal:
		return (n.isInteger() || n.physical >= typeBytes) && n.scale >= 0 && n.scale <= maxScale
	}
	return n.isInteger()
}

func (n *node) isInteger() bool { return n.physical == typeInt32 || n.physical == typeInt64 }
