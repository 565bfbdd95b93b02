package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"unicode"
	"unicode/utf8"
)

// maxDepth is that of a condition's list of values.
const maxDepth = 6

// decode returns a document as maps, slices, strings and nils. It reads tokens
// because json.Unmarshal lets a repeated name replace the first in silence.
func decode(document []byte) (any, error) {
	document = bytes.TrimPrefix(document, []byte("\xef\xbb\xbf"))
	if !utf8.Valid(document) || bytes.IndexByte(document, 0) >= 0 {
		return nil, fmt.Errorf("%w: it must be saved as UTF-8, not UTF-16 or another encoding", ErrSyntax)
	}
	if err := CheckSyntax(document); err != nil {
		return nil, err
	}
	d := json.NewDecoder(bytes.NewReader(document))
	d.UseNumber()
	value, err := decodeValue(d, 0)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSyntax, err)
	}
	return value, nil
}

// CheckSyntax returns nil if a text in UTF-8 is JSON, and otherwise an ErrSyntax
// that names the character at fault and its place.
func CheckSyntax(text []byte) error {
	// The NUL is a fault wherever it stands, which tells an early end from a bad last character.
	ended := append(bytes.Clone(text), 0)
	syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(ended, new(json.RawMessage)))
	if !ok || json.Valid(text) {
		return nil
	}
	at := int(syntax.Offset) - 1
	if at >= len(text) {
		return fmt.Errorf("%w: it is empty or ends early; look for a missing bracket or quotation mark", ErrSyntax)
	}
	before := text[:at]
	line, column := 1+bytes.Count(before, []byte("\n")), 1+utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:])
	character, _ := utf8.DecodeRune(text[at:])
	return fmt.Errorf("%w: line %d, column %d has the unexpected character %q (%U)%s", ErrSyntax, line, column, character, character, advice(character, before))
}

// advice names what editors and people commonly do to JSON.
func advice(character rune, before []byte) string {
	switch {
	case character == '\'' || unicode.In(character, unicode.Pi, unicode.Pf) || character == '„':
		return `; JSON takes only straight double quotation marks`
	case character > unicode.MaxASCII && (unicode.IsSpace(character) || !unicode.IsGraphic(character)):
		return "; an editor may not show it"
	case character == '/' || character == '#':
		return "; JSON has no comments"
	case (character == '}' || character == ']') && bytes.HasSuffix(bytes.TrimSpace(before), []byte(",")):
		return "; remove the comma before it"
	}
	return ""
}

func decodeValue(d *json.Decoder, depth int) (any, error) {
	token, err := d.Token()
	switch token := token.(type) {
	case json.Number:
		return token.String(), nil
	case bool:
		return strconv.FormatBool(token), nil
	case json.Delim:
		if depth == maxDepth {
			return nil, errors.New("it is nested too deeply")
		}
		if token == '{' {
			return decodeObject(d, depth+1)
		}
		return decodeList(d, depth+1)
	}
	return token, err
}

func decodeObject(d *json.Decoder, depth int) (any, error) {
	members := map[string]any{}
	for d.More() {
		token, err := d.Token()
		if err != nil {
			return nil, err
		}
		name, _ := token.(string)
		if _, repeated := members[name]; repeated {
			return nil, fmt.Errorf("%q appears twice", name)
		}
		if members[name], err = decodeValue(d, depth); err != nil {
			return nil, err
		}
	}
	_, err := d.Token()
	return members, err
}

func decodeList(d *json.Decoder, depth int) (any, error) {
	var items []any
	for d.More() {
		item, err := decodeValue(d, depth)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	_, err := d.Token()
	return items, err
}

// asList returns the items of a list, or a value that is no list as the only item.
func asList(value any) []any {
	if items, ok := value.([]any); ok {
		return items
	}
	return []any{value}
}

// each compiles a value that is one T or a list of them.
func each[T, R any](element string, value any, compile func(T) (R, error)) ([]R, error) {
	items := asList(value)
	if len(items) == 0 {
		return nil, invalid("%s is empty", element)
	}
	compiled := make([]R, len(items))
	for i, item := range items {
		typed, ok := item.(T)
		if !ok {
			return nil, invalid("%s is missing or has the wrong type", element)
		}
		var err error
		if compiled[i], err = compile(typed); err != nil {
			return nil, err
		}
	}
	return compiled, nil
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errInvalid, fmt.Sprintf(format, args...))
}
