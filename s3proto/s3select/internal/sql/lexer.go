package sql

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	wordToken
	symbolToken
	numberToken
	stringToken
	quotedToken
	timestampToken
)

type token struct {
	kind tokenKind
	// text is without quotes. key is a symbol, or a word in upper case.
	text, key string
	at        int32
}

// advance reads the next token into p.token.
func (p *parser) advance() {
	p.skipSpace()
	rest := p.m.text[p.offset:]
	t := token{at: p.offset}
	r, size := utf8.DecodeRuneInString(rest)
	switch {
	case rest == "":
	case r == '\'':
		t.kind = stringToken
		t.text, size = p.quoted(rest)
	case r == '"':
		t.kind = quotedToken
		t.text, size = p.quoted(rest)
	case r == '`':
		t.kind = timestampToken
		t.text, size = p.quoted(rest)
	case isDigit(rest[0]) || r == '.' && len(rest) > 1 && isDigit(rest[1]):
		size = numberLength(rest)
		t.kind, t.text = numberToken, rest[:size]
	case r == '_' || unicode.IsLetter(r):
		size = len(rest) - len(strings.TrimLeftFunc(rest, inWord))
		t.kind, t.text, t.key = wordToken, rest[:size], strings.ToUpper(rest[:size])
	case strings.ContainsRune("‘’‚“”„´«»", r):
		p.refuse(t.at, "LexerInvalidChar", "%c is a smart quote, as word processors write; use ' around a string and \" around a name", r)
	case strings.ContainsRune("()[],.;*/%+-=<>!|", r):
		if slices.Contains([]string{"<=", ">=", "<>", "!=", "||"}, rest[:min(2, len(rest))]) {
			size = 2
		} else if r == '!' || r == '|' {
			p.refuse(t.at, "LexerInvalidOperator", "%c is not an operator", r)
		}
		t.kind, t.text, t.key = symbolToken, rest[:size], rest[:size]
	default:
		p.refuse(t.at, "LexerInvalidChar", "The character %q is not valid here", r)
	}
	p.token = t
	p.offset += int32(size)
}

func inWord(r rune) bool {
	return r == '_' || r == '$' || unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r)
}

// numberLength takes in letters too, so that 0x1F or 1e is refused and not read as a number with an alias.
func numberLength(s string) int {
	for i, r := range s {
		isSign := (r == '+' || r == '-') && s[i-1]|0x20 == 'e'
		if !inWord(r) && r != '.' && !isSign {
			return i
		}
	}
	return len(s)
}

func (p *parser) skipSpace() {
	for {
		rest := strings.TrimLeftFunc(p.m.text[p.offset:], unicode.IsSpace)
		p.offset = int32(len(p.m.text) - len(rest))
		switch {
		case strings.HasPrefix(rest, "--"):
			end := strings.IndexAny(rest, "\r\n")
			if end < 0 {
				end = len(rest)
			}
			p.offset += int32(end)
		case strings.HasPrefix(rest, "/*"):
			end := strings.Index(rest[2:], "*/")
			if end < 0 {
				p.refuse(p.offset, "LexerInvalidLiteral", "The comment is not closed")
			}
			p.offset += int32(end + 4)
		default:
			return
		}
	}
}

// quoted reads the quoted text at the start of s, in which a doubled quote stands for one.
func (p *parser) quoted(s string) (text string, size int) {
	for i := 1; i < len(s); i++ {
		if s[i] != s[0] {
			continue
		}
		if i+1 < len(s) && s[i+1] == s[0] {
			i++
			continue
		}
		if !utf8.ValidString(s[:i]) {
			p.refuse(p.offset, "LexerInvalidLiteral", "The quoted text is not valid UTF-8")
		}
		return strings.ReplaceAll(s[1:i], s[:1]+s[:1], s[:1]), i + 1
	}
	if strings.ContainsAny(s, "‘’“”") {
		p.refuse(p.offset, "LexerInvalidLiteral", "The quote %c is not closed; a smart quote does not close it", s[0])
	}
	p.refuse(p.offset, "LexerInvalidLiteral", "The quote %c is not closed", s[0])
	return "", 0
}

// isReserved lists only the words that the grammar needs, so that columns such as year or count need no quotes.
func isReserved(key string) bool {
	switch key {
	case "SELECT", "FROM", "WHERE", "LIMIT", "AS", "AND", "OR", "NOT", "IS", "IN", "LIKE", "BETWEEN", "ESCAPE",
		"CASE", "WHEN", "THEN", "ELSE", "END", "NULL", "MISSING", "TRUE", "FALSE", "DISTINCT":
		return true
	}
	return unsupportedClause(key) != ""
}

func unsupportedClause(key string) string {
	switch key {
	case "GROUP", "ORDER":
		return key + " BY"
	case "JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL":
		return "JOIN"
	case "HAVING", "UNION", "INTERSECT", "EXCEPT", "OFFSET":
		return key
	}
	return ""
}
