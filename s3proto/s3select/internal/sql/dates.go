package sql

import (
	"slices"
	"time"
)

// datePart is a count of months, or else of seconds.
type datePart struct{ months, seconds int64 }

func (p *parser) datePart() datePart {
	part, ok := map[string]datePart{"YEAR": {months: 12}, "MONTH": {months: 1}, "DAY": {seconds: 86400},
		"HOUR": {seconds: 3600}, "MINUTE": {seconds: 60}, "SECOND": {seconds: 1}}[p.token.key]
	if !ok {
		p.unexpected("ParseExpectedDatePart", "YEAR, MONTH, DAY, HOUR, MINUTE or SECOND")
	}
	p.advance()
	p.expect(",")
	return part
}

func (p *parser) toTimestamp(at int32, operand *node) *node {
	m, out := p.m, new(result)
	return p.operation(at, func(row []value) *value {
		if t, ok := m.timestamp(at, operand.eval(row)); ok {
			return out.setTime(t)
		}
		return &m.null
	}, operand)
}

func (p *parser) dateAdd(name token) *node {
	// Any greater step leaves the calendar, and any smaller one cannot overflow.
	const maxMonths, maxSeconds = 10000 * 12, 10000 * 366 * 86400
	m, at, out, part := p.m, name.at, new(result), p.datePart()
	args := p.arguments(name, 2)
	return p.operation(at, func(row []value) *value {
		count, okCount := m.integer(at, args[0].eval(row))
		v := args[1].eval(row)
		t, ok := m.timestamp(at, v)
		if !ok || !okCount {
			return &m.null
		}
		if size := magnitude(count); size <= maxSeconds && size*uint64(part.months) <= maxMonths && size*uint64(part.seconds) <= maxSeconds {
			t = time.Unix(t.Unix()+count*part.seconds, int64(t.Nanosecond())).In(t.Location())
			if t = addMonths(t, int(count*part.months)); t.Year() >= 1 && t.Year() <= 9999 {
				return out.setTime(t)
			}
		}
		return m.fail(at, "IllegalSqlFunctionArgument", "Adding %d to %s leaves the years 1 to 9999", count, show(v))
	}, args...)
}

// addMonths stops at the last day of a shorter month.
func addMonths(t time.Time, months int) time.Time {
	moved := t.AddDate(0, months, 0)
	if moved.Day() != t.Day() {
		return moved.AddDate(0, 0, -moved.Day())
	}
	return moved
}

func (p *parser) dateDiff(name token) *node {
	m, at, out, part := p.m, name.at, new(result), p.datePart()
	args := p.arguments(name, 2)
	return p.operation(at, func(row []value) *value {
		from, okFrom := m.timestamp(at, args[0].eval(row))
		to, okTo := m.timestamp(at, args[1].eval(row))
		switch {
		case !okFrom || !okTo:
			return &m.null
		case to.Before(from):
			return out.setInt(-part.between(to, from))
		}
		return out.setInt(part.between(from, to))
	}, args...)
}

// between counts the whole parts from a time to a later one.
func (part datePart) between(from, to time.Time) int64 {
	if part.months == 0 {
		return (to.Add(-time.Duration(from.Nanosecond())).Unix() - from.Unix()) / part.seconds
	}
	to = to.In(from.Location())
	months := (to.Year()-from.Year())*12 + int(to.Month()-from.Month())
	if addMonths(from, months).After(to) {
		months--
	}
	return int64(months) / part.months
}

func (p *parser) extract(at int32) *node {
	index := slices.Index([]string{"YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND", "TIMEZONE_HOUR", "TIMEZONE_MINUTE"}, p.token.key)
	if index < 0 {
		p.unexpected("ParseExpectedDatePart", "YEAR, MONTH, DAY, HOUR, MINUTE, SECOND, TIMEZONE_HOUR or TIMEZONE_MINUTE")
	}
	p.advance()
	p.expect("FROM")
	m, out, operand := p.m, new(result), p.expression()
	return p.operation(at, func(row []value) *value {
		t, ok := m.timestamp(at, operand.eval(row))
		if !ok {
			return &m.null
		}
		year, month, day := t.Date()
		hour, minute, second := t.Clock()
		_, offset := t.Zone()
		return out.setInt(int64([...]int{year, int(month), day, hour, minute, second, offset / 3600, offset / 60 % 60}[index]))
	}, operand)
}
