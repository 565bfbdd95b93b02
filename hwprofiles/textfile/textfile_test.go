package textfile

import (
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	for _, file := range []string{
		"aä\n", "aä\r", "\ufeffaä\r\n",
		"\xff\xfea\x00\xe4\x00\n\x00", "a\x00\xe4\x00\n\x00", "\xfe\xff\x00a\x00\xe4\x00\n", "\x00a\x00\xe4\x00\n",
	} {
		if text, err := Clean([]byte(file)); err != nil || string(text) != "aä\n" {
			t.Errorf("%q gave %q, %v", file, text, err)
		}
	}
	if text, err := Clean([]byte("a\x00\x00\x00")); err == nil {
		t.Errorf("UTF-32 gave %q", text)
	}
}

func TestJoinedFilesReadAsOneAndPaddingIsNamed(t *testing.T) {
	if text, err := Clean([]byte("\ufeffa\r\n\ufeffb\r\n\x1a\ufeffc\r\n\x1a")); err != nil || string(text) != "a\nb\nc\n" {
		t.Errorf("got %q, %v", text, err)
	}
	for file, cause := range map[string]string{"a = 1\n\x00\x00": "padding", "\x1f\x8b\x08\x00a": "archive"} {
		if _, err := Clean([]byte(file)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want a word of %s", file, err, cause)
		}
	}
}

func TestATOMLErrorNamesItsLineAndTheUnseenCharacter(t *testing.T) {
	text := []byte("a = 1 # ä\nb =\u00a02\n")
	if line, suspect := LocateTOML(text, toml.Unmarshal(text, new(map[string]any))); line != 2 || suspect != 0xA0 {
		t.Errorf("got line %d and %U", line, suspect)
	}
}
