package rules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/penstock/penstock/hwprofiles/textfile"
)

// MaxFileBytes is the size of the largest file that Parse reads.
const MaxFileBytes = 128 << 10

// value is a TOML value with its line, which the library's decoder drops.
type value struct {
	kind   unstable.Kind // Tables of either spelling are Table, and lists Array.
	line   int
	key    string // Within its table.
	text   string // Of a string, number or boolean.
	items  []*value
	fields map[string]*value
}

// field returns the named item of a table, adding an empty table if need be.
func (v *value) field(key string, line int) *value {
	if v.fields[key] == nil {
		if v.fields == nil {
			v.fields = map[string]*value{}
		}
		v.fields[key] = &value{kind: unstable.Table, line: line, key: key}
		v.items = append(v.items, v.fields[key])
	}
	return v.fields[key]
}

// list returns the items of a list, or else the value as a list of one.
func (v *value) list() []*value {
	if v.kind == unstable.Array {
		return v.items
	}
	return []*value{v}
}

func readDocument(data []byte) (*value, error) {
	if len(data) > MaxFileBytes {
		return nil, Problems{{1, fmt.Sprintf("the file is larger than %d KiB; is it the policy file?", MaxFileBytes>>10)}}
	}
	text, err := textfile.Clean(data)
	if err != nil {
		return nil, Problems{{1, err.Error()}}
	}
	var lines lineEnds
	for i, c := range text {
		if c == '\n' {
			lines = append(lines, uint32(i))
		}
	}
	// The decoder judges the syntax, so that the tree need not.
	if err := toml.Unmarshal(text, new(map[string]any)); err != nil {
		return nil, Problems{syntaxProblem(text, err)}
	}
	root := &value{kind: unstable.Table, line: 1}
	table := root
	var parser unstable.Parser
	for parser.Reset(text); parser.NextExpression(); {
		switch expression := parser.Expression(); expression.Kind {
		case unstable.KeyValue:
			lines.fill(lines.descend(table, expression), expression.Value())
		case unstable.ArrayTable:
			list := lines.descend(root, expression)
			first := expression.Key()
			first.Next()
			table = &value{kind: unstable.Table, key: list.key, line: lines.of(first.Node())}
			list.kind, list.items = unstable.Array, append(list.items, table)
		default:
			table = lines.descend(root, expression)
		}
	}
	return root, nil
}

// lineEnds holds the offset of every newline.
type lineEnds []uint32

func (l lineEnds) of(node *unstable.Node) int {
	before, _ := slices.BinarySearch(l, node.Raw.Offset)
	return before + 1
}

// descend follows an expression's dotted key. A list of tables on the way
// stands for its last one.
func (l lineEnds) descend(v *value, expression *unstable.Node) *value {
	for parts := expression.Key(); parts.Next(); {
		if v.kind == unstable.Array && len(v.items) > 0 {
			v = v.items[len(v.items)-1]
		}
		v = v.field(string(parts.Node().Data), l.of(parts.Node()))
	}
	return v
}

func (l lineEnds) fill(v *value, node *unstable.Node) {
	switch node.Kind {
	case unstable.InlineTable:
		v.kind = unstable.Table
		for pairs := node.Children(); pairs.Next(); {
			l.fill(l.descend(v, pairs.Node()), pairs.Node().Value())
		}
	case unstable.Array:
		v.kind = unstable.Array
		for items := node.Children(); items.Next(); {
			item := &value{key: v.key, line: max(v.line, l.of(items.Node()))}
			l.fill(item, items.Node())
			v.items = append(v.items, item)
		}
	default:
		v.kind, v.text = node.Kind, string(node.Data)
	}
}

func syntaxProblem(text []byte, err error) Problem {
	line, suspect := textfile.LocateTOML(text, err)
	hint := `text goes in quotes, as in from = "30d", and each rule starts with [[rule]]`
	if suspect != 0 {
		hint = fmt.Sprintf("the line has the character %U; outside text, use plain spaces and straight quotes", suspect)
	}
	reason := fmt.Sprintf("%.200q", strings.TrimPrefix(err.Error(), "toml: "))
	return Problem{line, fmt.Sprintf("not valid TOML: %s (%s)", reason[1:len(reason)-1], hint)}
}
