package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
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
	d := json.NewDecoder(bytes.NewReader(document))
	d.UseNumber()
	value, err := decodeValue(d, 0)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSyntax, err)
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%w: text follows its end", ErrSyntax)
	}
	return value, nil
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

// each compiles a value that is one T or a list of them.
func each[T, R any](element string, value any, compile func(T) (R, error)) ([]R, error) {
	items, ok := value.([]any)
	if !ok {
		items = []any{value}
	}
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
