package policy

import (
	"strings"
	"unicode/utf8"
)

// pattern is text with wildcards and variables. What a variable brings in is
// never a wildcard.
type pattern []token

type token struct {
	kind tokenKind
	// text belongs to a literal, and key to a variable.
	text string
	key  Key
}

type tokenKind uint8

const (
	literal tokenKind = iota
	variable
	anyRun
	anyCharacter
)

func parsePattern(text string, wildcards bool) (p pattern, err error) {
	special := "$"
	if wildcards {
		special = "$*?"
	}
	for text != "" {
		next, rest := token{text: text[:1]}, text[1:]
		switch plainBytes := strings.IndexAny(text, special); {
		case plainBytes < 0:
			next.text, rest = text, ""
		case plainBytes > 0:
			next.text, rest = text[:plainBytes], text[plainBytes:]
		case strings.HasPrefix(text, "${"):
			name, after, closed := strings.Cut(text[2:], "}")
			var known bool
			if next, known = parseVariable(name); !known || !closed {
				return nil, invalid("the variable %q is not known, or lacks its closing brace", name)
			}
			rest = after
		case text[0] == '*':
			next = token{kind: anyRun}
		case text[0] == '?':
			next = token{kind: anyCharacter}
		}
		p, text = p.with(next), rest
	}
	return p, nil
}

// with appends a token. Neighbouring literals become one, and so do runs.
func (p pattern) with(next token) pattern {
	if n := len(p); n > 0 && p[n-1].kind == next.kind && (next.kind == literal || next.kind == anyRun) {
		p[n-1].text += next.text
		return p
	}
	return append(p, next)
}

func parseVariable(name string) (t token, known bool) {
	if name == "*" || name == "?" || name == "$" {
		return token{text: name}, true
	}
	key, _, known := parseKey(name)
	return token{kind: variable, key: key}, known && (key == SourceIP || key == Username || key == Prefix || key == MaxKeys)
}

// textOf returns what a literal or a variable stands for, if that has a value.
func (e *evaluation) textOf(t *token) (text string, present bool) {
	if t.kind == variable {
		return e.fact(t.key, "")
	}
	return t.text, true
}

func (e *evaluation) matchAny(patterns []pattern, text string) bool {
	for _, p := range patterns {
		if e.match(p, text) {
			return true
		}
	}
	return false
}

// match takes linear time where only literals stand between the runs. Otherwise
// it may have to return to the latest run, and the budget bounds that.
func (e *evaluation) match(p pattern, text string) bool {
	i, at, afterRun, runEnd := 0, 0, -1, 0
	for e.budget.spend(0) {
		switch {
		case i == len(p):
			if at == len(text) || i == afterRun {
				return true
			}
		case p[i].kind == anyRun:
			i, afterRun, runEnd = i+1, i+1, at
			continue
		case p[i].kind == anyCharacter:
			if at == len(text) {
				return false
			}
			i, at = i+1, at+runeBytes(text[at:])
			continue
		default:
			wanted, present := e.textOf(&p[i])
			if !present || len(wanted) > len(text)-at {
				return false
			}
			e.budget.spend(len(wanted) / comparedBytesPerStep)
			if i == afterRun {
				skipped := e.seek(text[at:], wanted, i == len(p)-1)
				if skipped < 0 {
					return false
				}
				at += skipped
				runEnd = at
			}
			if strings.HasPrefix(text[at:], wanted) {
				i, at = i+1, at+len(wanted)
				continue
			}
		}
		if afterRun < 0 || runEnd == len(text) {
			return false
		}
		runEnd += runeBytes(text[runEnd:])
		i, at = afterRun, runEnd
	}
	return false
}

// seek returns how much of text a run takes before wanted, or -1.
func (e *evaluation) seek(text, wanted string, atEnd bool) int {
	if atEnd {
		if !strings.HasSuffix(text, wanted) {
			return -1
		}
		return len(text) - len(wanted)
	}
	skipped, searched := strings.Index(text, wanted), len(text)
	if skipped >= 0 {
		searched = skipped + len(wanted)
	}
	bytesPerStep := searchedBytesPerStep
	if len(wanted) <= shortTextBytes {
		bytesPerStep = skimmedBytesPerStep
	}
	e.budget.spend(searched / bytesPerStep)
	return skipped
}

func runeBytes(text string) int {
	_, size := utf8.DecodeRuneInString(text)
	return size
}

// equalFold compares a pattern that has no wildcards, ignoring case.
func (e *evaluation) equalFold(p pattern, text string) bool {
	var expanded strings.Builder
	for i := range p {
		part, present := e.textOf(&p[i])
		if !present || !e.budget.spend(len(part)/searchedBytesPerStep) || expanded.Len()+len(part) > utf8.UTFMax*len(text) {
			return false
		}
		expanded.WriteString(part)
	}
	return strings.EqualFold(expanded.String(), text)
}

// matches is match for a pattern without variables, and a text that is a short name.
func (p pattern) matches(name string) bool {
	e := evaluation{budget: new(Budget)}
	return e.match(p, name)
}
