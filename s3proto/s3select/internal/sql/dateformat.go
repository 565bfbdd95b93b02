package sql

import (
	"bytes"
	"strconv"
	"strings"
	"time"
)

func (p *parser) toString(at int32, args []*node) *node {
	m, out := p.m, new(result)
	if pattern := args[1].constant; pattern != nil && isString(pattern) {
		m.reset()
		if _, ok := m.formatTime(at, p.now, pattern.Bytes); !ok {
			panic(refused{})
		}
	}
	return p.operation(at, func(row []value) *value {
		t, ok := m.timestamp(at, args[0].eval(row))
		pattern, okPattern := m.str(at, args[1].eval(row))
		if !ok || !okPattern || m.err != nil {
			return &m.null
		}
		return out.setString(m.formatTime(at, t, pattern))
	}, args...)
}

func (m *machine) formatTime(at int32, t time.Time, pattern []byte) ([]byte, bool) {
	if len(pattern) > maxPatternBytes {
		m.fail(at, "EvaluatorInvalidTimestampFormatPattern", "The pattern for TO_STRING has more than %d bytes", maxPatternBytes)
		return nil, false
	}
	start, quoted := len(m.scratch), false
	for len(pattern) > 0 {
		c, width := pattern[0], 1
		switch {
		case bytes.HasPrefix(pattern, []byte("''")):
			m.scratch, width = append(m.scratch, c), 2
		case c == '\'':
			quoted = !quoted
		case quoted || c|0x20 < 'a' || c|0x20 > 'z':
			m.scratch = append(m.scratch, c)
		default:
			for width < len(pattern) && pattern[width] == c {
				width++
			}
			var ok bool
			if m.scratch, ok = appendTimeField(m.scratch, t, c, width); !ok {
				m.fail(at, "EvaluatorInvalidTimestampFormatPatternSymbol", "TO_STRING has no symbol %s; put literal letters in single quotes", quote(string(pattern[:width])))
				return nil, false
			}
		}
		pattern = pattern[width:]
	}
	if quoted {
		m.fail(at, "EvaluatorUnterminatedTimestampFormatPatternToken", "A quote in the pattern for TO_STRING is not closed")
		return nil, false
	}
	return m.made(at, start)
}

func appendTimeField(dst []byte, t time.Time, symbol byte, width int) ([]byte, bool) {
	switch symbol {
	case 'y':
		if width == 2 {
			return appendPadded(dst, t.Year()%100, 2), true
		}
		return appendPadded(dst, t.Year(), width), true
	case 'M':
		if name := t.Month().String(); width >= 3 && width <= 5 {
			return append(dst, name[:[...]int{3, len(name), 1}[width-3]]...), true
		}
		return appendPadded(dst, int(t.Month()), width), width <= 2
	case 'd', 'H', 'h', 'm', 's':
		fields := [...]int{t.Day(), t.Hour(), (t.Hour()+11)%12 + 1, t.Minute(), t.Second()}
		return appendPadded(dst, fields[strings.IndexByte("dHhms", symbol)], width), width <= 2
	case 'a':
		return t.AppendFormat(dst, "PM"), width == 1
	case 'S':
		return appendPadded(dst, t.Nanosecond()/int(powersOfTen[9-min(width, 9)]), width), width <= 9
	case 'n':
		return appendPadded(dst, t.Nanosecond(), width), true
	case 'X', 'x':
		_, offset := t.Zone()
		layouts := [...]string{"-0700", "-0700", "-07:00", "-0700", "-07:00"}
		switch {
		case width > len(layouts):
		case symbol == 'X' && offset == 0:
			return append(dst, 'Z'), true
		case width == 1 && offset%3600 == 0:
			return t.AppendFormat(dst, "-07"), true
		default:
			return t.AppendFormat(dst, layouts[width-1]), true
		}
	}
	return dst, false
}

func appendPadded(dst []byte, n, width int) []byte {
	var buffer [20]byte
	digits := strconv.AppendInt(buffer[:0], int64(n), 10)
	for range width - len(digits) {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}
