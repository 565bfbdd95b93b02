package textfile

import (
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

func TestATOMLErrorNamesItsLineAndTheUnseenCharacter(t *testing.T) {
	text := []byte("a = 1 # ä\nb =\u00a02\n")
	if line, suspect := LocateTOML(text, toml.Unmarshal(text, new(map[string]any))); line != 2 || suspect != 0xA0 {
		t.Errorf("got line %d and %U", line, suspect)
	}
}
