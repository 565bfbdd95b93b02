package sql

import (
	"math"
	"slices"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

type aggregateKind uint8

const (
	countOf aggregateKind = iota
	sumOf
	averageOf
	minimumOf
	maximumOf
)

type aggregate struct {
	kind aggregateKind
	at   int32
	// argument is nil for COUNT(*).
	argument *node
	count    int64
	// sum is the total, or for MIN and MAX the extreme if that is short numeric text.
	sum number
	// A long sum alternates between spaces, so that a failed addition can still quote it.
	spaces       [2]apd.Decimal
	extreme, out result
}

func (p *parser) aggregate(name token) *node {
	if p.noAggregates != "" {
		p.refuse(name.at, "UnsupportedSqlStructure", "%s cannot stand inside %s", name.key, p.noAggregates)
	}
	if p.token.key == "DISTINCT" {
		p.refuse(p.token.at, "UnsupportedSqlStructure", "S3 Select does not support DISTINCT")
	}
	kind := aggregateKind(slices.Index([]string{"COUNT", "SUM", "AVG", "MIN", "MAX"}, name.key))
	m, a := p.m, &aggregate{kind: kind, at: name.at, sum: intNumber(0)}
	if kind != countOf || !p.accept("*") {
		p.noAggregates = name.key
		a.argument = p.arguments(name, 1)[0]
		p.noAggregates = ""
	}
	p.count(name.at, 0)
	p.q.aggregates = append(p.q.aggregates, a)
	return &node{at: name.at, eval: func([]value) *value { return a.total(m) }}
}

func (a *aggregate) add(m *machine, row []value) {
	if a.argument == nil {
		a.count++
		return
	}
	switch v := a.argument.eval(row); {
	case v.IsNull():
	case a.kind == countOf:
		a.count++
	case a.kind >= minimumOf:
		a.addExtreme(m, v)
	default:
		if n := m.number(a.at, v, &m.right); n.kind != record.Null {
			a.count++
			a.addNumber(m, n)
		}
	}
}

// addNumber goes on in decimal when a sum of integers outgrows 64 bits.
func (a *aggregate) addNumber(m *machine, n number) {
	if a.sum.isShort() && n.isShort() {
		if sum, ok := calculateShort('+', a.sum, n); ok {
			a.sum = sum
			return
		}
		a.sum.kind = record.Decimal
	}
	a.sum = m.calculate(a.at, '+', a.sum, n, &a.spaces[a.count&1])
}

func (a *aggregate) addExtreme(m *machine, v *value) {
	wanted := less
	if a.kind == maximumOf {
		wanted = greater
	}
	n := nullNumber()
	if v.Kind == record.Text {
		n = m.parseNumber(v.Bytes, &m.left)
	}
	switch {
	case n.kind == record.Null && (v.Kind == record.Text && isBlank(v) || v.Kind == record.Float && math.IsNaN(v.Float)):
		return
	case a.count == 0:
	case n.kind != record.Null && a.sum.kind != record.Null:
		if m.compareNumbers(n, a.sum) != wanted {
			return
		}
	case m.compare(a.at, v, &a.extreme.value, false) != wanted:
		return
	}
	if m.err != nil {
		return
	}
	a.count, a.sum = 1, n
	if n.long != nil {
		a.sum = nullNumber()
	}
	m.heldBytes -= cap(a.extreme.Bytes)
	a.extreme.keep(v)
	if m.heldBytes += cap(a.extreme.Bytes); m.heldBytes > maxScratchBytes {
		m.fail(a.at, "OverMaxRecordSize", "The strings that MIN and MAX hold have more than %d bytes", maxScratchBytes)
	}
}

func (a *aggregate) total(m *machine) *value {
	switch {
	case a.kind == countOf:
		return a.out.setInt(a.count)
	case a.count == 0:
		return &m.null
	case a.kind == sumOf:
		return a.out.setNumber(a.sum)
	case a.kind == averageOf:
		return a.out.setNumber(m.calculate(a.at, '/', a.sum, number{kind: record.Decimal, units: a.count}, &a.out.digits))
	case a.extreme.Kind == record.Text:
		if n := m.parseNumber(a.extreme.Bytes, &m.left); n.kind != record.Null {
			// Decimal, so that it divides as the text would.
			n.kind = record.Decimal
			return a.out.setNumber(n)
		}
	}
	return &a.extreme.value
}
