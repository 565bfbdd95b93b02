package sql

import (
	"bytes"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func (p *parser) concat(at int32, parts []*node) *node {
	m, out, pieces := p.m, new(result), make([][]byte, len(parts))
	return p.operation(at, func(row []value) *value {
		for i, part := range parts {
			var ok bool
			if pieces[i], ok = m.str(at, part.eval(row)); !ok || m.err != nil {
				return &m.null
			}
		}
		start := len(m.scratch)
		for _, piece := range pieces {
			if m.scratch = append(m.scratch, piece...); len(m.scratch)-start > record.MaxBytes {
				break
			}
		}
		return out.setString(m.made(at, start))
	}, parts...)
}

func (p *parser) charLength(at int32, operand *node) *node {
	m, out := p.m, new(result)
	return p.operation(at, func(row []value) *value {
		s, ok := m.str(at, operand.eval(row))
		if !ok {
			return &m.null
		}
		count := 0
		for _, c := range s {
			if utf8.RuneStart(c) {
				count++
			}
		}
		return out.setInt(int64(count))
	}, operand)
}

func (p *parser) mapCase(at int32, to func(rune) rune, operand *node) *node {
	m, out := p.m, new(result)
	return p.operation(at, func(row []value) *value {
		s, ok := m.str(at, operand.eval(row))
		if !ok || m.err != nil {
			return &m.null
		}
		start := len(m.scratch)
		for len(s) > 0 {
			r, size := utf8.DecodeRune(s)
			m.scratch, s = utf8.AppendRune(m.scratch, to(r)), s[size:]
		}
		return out.setString(m.made(at, start))
	}, operand)
}

func (p *parser) substring(at int32) *node {
	m, out, operand := p.m, new(result), p.expression()
	if !p.accept("FROM") {
		p.expect(",")
	}
	from := p.expression()
	length, bounded := constant(at, &value{Kind: record.Int}), p.accept("FOR") || p.accept(",")
	if bounded {
		length = p.expression()
	}
	return p.operation(at, func(row []value) *value {
		s, ok := m.str(at, operand.eval(row))
		start, okStart := m.integer(at, from.eval(row))
		count, okCount := m.integer(at, length.eval(row))
		if !ok || !okStart || !okCount {
			return &m.null
		}
		if count < 0 {
			return m.fail(at, "IllegalSqlFunctionArgument", "The length %d for SUBSTRING is negative", count)
		}
		s = s[characterOffset(s, max(start, 1)-1):]
		if bounded {
			if start < 1 {
				count = max(count+start, 1) - 1
			}
			s = s[:characterOffset(s, count)]
		}
		return out.setString(s, true)
	}, operand, from, length)
}

// characterOffset is the length in bytes of the first count characters of s.
func characterOffset(s []byte, count int64) (offset int) {
	for ; count > 0 && offset < len(s); count-- {
		_, size := utf8.DecodeRune(s[offset:])
		offset += size
	}
	return offset
}

func (p *parser) trim(at int32) *node {
	m, out, side := p.m, new(result), p.token.key
	hasSide := p.accept("LEADING") || p.accept("TRAILING") || p.accept("BOTH")
	characters := constant(at, &value{Kind: record.String, Bytes: []byte(" ")})
	if !hasSide {
		side = "BOTH"
	}
	sawFrom := p.accept("FROM")
	operand := p.expression()
	if !sawFrom && p.accept("FROM") {
		characters, operand = operand, p.expression()
	}
	return p.operation(at, func(row []value) *value {
		s, ok := m.str(at, operand.eval(row))
		set, okSet := m.str(at, characters.eval(row))
		if len(set) > maxPatternBytes {
			return m.fail(at, "IllegalSqlFunctionArgument", "The characters for TRIM have more than %d bytes", maxPatternBytes)
		}
		inSet := func(r rune) bool { return bytes.ContainsRune(set, r) }
		if side != "TRAILING" {
			s = bytes.TrimLeftFunc(s, inSet)
		}
		if side != "LEADING" {
			s = bytes.TrimRightFunc(s, inSet)
		}
		return out.setString(s, ok && okSet)
	}, operand, characters)
}
