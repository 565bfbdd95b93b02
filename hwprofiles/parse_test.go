package hwprofiles

import (
	"encoding/binary"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

const withBase = "base = \"small-vm\"\n"

func TestBuiltinProfilesAreValidAndSurviveWritingBack(t *testing.T) {
	if want := []string{"hdd-12", "hdd-60", "nvme-48core", "small-vm", "ssd-server"}; !slices.Equal(Names(), want) {
		t.Fatalf("names are %q", Names())
	}
	for _, name := range Names() {
		doc, err := LoadDocument(name)
		if err != nil || doc.Validate() != nil || doc.Name != name || doc.Description == "" {
			t.Fatalf("%s: %+v, %v", name, doc, err)
		}
		if again, err := parse(name+".toml", doc.TOML()); err != nil || again != doc {
			t.Errorf("%s came back as %+v, %v", name, again, err)
		}
	}
}

func TestEveryKeySetsItsOwnField(t *testing.T) {
	got, err := parse("dir/mine.toml", []byte(`
description = "Mine"
basis = "measured"
block_size = "1.5 MiB"
segment_size = "2gib"
alignment = 512
queue_depth = 3
commit_window = "250µs"
direct_reads = true
small_object_threshold = "0"
stripes_in_flight = 5
hash_lanes = 7
pollers = 9
memory_budget = "1TiB"
metadata_cache = "3MiB"
background_share = 1`))
	want := Document{Description: "Mine", Measured: true, Profile: Profile{
		Name: "mine", BlockBytes: 1536 * kib, SegmentBytes: 2 * gib, AlignBytes: 512, QueueDepth: 3,
		CommitWindow: 250 * time.Microsecond, DirectReads: true, StripesInFlight: 5, HashLanes: 7, Pollers: 9,
		MemoryBudgetBytes: tib, MetadataCacheBytes: 3 * mib, BackgroundShare: 1,
	}}
	if err != nil || got != want {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestAFileOverridesItsBaseHoweverItWasSaved(t *testing.T) {
	const clean = "# Größe\npollers = 3\nbase = \"hdd-12\"\n"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	want := builtin("hdd-12").Profile
	want.Name, want.Pollers = "p", 3
	file := t.TempDir() + "/p.toml"
	for form, text := range map[string]string{
		"clean": clean, "CRLF": crlf, "CR": strings.ReplaceAll(clean, "\n", "\r"), "BOM": "\uFEFF" + crlf,
		"Latin-1":         strings.Replace(clean, "öß", "\xf6\xdf", 1),
		"UTF-16LE":        inUTF16(binary.LittleEndian, "\uFEFF"+crlf),
		"UTF-16BE":        inUTF16(binary.BigEndian, "\uFEFF"+crlf),
		"UTF-16LE no BOM": inUTF16(binary.LittleEndian, crlf),
		"UTF-16BE no BOM": inUTF16(binary.BigEndian, crlf),
	} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Load(file); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", form, got, err)
		}
	}
}

func TestErrorsNameFileLineAndReason(t *testing.T) {
	for text, want := range map[string]string{
		`block_sise = "1MiB"`:              "2: block_sise: unknown key",
		`"a\u001b" = 1`:                    `2: a\x1b: unknown key`,
		"\n\nblock_size = 256KiB":          "4: not valid TOML",
		`block_size = "256KB"`:             "2: block_size: want a size in B, KiB",
		`block_size = "2KiB"`:              "2: block_size: 2KiB is outside the range 4KiB to 16MiB",
		`block_size = "17MiB"`:             "2: block_size: 17MiB is outside",
		`block_size = "4.1KiB"`:            `2: block_size: "4.1KiB" is not a whole number`,
		`block_size = "6KiB"`:              "2: block_size: 6KiB must be a multiple of alignment, which is 4KiB",
		`memory_budget = "99999999999TiB"`: `2: memory_budget: "99999999999TiB" is too large`,
		`memory_budget = "64KiB"`:          "2: memory_budget: 64KiB must be at least block_size",
		`segment_size = "1MiB"`:            "2: segment_size: 1MiB must be at least 4 times block_size",
		`segment_size = "512KiB"`:          "2: segment_size: 512KiB is outside",
		`segment_size = 10000000`:          "2: segment_size: 10000000B must be a multiple",
		`alignment = 1536`:                 "2: alignment: 1536B is not a power of two",
		`alignment = 0`:                    "2: alignment: 0B is outside",
		`small_object_threshold = "2MiB"`:  "2: small_object_threshold: 2MiB is outside",
		`hash_lanes = 17`:                  "2: hash_lanes: 17 is outside the range 1 to 16",
		`queue_depth = 0`:                  "2: queue_depth: 0 is outside",
		`pollers = "2"`:                    "2: pollers: want a whole number",
		`commit_window = 5`:                "2: commit_window: want a duration",
		`commit_window = [0]`:              "2: commit_window: want a duration",
		`commit_window = "-1ms"`:           "2: commit_window: -1ms is outside",
		`direct_reads = "yes"`:             "2: direct_reads: want true or false",
		`background_share = nan`:           "2: background_share: NaN must be above 0",
		`background_share = 0`:             "2: background_share: 0 must be above 0",
		`basis = "guessed"`:                "2: basis: want",
		`description = 1`:                  "2: description: want text",
		"pollers = 1\npollers = 2":         "3: pollers: already set on line 2",
		"[drive]":                          "2: a profile has no tables",
		"pollers.x = 1":                    "2: a profile has no tables",
		"\x00":                             "1: not text",
	} {
		if _, err := parse("p.toml", []byte(withBase+text)); err == nil || !strings.HasPrefix(err.Error(), "p.toml:"+want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestSyntaxErrorsNameCharactersThatCannotBeSeen(t *testing.T) {
	for text, want := range map[string]string{
		"pollers =\u00a01": "U+00A0", "basis = “measured”": "U+201C", "description = \"\x95\\\x8e\"": "not UTF-8",
	} {
		if _, err := parse("p", []byte(withBase+text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestLoadRefusesWhatIsNoProfile(t *testing.T) {
	t.Chdir(t.TempDir())
	for text, want := range map[string]string{
		"":                                      "p:1: missing block_size, segment_size",
		"\nbase = \"p\"":                        "p:2: base: want one of hdd-12",
		strings.Repeat("#", maxFileBytes+1):     "p: a profile file holds at most 64KiB",
		"pollers =" + strings.Repeat("[", 60e3): "p:1: not valid TOML",
	} {
		if err := os.WriteFile("p", []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load("p"); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := Load("smal-vm"); err == nil || !strings.Contains(err.Error(), "small-vm") {
		t.Errorf("a misspelt name gives %v", err)
	}
	if err := (Profile{}).Validate(); err == nil {
		t.Error("the zero profile is valid")
	}
}

func FuzzAParsedProfileIsValidAndSurvivesWritingBack(f *testing.F) {
	f.Add(builtin("nvme-48core").TOML())
	f.Add([]byte(withBase + "description = \"\\u0007\\\"\\n\"\nblock_size = \"0.5MiB\"\nbackground_share = 1e-9"))
	f.Add([]byte(inUTF16(binary.LittleEndian, "\uFEFF"+withBase+"[a.b]\n")))
	located := regexp.MustCompile(`^p:[1-9]\d*: .`)
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := parse("p", data)
		if err != nil {
			if !located.MatchString(err.Error()) {
				t.Fatalf("no line in %q", err)
			}
			return
		}
		if again, err := parse("p", doc.TOML()); doc.Validate() != nil || err != nil || again != doc {
			t.Fatalf("%+v came back as %+v, %v", doc, again, err)
		}
	})
}
