package main

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"

	"github.com/penstock/penstock/dataplane"
)

func TestTextFromTheServerCannotSteerATerminal(t *testing.T) {
	const hostile = "é\x1b[2J\r\u009b\u202e\x7f\U000e0001\nHealthy"
	status := dataplane.Status{Verdict: hostile, Erasure: hostile, Drives: []dataplane.DriveStatus{{ID: hostile, Dir: hostile, State: hostile, Fault: hostile}}}
	status.Scrub.Running, status.Scrub.MetadataFault = true, hostile
	var encoded strings.Builder
	var decoded dataplane.Status
	if err := printPrintableJSON(&encoded, status); err != nil || json.Unmarshal([]byte(encoded.String()), &decoded) != nil || decoded.Verdict != hostile {
		t.Errorf("the JSON reads back as %q (%v)", decoded.Verdict, err)
	}
	for _, text := range []string{statusText(status), encoded.String(), reportText(dataplane.CheckReport{Faults: []string{hostile}, Warnings: []string{hostile}})} {
		if strings.Contains(text, "\nHealthy") || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("controls came through in %q", text)
		}
	}
}

func TestADriveIsNamedByFolderIDOrUniquePrefix(t *testing.T) {
	drives := []dataplane.DriveStatus{{ID: "ab12", Dir: "/d1"}, {ID: "ab34"}, {Dir: "/d3"}}
	for name, want := range map[string]string{"/d1/": "ab12", "ab34": "ab34", "AB1": "ab12", "ab": "", "/d3": "", "/d": "", "cd": ""} {
		if d, err := findDrive(drives, name); (err != nil) != (want == "") || err == nil && d.ID != want {
			t.Errorf("%q names %q (%v), want %q", name, d.ID, err, want)
		}
	}
}
