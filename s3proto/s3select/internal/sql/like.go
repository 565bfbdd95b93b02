package sql

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxPatternBytes = 1024
	maxLikeSteps    = 1 << 28
)

// A compiled pattern marks its wildcards with bytes that UTF-8 never has.
const (
	anyRun       = 0xFF
	anyCharacter = 0xFE
)

func (p *parser) like(at int32, subject *node) *node {
	m, pattern := p.m, p.concatenation()
	escape, escaped := constant(at, &value{Kind: record.String}), p.accept("ESCAPE")
	if escaped {
		escape = p.concatenation()
	}
	compile := func(row []value) ([]byte, bool) {
		text, ok := m.str(at, pattern.eval(row))
		mark, okMark := m.str(at, escape.eval(row))
		if !ok || !okMark {
			return nil, false
		}
		if escaped && (len(mark) == 0 || characterOffset(mark, 1) != len(mark)) {
			m.fail(at, "LikeInvalidInputs", "ESCAPE takes one character, not %s", quote(string(mark)))
			return nil, false
		}
		return m.compileLike(at, text, mark)
	}
	if pattern.constant != nil && escape.constant != nil {
		m.reset()
		compiled, ok := compile(nil)
		if m.err != nil {
			panic(refused{})
		}
		compiled = bytes.Clone(compiled)
		compile = func([]value) ([]byte, bool) { return compiled, ok }
	}
	return p.operation(at, func(row []value) *value {
		s, ok := m.str(at, subject.eval(row))
		compiled, okPattern := compile(row)
		if !ok || !okPattern {
			return &m.null
		}
		// A search for a piece with _ in it tries every place, and nothing can stop a query within a record.
		if bytes.IndexByte(compiled, anyCharacter) >= 0 {
			if m.likeSteps += len(s) * len(compiled); m.likeSteps > maxLikeSteps {
				return m.fail(at, "LikeInvalidInputs", "The patterns with _ are too long for a value of %d bytes", len(s))
			}
		}
		return &m.truths[truthOf(matchLike(s, compiled))]
	}, subject, pattern, escape)
}

func (m *machine) compileLike(at int32, text, mark []byte) ([]byte, bool) {
	if len(text) > maxPatternBytes {
		m.fail(at, "LikeInvalidInputs", "The pattern for LIKE has more than %d bytes", maxPatternBytes)
		return nil, false
	}
	start := len(m.scratch)
	for i := 0; i < len(text); i++ {
		c := text[i]
		switch {
		case len(mark) > 0 && bytes.HasPrefix(text[i:], mark):
			if i += len(mark); i == len(text) {
				m.fail(at, "EvaluatorLikePatternInvalidEscapeSequence", "The pattern %s ends with its escape character", quote(string(text)))
				return nil, false
			}
			c = text[i]
		case c == '%':
			c = anyRun
		case c == '_':
			c = anyCharacter
		}
		m.scratch = append(m.scratch, c)
	}
	return m.made(at, start)
}

// matchLike gives each piece between two % its leftmost place, so it never goes back to an earlier piece.
func matchLike(s, pattern []byte) bool {
	piece, pattern, more := bytes.Cut(pattern, []byte{anyRun})
	s, ok := cutPiece(s, piece)
	if !ok || !more {
		return ok && len(s) == 0
	}
	for {
		if piece, pattern, more = bytes.Cut(pattern, []byte{anyRun}); !more {
			return endsWithPiece(s, piece)
		}
		if s, ok = findPiece(s, piece); !ok {
			return false
		}
	}
}

func cutPiece(s, piece []byte) (rest []byte, ok bool) {
	for _, c := range piece {
		switch {
		case len(s) == 0:
			return nil, false
		case c == anyCharacter:
			s = s[characterOffset(s, 1):]
		case c == s[0]:
			s = s[1:]
		default:
			return nil, false
		}
	}
	return s, true
}

func findPiece(s, piece []byte) (rest []byte, ok bool) {
	if bytes.IndexByte(piece, anyCharacter) < 0 {
		_, rest, ok = bytes.Cut(s, piece)
		return rest, ok
	}
	for ; len(s) >= len(piece); s = s[characterOffset(s, 1):] {
		if rest, ok = cutPiece(s, piece); ok {
			return rest, true
		}
	}
	return nil, false
}

func endsWithPiece(s, piece []byte) bool {
	for _, c := range slices.Backward(piece) {
		size := 1
		if len(s) == 0 || c != anyCharacter && c != s[len(s)-1] {
			return false
		}
		if c == anyCharacter {
			_, size = utf8.DecodeLastRune(s)
		}
		s = s[:len(s)-size]
	}
	return true
}
