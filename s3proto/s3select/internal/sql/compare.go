package sql

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// ordering is how two values compare. An operator is the set of orderings that it accepts.
type ordering uint8

const (
	unordered ordering = 0
	less      ordering = 1
	equal     ordering = 2
	greater   ordering = 4
)

func orderingOf(sign int) ordering { return 1 << uint(sign+1) }

func orderingsOf(operator string) ordering {
	switch operator {
	case "<":
		return less
	case "<=":
		return less | equal
	case "=":
		return equal
	case ">=":
		return greater | equal
	case ">":
		return greater
	case "<>", "!=":
		return less | greater
	}
	return unordered
}

func (o ordering) mirrored() ordering { return o&equal | o&less<<2 | o&greater>>2 }

func (o ordering) within(accepted ordering) truth {
	if o == unordered {
		return unknown
	}
	return truthOf(o&accepted != 0)
}

// compare orders two values. If only equality is asked, less and greater both mean unequal.
func (m *machine) compare(at int32, a, b *value, onlyEquality bool) ordering {
	switch {
	case a.IsNull() || b.IsNull():
		return unordered
	case a.Kind == record.Text && b.Kind == record.Text:
		return m.compareTexts(at, a, b, onlyEquality)
	case onlyEquality && unlike(a, b):
		return less
	case isString(a) && isString(b), onlyEquality && a.Kind == record.Nested && b.Kind == record.Nested:
		return orderingOf(bytes.Compare(a.Bytes, b.Bytes))
	case isNumber(a) || isNumber(b):
		return m.compareNumbers(m.number(at, a, &m.left), m.number(at, b, &m.right))
	case a.Kind == record.Timestamp || b.Kind == record.Timestamp:
		x, okX := m.timestamp(at, a)
		if y, okY := m.timestamp(at, b); okX && okY {
			return orderingOf(x.Compare(y))
		}
	case a.Kind == record.Bool || b.Kind == record.Bool:
		if x, y := m.truth(at, a), m.truth(at, b); x != unknown && y != unknown {
			return orderingOf(cmp.Compare(x, y))
		}
	default:
		m.fail(at, "InvalidDataType", "%s cannot be compared with %s", show(a), show(b))
	}
	return unordered
}

// unlike reports whether two values have types that are never equal. A string can still
// stand for a timestamp, since JSON has no other way to write one.
func unlike(a, b *value) bool {
	switch {
	case a.Kind == b.Kind, a.IsNull(), b.IsNull(), isNumber(a) && isNumber(b):
		return false
	case a.Kind == record.Nested, b.Kind == record.Nested:
		return true
	case isUntyped(a), isUntyped(b):
		return false
	case a.Kind == record.String:
		return b.Kind != record.Timestamp
	case b.Kind == record.String:
		return a.Kind != record.Timestamp
	}
	return true
}

// isUntyped reports whether v takes the type of what it meets.
func isUntyped(v *value) bool { return v.Kind == record.Text || v.Kind == record.String && v.Computed }

// compareTexts orders two CSV fields by what both are: numbers, timestamps or else strings.
func (m *machine) compareTexts(at int32, a, b *value, onlyEquality bool) ordering {
	x, y := m.parseNumber(a.Bytes, &m.left), m.parseNumber(b.Bytes, &m.right)
	switch isX, isY := x.kind != record.Null, y.kind != record.Null; {
	case isX && isY:
		return m.compareNumbers(x, y)
	case isX != isY && !onlyEquality:
		if !isBlank(a) && !isBlank(b) {
			m.fail(at, "CastFailed", "Only one of %s and %s is a number; use CAST to say how they are ordered", show(a), show(b))
		}
		return unordered
	}
	if s, ok := m.parseTimestamp(a.Bytes); ok {
		if t, ok := m.parseTimestamp(b.Bytes); ok {
			return orderingOf(s.Compare(t))
		}
		if !onlyEquality && isBlank(b) {
			return unordered
		}
	} else if !onlyEquality && isBlank(a) {
		if _, ok := m.parseTimestamp(b.Bytes); ok {
			return unordered
		}
	}
	return orderingOf(bytes.Compare(a.Bytes, b.Bytes))
}

