package policy

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// pattern is text with wildcards and variables. An element below anyRun is a
// literal byte, so what a variable brings in is never a wildcard.
type pattern []uint16

const (
	anyRun = 256 + iota
	anyCharacter
	// firstVariable plus a Key stands for that key's value.
	firstVariable
)

func parsePattern(text string, wildcards bool) (pattern, error) {
	p := make(pattern, 0, len(text))
	for text != "" {
		element, rest := uint16(text[0]), text[1:]
		switch {
		case strings.HasPrefix(text, "${"):
			name, after, closed := strings.Cut(text[2:], "}")
			var known bool
			if element, known = parseVariable(name); !known || !closed {
				return nil, invalid("the variable %q is not known, or lacks its closing brace", name)
			}
			rest = after
		case wildcards && element == '*':
			element = anyRun
		case wildcards && element == '?':
			element = anyCharacter
		}
		p, text = append(p, element), rest
	}
	return p, nil
}

func parseVariable(name string) (element uint16, known bool) {
	if name == "*" || name == "?" || name == "$" {
		return uint16(name[0]), true
	}
	key, _, known := parseKey(name)
	return firstVariable + uint16(key), known && (key == SourceIP || key == Username || key == Prefix || key == MaxKeys)
}

// expand fills in the variables. It fails if one has no value, or if they come
// to more than maxBytes, which no text of that length could match.
func (p pattern) expand(r *Request, maxBytes int) (pattern, bool) {
	if !slices.ContainsFunc(p, func(element uint16) bool { return element >= firstVariable }) {
		return p, true
	}
	expanded := make(pattern, 0, 2*len(p))
	for _, element := range p {
		if element < firstVariable {
			expanded = append(expanded, element)
			continue
		}
		value, present := r.fact(Key(element-firstVariable), "")
		if maxBytes -= len(value); !present || maxBytes < 0 {
			return nil, false
		}
		for i := range len(value) {
			expanded = append(expanded, uint16(value[i]))
		}
	}
	return expanded, true
}

func matchAny(patterns []pattern, text string, r *Request) bool {
	for _, p := range patterns {
		if p, ok := p.expand(r, len(text)); ok && p.match(text) {
			return true
		}
	}
	return false
}

// match returns only to the latest anyRun, so its cost is never exponential.
func (p pattern) match(text string) bool {
	i, at, afterRun, runEnd := 0, 0, -1, 0
	for at < len(text) {
		switch {
		case i < len(p) && p[i] == anyRun:
			if i++; i == len(p) {
				return true
			}
			afterRun, runEnd = i, at
		case i < len(p) && p[i] == anyCharacter:
			_, size := utf8.DecodeRuneInString(text[at:])
			i, at = i+1, at+size
		case i < len(p) && p[i] == uint16(text[at]):
			i, at = i+1, at+1
		case afterRun >= 0:
			_, size := utf8.DecodeRuneInString(text[runEnd:])
			runEnd += size
			i, at = afterRun, runEnd
		default:
			return false
		}
	}
	for i < len(p) && p[i] == anyRun {
		i++
	}
	return i == len(p)
}

// equalFold compares a pattern that has no wildcards, ignoring case.
func (p pattern) equalFold(text string, r *Request) bool {
	p, ok := p.expand(r, utf8.UTFMax*len(text))
	literal := make([]byte, len(p))
	for i, element := range p {
		literal[i] = byte(element)
	}
	return ok && strings.EqualFold(string(literal), text)
}
