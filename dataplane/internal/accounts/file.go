package accounts

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/penstock/penstock/hwprofiles/textfile"
)

// MaxFileBytes is the largest file that PlainText and Provision take.
const MaxFileBytes = 4 << 20

// PlainText returns a text file as UTF-8 without a byte order mark. The file
// may be UTF-16, with a mark or beginning with ASCII.
func PlainText(file []byte) ([]byte, error) {
	if len(file) > MaxFileBytes {
		return nil, refuse(ErrInvalid, "the file is larger than %d MiB", MaxFileBytes>>20)
	}
	text, err := textfile.Decode(file)
	if err != nil || !utf8.Valid(text) {
		return nil, refuse(ErrInvalid, "the file is neither UTF-8 nor UTF-16 text")
	}
	return text, nil
}

// reader walks JSON and knows where it is. Its errors give a place and never
// quote the text, since any part of that could be a secret.
type reader struct {
	text    []byte
	decoder *json.Decoder
}

func newReader(file []byte) (*reader, error) {
	text, err := PlainText(file)
	if err != nil {
		return nil, err
	}
	r := &reader{text, json.NewDecoder(bytes.NewReader(text))}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		return nil, r.invalid(max(int(syntax.Offset)-1, 0), "this is not valid JSON, or it ends early")
	}
	return r, nil
}

// next returns the offset of the coming token.
func (r *reader) next() int {
	return len(r.text) - len(bytes.TrimLeft(r.text[r.decoder.InputOffset():], " \t\r\n:,"))
}

// place adds the line and column of an offset to an error, which may be nil.
func (r *reader) place(offset int, err error) error {
	if err == nil {
		return nil
	}
	before := r.text[:min(offset, len(r.text))]
	column := 1 + utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:])
	return refuse(ErrInvalid, "line %d, column %d: %w", 1+bytes.Count(before, []byte("\n")), column, err)
}

func (r *reader) invalid(offset int, message string) error {
	return r.place(offset, errors.New(message))
}

// members calls each for every member between a pair of brackets.
func (r *reader) members(opening json.Delim, expected string, each func() error) error {
	at := r.next()
	if token, _ := r.decoder.Token(); token != opening {
		return r.invalid(at, "expected "+expected)
	}
	for r.decoder.More() {
		if err := each(); err != nil {
			return err
		}
	}
	_, err := r.decoder.Token()
	return err
}

// fields maps the names that an object may have to what reads their values.
type fields map[string]func() error

func (r *reader) object(known fields, required ...string) error {
	start, seen := r.next(), map[string]bool{}
	err := r.members('{', "an object", func() error {
		at := r.next()
		token, _ := r.decoder.Token()
		name, _ := token.(string)
		switch {
		case known[name] == nil:
			return r.invalid(at, "unknown field; the fields here are "+strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		case seen[name]:
			return r.invalid(at, name+" is given twice")
		}
		seen[name] = true
		return known[name]()
	})
	for _, name := range required {
		if err == nil && !seen[name] {
			err = r.invalid(start, name+" is missing")
		}
	}
	return err
}

// list returns a function that reads an array into a slice.
func list[T any](r *reader, into *[]T, element func(*T) error) func() error {
	return func() error {
		return r.members('[', "an array", func() error {
			*into = append(*into, *new(T))
			return element(&(*into)[len(*into)-1])
		})
	}
}

// value returns a function that reads a value, and checks it if check is set.
func value[T any](r *reader, into *T, expected string, check func(T) error) func() error {
	return func() error {
		at := r.next()
		if r.decoder.Decode(into) != nil {
			return r.invalid(at, "expected "+expected)
		}
		if check == nil {
			return nil
		}
		return r.place(at, check(*into))
	}
}

func (r *reader) string(into *string, check func(string) error) func() error {
	return value(r, into, "a string", check)
}
