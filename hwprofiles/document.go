package hwprofiles

import (
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

//go:embed profiles/*.toml
var embedded embed.FS

// maxFileBytes is far above any real profile, evidence included.
const maxFileBytes = 64 * kib

// Document is a profile with what its file says about it.
type Document struct {
	Profile
	// Description says what hardware the profile is for.
	Description string
	// Measured is true if the values were measured on that hardware, and false
	// if they were reasoned from what is known of it.
	Measured bool
}

// Names returns the names of the built-in profiles, sorted.
func Names() []string {
	entries, _ := embedded.ReadDir("profiles")
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = strings.TrimSuffix(entry.Name(), ".toml")
	}
	return names
}

// Load returns the built-in profile of that name, or else the valid profile in
// that file. An error in a file starts with its name and line.
func Load(nameOrFile string) (Profile, error) {
	doc, err := LoadDocument(nameOrFile)
	return doc.Profile, err
}

// LoadDocument is like Load, and keeps the description.
func LoadDocument(nameOrFile string) (Document, error) {
	if slices.Contains(Names(), nameOrFile) {
		return builtin(nameOrFile), nil
	}
	f, err := os.Open(nameOrFile)
	if errors.Is(err, fs.ErrNotExist) {
		return Document{}, fmt.Errorf("profile %q is not built in (%s), and the %w",
			nameOrFile, strings.Join(Names(), ", "), fs.ErrNotExist)
	}
	if err != nil {
		return Document{}, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return Document{}, err
	}
	if len(data) > maxFileBytes {
		return Document{}, fmt.Errorf("%s: a profile file holds at most %s", nameOrFile, FormatSize(maxFileBytes))
	}
	return parse(nameOrFile, data)
}

// builtin returns one of Names. A test parses them all.
func builtin(name string) Document {
	file := "profiles/" + name + ".toml"
	data, _ := embedded.ReadFile(file)
	doc, err := parse(file, data)
	if err != nil {
		panic(err)
	}
	return doc
}

func nameOf(file string) string { return strings.TrimSuffix(filepath.Base(file), ".toml") }

// TOML returns the document as a commented file that sets every key. Loading
// it gives the same document, under the file's name.
func (d Document) TOML() []byte { return d.AnnotatedTOML(nil) }

// AnnotatedTOML is like TOML, and puts the lines that notes returns for a key
// above it as comments. Those for the key "basis" speak of the whole profile.
func (d Document) AnnotatedTOML(notes func(key string) []string) []byte {
	out := fmt.Appendf(nil, "%s = %s\n", descriptionKey, quote(d.Description))
	entry := func(key, comment, literal string) {
		out = fmt.Appendf(out, "\n# %s\n", comment)
		if notes != nil {
			for _, line := range notes(key) {
				out = fmt.Appendf(out, "# %s\n", strings.Map(printable, line))
			}
		}
		out = fmt.Appendf(out, "%s = %s\n", key, literal)
	}
	entry(basisKey, fmt.Sprintf("Whether the values were %q on the hardware or %q.", measured, reasoned), quote(d.Basis()))
	for _, s := range d.settings() {
		entry(s.key, s.comment, s.value.literal())
	}
	return out
}

// Basis returns "measured" or "reasoned".
func (d Document) Basis() string {
	if d.Measured {
		return measured
	}
	return reasoned
}

// Values returns each key of a profile file with its value as the file spells
// it, which is JSON too.
func (p Profile) Values() map[string]json.RawMessage {
	values := map[string]json.RawMessage{}
	for _, s := range p.settings() {
		values[s.key] = json.RawMessage(s.value.literal())
	}
	return values
}

// printable keeps a comment on its line.
func printable(r rune) rune {
	if unicode.IsControl(r) {
		return '?'
	}
	return r
}

// quote returns a TOML string. Go's own quoting has escapes that TOML lacks.
func quote(text string) string {
	out := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case unicode.IsControl(r):
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = append(out, string(r)...)
		}
	}
	return string(out) + `"`
}
