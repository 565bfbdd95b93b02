package sql

import (
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// logical is AND if the decisive value is no, and OR if it is yes.
func (p *parser) logical(decisive truth, terms ...*node) *node {
	m := p.m
	n := p.operation(terms[0].at, func(row []value) *value {
		answer := decisive ^ 1
		for _, term := range terms {
			switch m.truth(term.at, term.eval(row)) {
			case decisive:
				return &m.truths[decisive]
			case unknown:
				answer = unknown
			default:
			}
		}
		return &m.truths[answer]
	}, terms...)
	n.bound = func(ranges []record.Range) outcomes {
		o := terms[0].outcomes(ranges)
		for _, term := range terms[1:] {
			if decisive == no {
				o = o.and(term.outcomes(ranges))
			} else {
				o = o.or(term.outcomes(ranges))
			}
		}
		return o
	}
	return n
}

func (p *parser) not(operand *node) *node {
	m := p.m
	n := p.operation(operand.at, func(row []value) *value {
		if t := m.truth(operand.at, operand.eval(row)); t != unknown {
			return &m.truths[t^1]
		}
		return &m.null
	}, operand)
	n.bound = func(ranges []record.Range) outcomes { return operand.outcomes(ranges).not() }
	return n
}

// isNull parses what follows IS [NOT].
func (p *parser) isNull(at int32, operand *node) *node {
	m, highest := p.m, record.Null
	if p.accept("MISSING") {
		highest = record.Missing
	} else if !p.accept("NULL") {
		p.unexpected("ParseExpectedKeyword", "NULL or MISSING")
	}
	n := p.operation(at, func(row []value) *value { return &m.truths[truthOf(operand.eval(row).Kind <= highest)] }, operand)
	if operand.column != nil && highest == record.Null {
		n.bound = func(ranges []record.Range) outcomes {
			r := &ranges[operand.column.index]
			return outcomes{!r.NoNulls, !r.AllNulls}
		}
	}
	return n
}

func (p *parser) caseOf(at int32) *node {
	m, simple := p.m, p.token.key != "WHEN"
	subject, otherwise := constant(at, &m.null), constant(at, &m.null)
	if simple {
		subject = p.expression()
	}
	var arms []*node // each WHEN, then its THEN
	for p.expect("WHEN"); len(arms) == 0 || p.accept("WHEN"); {
		when := p.expression()
		p.expect("THEN")
		arms = append(arms, when, p.expression())
	}
	if p.accept("ELSE") {
		otherwise = p.expression()
	}
	p.expect("END")
	return p.operation(at, func(row []value) *value {
		v := subject.eval(row)
		for i := 0; i < len(arms); i += 2 {
			at, when := arms[i].at, arms[i].eval(row)
			if simple && m.compare(at, v, when, true) == equal || !simple && m.truth(at, when) == yes {
				return arms[i+1].eval(row)
			}
		}
		return otherwise.eval(row)
	}, append(arms, subject, otherwise)...)
}

func (p *parser) coalesce(at int32, args []*node) *node {
	m := p.m
	return p.operation(at, func(row []value) *value {
		for _, arg := range args {
			if v := arg.eval(row); !v.IsNull() {
				return v
			}
		}
		return &m.null
	}, args...)
}

func (p *parser) nullIf(at int32, args []*node) *node {
	m := p.m
	return p.operation(at, func(row []value) *value {
		v := args[0].eval(row)
		if m.compare(at, v, args[1].eval(row), true) == equal || v.IsNull() {
			return &m.null
		}
		return v
	}, args...)
}
