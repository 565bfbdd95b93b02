package hwprofiles

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/penstock/penstock/hwprofiles/textfile"
)

// The keys that are about the profile, and set no field of it.
const (
	baseKey        = "base"
	basisKey       = "basis"
	descriptionKey = "description"

	reasoned = "reasoned"
	measured = "measured"
)

// source is a decoded profile file.
type source struct {
	file   string
	values map[string]any
	keys   []string // In the order of the file.
	lines  map[string]int
}

func parse(file string, data []byte) (Document, error) {
	src := source{file: file, lines: map[string]int{}}
	if err := src.decode(data); err != nil {
		return Document{}, err
	}
	doc := Document{}
	if base, named := src.values[baseKey]; named {
		name, _ := base.(string)
		if !slices.Contains(Names(), name) {
			return Document{}, src.keyError(baseKey, fmt.Errorf("want one of %s", strings.Join(Names(), ", ")))
		}
		// What was said or measured of the base does not hold for a changed copy.
		doc.Profile = builtin(name).Profile
	}
	doc.Name = nameOf(file)
	for _, key := range src.keys {
		if err := doc.set(key, src.values[key]); err != nil {
			return Document{}, src.keyError(key, err)
		}
	}
	if err := src.checkWhole(doc.Profile); err != nil {
		return Document{}, err
	}
	return doc, nil
}

func (d *Document) set(key string, decoded any) error {
	text, isText := decoded.(string)
	switch key {
	case baseKey:
		return nil
	case descriptionKey:
		if !isText {
			return errors.New("want text in quotes")
		}
		d.Description = text
		return nil
	case basisKey:
		if text != reasoned && text != measured {
			return fmt.Errorf("want %q or %q", reasoned, measured)
		}
		d.Measured = text == measured
		return nil
	}
	known := []string{baseKey, descriptionKey, basisKey}
	for _, s := range d.settings() {
		if s.key == key {
			return s.value.set(decoded)
		}
		known = append(known, s.key)
	}
	return fmt.Errorf("unknown key; the keys are %s", strings.Join(known, ", "))
}

// checkWhole finds missing keys, and values that conflict.
func (src *source) checkWhole(p Profile) error {
	var missing []string
	for _, s := range p.settings() {
		if src.lines[s.key] == 0 && src.lines[baseKey] == 0 {
			missing = append(missing, s.key)
		}
	}
	if len(missing) > 0 {
		return src.errorAt(1, fmt.Errorf(`missing %s: set every key, or start from a built-in profile with a line such as base = "small-vm"`,
			strings.Join(missing, ", ")))
	}
	keys, reason := p.firstFault()
	if reason == nil {
		return nil
	}
	line := src.lines[keys[0]]
	if line == 0 { // The value is the base's, so the file's part is the other key.
		line = src.lines[keys[len(keys)-1]]
	}
	return src.errorAt(line, fmt.Errorf("%s: %w", keys[0], reason))
}

func (src *source) errorAt(line int, reason error) error {
	return fmt.Errorf("%s:%d: %w", src.file, line, reason)
}

func (src *source) keyError(key string, reason error) error {
	// Quoting keeps control characters in an unknown key off the terminal.
	return src.errorAt(src.lines[key], fmt.Errorf("%s: %w", strings.Trim(fmt.Sprintf("%.64q", key), `"`), reason))
}

func (src *source) decode(data []byte) error {
	text, err := textfile.Clean(data)
	if err != nil {
		return src.errorAt(1, err)
	}
	if err := src.locateKeys(text); err != nil {
		return err
	}
	if err = toml.Unmarshal(text, &src.values); err == nil {
		return nil
	}
	line, suspect := textfile.LocateTOML(text, err)
	return src.errorAt(line, fmt.Errorf("not valid TOML: %s (%s)", strings.TrimPrefix(err.Error(), "toml: "), hint(suspect)))
}

func hint(suspect rune) string {
	switch suspect {
	case 0:
		return `lines look like block_size = "256KiB"`
	case utf8.RuneError:
		return "the line is not UTF-8; save the file as UTF-8"
	}
	return fmt.Sprintf("the line has the character %U; use plain spaces and straight quotes", suspect)
}

// locateKeys notes each key's line, which the decoder does not tell. It leaves
// errors of syntax to the decoder.
func (src *source) locateKeys(text []byte) error {
	var parser unstable.Parser
	for parser.Reset(text); parser.NextExpression(); {
		expression := parser.Expression()
		parts := expression.Key()
		parts.Next()
		key, line := string(parts.Node().Data), parser.Shape(parts.Node().Raw).Start.Line
		if expression.Kind != unstable.KeyValue || !parts.IsLast() {
			return src.errorAt(line, errors.New("a profile has no tables or dotted keys"))
		}
		first := src.lines[key]
		src.keys, src.lines[key] = append(src.keys, key), line
		if first != 0 {
			return src.keyError(key, fmt.Errorf("already set on line %d", first))
		}
	}
	return nil
}
