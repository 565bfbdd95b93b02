package sql

import (
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// outcomes is what a condition may give within some statistics. If neither is set, it is always NULL.
type outcomes struct{ mayHold, mayFail bool }

func (o outcomes) not() outcomes { return outcomes{o.mayFail, o.mayHold} }

func (o outcomes) and(other outcomes) outcomes {
	return outcomes{o.mayHold && other.mayHold, o.mayFail || other.mayFail}
}

func (o outcomes) or(other outcomes) outcomes { return o.not().and(other.not()).not() }

func (n *node) outcomes(ranges []record.Range) outcomes {
	switch v := n.constant; {
	case v != nil && v.IsNull():
		return outcomes{}
	case v != nil && v.Kind == record.Bool:
		return outcomes{v.Int != 0, v.Int == 0}
	case n.bound != nil:
		return n.bound(ranges)
	}
	return outcomes{true, true}
}

func (m *machine) boundComparison(r *record.Range, accepted ordering, v *value) outcomes {
	if r.AllNulls || v.IsNull() {
		return outcomes{}
	}
	possible := less | equal | greater
	switch m.compareBound(&r.Min, v) {
	case greater:
		possible &= greater
	case equal:
		possible &^= less
	default:
	}
	switch m.compareBound(&r.Max, v) {
	case less:
		possible &= less
	case equal:
		possible &^= greater
	default:
	}
	return outcomes{possible&accepted != 0, possible&^accepted != 0}
}

// compareBound is unordered unless the statistics are in the order that the comparison uses.
func (m *machine) compareBound(bound, v *value) ordering {
	if bound.Kind == record.Nested || unlike(bound, v) || isString(bound) && v.Kind != record.String {
		return unordered
	}
	o := m.compare(0, bound, v, false)
	m.reset() // A mismatch of types is for Match to report, with its record.
	return o
}
