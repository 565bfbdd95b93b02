package meta

import (
	"strings"
	"testing"
)

func TestVersionRecordsKeepTheirFormat(t *testing.T) {
	o := Object{Summary: Summary{DeleteMarker: true, Versioned: true}, Sequence: 6, Lock: Lock{Retention{Compliance, 7}, HoldOn}, AccessedMillis: 8}
	checkFormat(t, o, "0106"+"0000"+strings.Repeat("00", 16)+"0000"+"0000000000000006"+"1d03020702"+"1e0108")
	checkFormat(t, Landmarks{Marker: 1, Null: 2}, "01"+"0000000000000001"+"0000000000000002")
}

func TestAVersionIDHasOneSpelling(t *testing.T) {
	for text, want := range map[string]bool{
		"null": true, "00000000000000ab": true,
		"": false, "NULL": false, "00000000000000AB": false, "0000000000000000": false, "ab": false, "00000000000000xy": false,
	} {
		if id, ok := ParseVersionID([]byte(text)); ok != want || ok && id.String() != text {
			t.Errorf("%q parsed as %s, %t", text, id, ok)
		}
	}
}
