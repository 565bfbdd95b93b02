// Package textfile reads the files that operators write, however their editor saved them.
package textfile

import (
	"bytes"
	"errors"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns a file without a byte-order mark, and as UTF-8 if it was UTF-16.
// Other bytes stay as they are, valid or not. A file with a NUL is refused.
func Decode(file []byte) ([]byte, error) {
	// Without a byte-order mark, UTF-16 shows by the zero in its first character.
	var unmarked transform.Transformer = transform.Nop
	switch {
	case len(file) < 2:
	case file[0] == 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case file[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked), file)
	if err == nil && bytes.IndexByte(text, 0) < 0 {
		return text, nil
	}
	if rest := bytes.TrimRight(text, "\x00"); bytes.HasSuffix(rest, []byte("\n")) && bytes.IndexByte(rest, 0) < 0 {
		return nil, errors.New("not text to its end: NUL bytes follow, as padding or a crash leaves them; check that the file is whole, and remove them")
	}
	return nil, errors.New("not text in UTF-8 or UTF-16; unpack it if it is an archive, or save it as UTF-8")
}

// Clean is Decode with plain line ends, and without the marks between joined files. Bytes of a
// legacy code page become U+FFFD, which is harmless in a comment, and which the caller refuses where it matters.
func Clean(file []byte) ([]byte, error) {
	text, err := Decode(file)
	if err != nil {
		return nil, err
	}
	lines := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.ToValidUTF8(string(text), "\uFFFD"))
	// Joining files leaves a byte-order mark or a Ctrl-Z at the start of a line. A PEM
	// decoder would pass over the certificate that begins there without a word.
	return []byte(strings.NewReplacer("\n\x1a\uFEFF", "\n", "\n\uFEFF", "\n", "\n\x1a", "\n").Replace(lines)), nil
}

// LocateTOML returns the line of an error from decoding text as TOML, and the first
// character beyond ASCII before that line's comment, or 0. An editor may have put it
// there unseen, as with a no-break space, and the decoder reports only one of its bytes.
func LocateTOML(text []byte, err error) (line int, suspect rune) {
	line = 1
	if located, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ = located.Position()
	}
	lines := strings.Split(string(text), "\n")
	code, _, _ := strings.Cut(lines[min(line, len(lines))-1], "#")
	for _, r := range code {
		if r > 0x7F {
			return line, r
		}
	}
	return line, 0
}
