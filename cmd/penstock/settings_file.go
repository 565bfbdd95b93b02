package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/pflag"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/textfile"
)

var (
	errWantBool = errors.New("want true or false, without quotes")
	errWantText = errors.New("want text in quotes")
	errWantList = errors.New(`want a list of texts, like ["a", "b"]`)
)

func readConfigFile(path string, known *pflag.FlagSet) ([]assignment, error) {
	text, err := readText(path)
	if err != nil {
		return nil, fmt.Errorf("--config: %w", err)
	}
	return parseConfig(path, text, known)
}

// parseConfig gives places in its errors, and never a value, which may be a secret.
func parseConfig(path string, text []byte, known *pflag.FlagSet) (source []assignment, err error) {
	var parser unstable.Parser
	lines := map[string]int{}
	for parser.Reset(text); parser.NextExpression(); {
		parts := parser.Expression().Key()
		parts.Next()
		key, line := string(parts.Node().Data), parser.Shape(parts.Node().Raw).Start.Line
		flag := known.Lookup(strings.ReplaceAll(key, "_", "-"))
		switch {
		case parser.Expression().Kind != unstable.KeyValue || !parts.IsLast():
			return nil, fmt.Errorf("%s:%d: the file has no tables or dotted keys; write each key at the top level, like tls_cert", path, line)
		case flag == nil || keyName(flag.Name) != key:
			return nil, fmt.Errorf("%s:%d: unknown key %.64q; the nearest is %s", path, line, key, keyName(nearestFlag(known, key)))
		case lines[key] != 0:
			return nil, fmt.Errorf("%s:%d: %s is already set on line %d", path, line, key, lines[key])
		}
		lines[key] = line
		source = append(source, assignment{flag: flag, origin: fmt.Sprintf("%s:%d: %s", path, line, key)})
	}
	var decoded map[string]any
	if err := toml.Unmarshal(text, &decoded); err != nil {
		return nil, syntaxError(path, text, err)
	}
	for i := range source {
		a := &source[i]
		if a.values, err = configValues(a.flag, decoded[keyName(a.flag.Name)]); err != nil {
			return nil, fmt.Errorf("%s: %w", a.origin, err)
		}
		for j, value := range a.values {
			if namesPath(a.flag, value) && !filepath.IsAbs(value) {
				a.values[j] = besideFile(path, value)
			}
		}
	}
	return source, nil
}

// besideFile keeps a leading "./", without which a profile's file could pass for a name.
func besideFile(file, path string) string {
	if filepath.Dir(file) == "." {
		return path
	}
	return filepath.Join(filepath.Dir(file), path)
}

func configValues(flag *pflag.Flag, decoded any) (values []string, err error) {
	if flag.Value.Type() == "bool" {
		if _, ok := decoded.(bool); !ok {
			return nil, errWantBool
		}
		return []string{fmt.Sprint(decoded)}, nil
	}
	items, mismatch := []any{decoded}, errWantText
	if _, isList := flag.Value.(pflag.SliceValue); isList {
		mismatch = errWantList
		if list, ok := decoded.([]any); ok {
			items = list
		}
	}
	for _, item := range items {
		text, ok := item.(string)
		if !ok || text == "" && errors.Is(mismatch, errWantList) {
			return nil, mismatch
		}
		if strings.ContainsRune(text, utf8.RuneError) {
			return nil, errors.New("the value is not UTF-8; save the file as UTF-8")
		}
		values = append(values, text)
	}
	return values, nil
}

func namesPath(flag *pflag.Flag, value string) bool {
	if flag.Name == "profile" {
		return value != "" && value != "detect" && !slices.Contains(hwprofiles.Names(), value)
	}
	kind, _ := pflag.UnquoteUsage(flag)
	return value != "" && (kind == "file" || kind == "folder")
}

func syntaxError(path string, text []byte, err error) error {
	line, suspect := textfile.LocateTOML(text, err)
	hint := `lines look like listen = "127.0.0.1:9000"`
	if suspect != 0 {
		hint = "use plain spaces and straight quotes, and save the file as UTF-8"
	}
	return fmt.Errorf("%s:%d: not valid TOML; %s", path, line, hint)
}
