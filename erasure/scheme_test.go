package erasure

import (
	"math"
	"testing"
)

func TestDefaultSchemeGrowsWithTheDrives(t *testing.T) {
	for drives, want := range map[int]string{
		0: "1+0", 1: "1+0", 2: "1+1", 3: "2+1", 4: "2+2", 5: "3+2", 6: "4+2",
		8: "6+2", 9: "6+3", 11: "8+3", 12: "8+4", 16: "12+4", 256: "12+4",
	} {
		if got := DefaultScheme(drives).String(); got != want {
			t.Errorf("%d drives: got %s, want %s", drives, got, want)
		}
	}
}

func TestOnlyValidSchemesAreAccepted(t *testing.T) {
	for text, want := range map[string]Scheme{"4+2": {4, 2}, "1+0": {1, 0}, " 28 + 4 ": {28, 4}} {
		if got, err := ParseScheme(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "4", "4+", "+2", "0+2", "4+-1", "4++2", "4+2+1", "29+4", "EC:2", "99999999999999999999+1"} {
		if got, err := ParseScheme(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
	for _, s := range []Scheme{{}, {4, -1}, {33, 0}, {math.MaxInt, math.MaxInt}} {
		if _, err := NewCoder(s); err == nil {
			t.Errorf("%v has a coder", s)
		}
	}
}

func FuzzParseScheme(f *testing.F) {
	f.Add("4+2")
	f.Fuzz(func(t *testing.T, text string) {
		s, err := ParseScheme(text)
		if err != nil {
			return
		}
		if again, err := ParseScheme(s.String()); again != s || err != nil {
			t.Errorf("%q does not survive a round trip", text)
		}
	})
}