func (p *parser) comparison(at int32, accepted ordering, left, right *node) *node {
	if left.constant != nil {
		left, right, accepted = right, left, accepted.mirrored()
	}
	m, onlyEquality := p.m, accepted == equal || accepted == less|greater
	var eval evaluator
	if right.constant != nil && isNumber(right.constant) {
		limit := m.number(at, right.constant, nil)
		eval = func(row []value) *value {
			v := left.eval(row)
			if onlyEquality && unlike(v, right.constant) {
				return &m.truths[less.within(accepted)]
			}
			return &m.truths[m.compareNumbers(m.number(at, v, &m.left), limit).within(accepted)]
		}
	} else {
		eval = func(row []value) *value {
			return &m.truths[m.compare(at, left.eval(row), right.eval(row), onlyEquality).within(accepted)]
		}
	}
	n := p.operation(at, eval, left, right)
	if left.column != nil && right.constant != nil {
		n.bound = func(ranges []record.Range) outcomes {
			return m.boundComparison(&ranges[left.column.index], accepted, right.constant)
		}
	}
	return n
}

// between evaluates its subject once: two comparisons would make nested ones exponential.
func (p *parser) between(at int32, subject, low, high *node) *node {
	m := p.m
	n := p.operation(at, func(row []value) *value {
		v := subject.eval(row)
		above := m.compare(at, v, low.eval(row), false).within(greater | equal)
		if above == no {
			return &m.truths[no]
		}
		if below := m.compare(at, v, high.eval(row), false).within(less | equal); below != yes {
			return &m.truths[below]
		}
		return &m.truths[above]
	}, subject, low, high)
	if subject.column != nil && low.constant != nil && high.constant != nil {
		n.bound = func(ranges []record.Range) outcomes {
			r := &ranges[subject.column.index]
			return m.boundComparison(r, greater|equal, low.constant).and(m.boundComparison(r, less|equal, high.constant))
		}
	}
	return n
}

func (p *parser) in(at int32, subject *node, items []*node) *node {
	m, set := p.m, p.m.newConstantSet(items)
	n := p.operation(at, func(row []value) *value {
		v := subject.eval(row)
		if t, ok := set.contains(m, at, v); ok {
			return &m.truths[t]
		}
		answer := no
		for _, item := range items {
			switch m.compare(at, v, item.eval(row), true).within(equal) {
			case yes:
				return &m.truths[yes]
			case unknown:
				answer = unknown
			case no:
			}
		}
		return &m.truths[answer]
	}, append(items, subject)...)
	if subject.column != nil && !slices.ContainsFunc(items, func(n *node) bool { return n.constant == nil }) {
		n.bound = func(ranges []record.Range) outcomes {
			o := outcomes{mayFail: true}
			for _, item := range items {
				o = o.or(m.boundComparison(&ranges[subject.column.index], equal, item.constant))
			}
			return o
		}
	}
	return n
}

// constantSet spares a scan of an IN list that is all strings or all short numbers.
type constantSet struct {
	strings map[string]bool
	numbers []number
}

func (m *machine) newConstantSet(items []*node) (set constantSet) {
	words := map[string]bool{}
	var numbers []number
	for _, item := range items {
		switch v := item.constant; {
		case v != nil && v.Kind == record.String && len(numbers) == 0:
			words[string(v.Bytes)] = true
		case v != nil && isNumber(v) && m.number(0, v, nil).isShort() && len(words) == 0:
			numbers = append(numbers, m.number(0, v, nil))
		default:
			return set
		}
	}
	slices.SortFunc(numbers, m.sign)
	return constantSet{words, numbers}
}

func (m *machine) sign(a, b number) int { return int(m.compareNumbers(a, b)>>1) - 1 }

func (s *constantSet) contains(m *machine, at int32, v *value) (t truth, ok bool) {
	if len(s.numbers) == 0 {
		if len(s.strings) == 0 || !isString(v) {
			return unknown, v.IsNull()
		}
		return truthOf(s.strings[string(v.Bytes)]), true
	}
	if unlike(v, &value{Kind: record.Int}) {
		return no, true
	}
	n := m.number(at, v, &m.right)
	if n.kind == record.Null || n.kind == record.Float && math.IsNaN(n.float()) {
		return unknown, true
	}
	_, found := slices.BinarySearchFunc(s.numbers, n, m.sign)
	return truthOf(found), true
}
