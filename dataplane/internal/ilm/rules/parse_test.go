package rules

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/penstock/penstock/erasure"
)

func testNode() Node {
	node := Node{Scheme: erasure.Scheme{Data: 4, Parity: 2}, CloudPools: []string{"archive"}, Tenants: []string{"42"}}
	for i := range 3 {
		node.Drives = append(node.Drives, Drive{Folder: fmt.Sprint("/mnt/nvme", i)})
	}
	for i := range 8 {
		node.Drives = append(node.Drives, Drive{Folder: fmt.Sprint("/mnt/hdd", i, "/")})
	}
	node.Drives = append(node.Drives, Drive{UUID: "6F1C2A9E3B4D4E5F8A7B0C1D2E3F4A5B", Folder: "/spare"})
	return node
}

func sample(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile("testdata/sample.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func validate(text string, node Node) (*File, []Problem, error) {
	file, err := Parse([]byte(text))
	if err != nil {
		return nil, nil, err
	}
	warnings, err := file.Check(node)
	return file, warnings, err
}

func valid(t testing.TB, text string) *File {
	t.Helper()
	file, _, err := validate(text, testNode())
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestEachMistakeGetsOneErrorOnItsLine(t *testing.T) {
	const rule, keep = "[[rule]]\n", "place = {copies=3}\n"
	for _, c := range []struct{ text, want string }{
		{rule + "place = {from=30d}", "line 2: not valid TOML"},
		{rule + "name = “a”", "line 2: not valid TOML"},
		{rule + keep + keep, "line 3: not valid TOML"},
		{strings.Repeat("#", MaxFileBytes+1), "line 1: the file is larger"},
		{"a=" + strings.Repeat("[", 50000), "line 1: not valid TOML"},
		{rule + keep + "prefx = 'a'\n" + rule + keep, "line 3: prefx: unknown key"},
		{rule + keep + "prefix = 'K\xf6ln'", "line 3: prefix: the line is not UTF-8"},
		{rule + keep + "prefix = ''", "line 3: prefix: want text"},
		{rule + keep + "bucket = []", "line 3: bucket: the list is empty"},
		{rule + keep + "bucket = 'logs-*'", `line 3: bucket: "logs-*" is not a bucket's name`},
		{rule + keep + "bucket = 'Logs'", `line 3: bucket: "Logs" is not a bucket's name`},
		{rule + keep + "prefix = [" + strings.Repeat("'a',", maxListItems+1) + "]", "line 3: prefix: a list holds at most"},
		{rule + keep + "tags = {}", "line 3: tags: the table is empty"},
		{rule + keep + "metadata = {A='1', a='2'}", "line 3: a: the name is empty or repeated"},
		{rule + keep + "size = '1MB'", `line 3: size: "1MB" is not a bound`},
		{rule + keep + "size = '> 1.000 MB'", `line 3: size: "> 1.000 MB" is not a bound`},
		{rule + keep + "size = '> 99999999999TB'", `line 3: size: "> 99999999999TB" is not`},
		{rule + keep + "size = ['<1KB', '>1MB']", "line 3: size: no size meets"},
		{rule + keep + "noncurrent = false", "line 3: noncurrent: want true"},
		{rule + keep + "noncurrent = true\nage_from = 'ingest'", "line 4: age_from: a rule for noncurrent"},
		{rule + keep + "ingest = 'fast'", `line 3: ingest: "fast" is not one of`},
		{rule + keep + "age_from = 'creation-time'\ningest = 'strict'", `line 4: ingest: "strict" cannot be used`},
		{rule + keep + "age_from = 'creation-time'\ningest = 'balanced'", `line 4: ingest: "balanced" cannot be used`},
		{rule + "place = {cloud='archive', copies=3}\ningest = 'balanced'", `line 3: ingest: "balanced" cannot be used with a cloud`},
		{rule, "line 1: rule: the rule places nothing"},
		{rule + "place = {}", "line 2: place: the entry names no place"},
		{rule + "place = {delete=true}", "line 2: place: objects cannot be deleted at age 0"},
		{rule + "place = [\n{from=3, copies=3}]", "line 3: place: a gap"},
		{rule + "place = [{copies=3},\n{copies=4}]", "line 3: place: the entry on line 2 also starts"},
		{rule + "place = [{copies=3}, {from=9, copies=4},\n{from=2, copies=3}]", "line 3: place: 2d comes after 9d"},
		{rule + "place = [{copies=3}, {from=1, delete=true},\n{from=2, copies=3}]", "line 3: place: nothing can follow"},
		{rule + "place = [{copies=3}, {from=1, delete=true, copies=3}]", "line 2: copies: an entry that deletes"},
		{rule + "place = [{copies=3}, {from='6m', delete=true}]", `line 2: from: "6m" could be minutes or months`},
		{rule + "place = [{copies=3}, {from=-1, delete=true}]", "line 2: from: want a whole number"},
		{rule + "place = [{copies=3}, {from='201y', delete=true}]", "line 2: from: more than 200 years"},
		{rule + "place = {copies=3, scheme='4+2'}", "line 2: place: a period has one placement"},
		{rule + "place = {copies=0}", "line 2: copies: want a number"},
		{rule + "place = {scheme='4-2'}", "line 2: scheme: erasure scheme"},
		{rule + "place = {pool='ssd'}", `line 2: pool: unknown pool "ssd"`},
		{rule + "place = {copies=1}", "line 2: place: 1 copy on any drives is lost"},
		{rule + "place = {copies=2}", "line 2: 2 copies on any drives survives the loss of 1"},
		{rule + "place = {scheme='10+3'}", "line 2: 10+3 on any drives needs 13 drives, but has 12"},
		{rule + "place = {cloud='nas'}", `line 2: unknown cloud pool "nas"`},
		{"pools.f = '/mnt/nvme*'\n" + rule + "place = {pool='f'}", `line 3: the node's scheme in pool "f" needs 6 drives, but has 3`},
		{"[pools]\nf = [\n'nvme*']", `line 3: f: "nvme*" is neither`},
		{"[pools]\nf = '/mnt/[0'", `line 2: f: "/mnt/[0" is not a valid pattern`},
		{rule + keep + rule + keep + "noncurrent = true", `line 3: rule "rule 2" is never reached`},
		{rule + keep + "prefix='a'\ntags.t=true\n" + rule + keep + "prefix='ab'\ntags.t='x'\nsize='>1'", `line 5: rule "rule 2" is never reached`},
		{rule + keep + "name='a'\nbucket='b'\n" + rule + keep + "name='a'", `line 5: rule: the name "a" is taken`},
		{"[[policy.Default.rule]]\n" + keep, "line 1: Default: the default policy's rules"},
		{"[policy.gold]", "line 1: gold: the policy has no rules"},
	} {
		_, _, err := validate(c.text, testNode())
		if got, _ := errors.AsType[Problems](err); len(got) != 1 || !strings.HasPrefix(got[0].String(), c.want) {
			t.Errorf("%.100q:\n got %v\nwant %s", c.text, err, c.want)
		}
	}
}

func TestAllErrorsComeAtOnceInOrder(t *testing.T) {
	_, err := Parse([]byte("[[rule]]\ningest='x'\nsize='y'\n[[rule.place]]\npool='z'\n[pools]\na=1"))
	problems, _ := errors.AsType[Problems](err)
	var lines []int
	for _, p := range problems {
		lines = append(lines, p.Line)
	}
	if !reflect.DeepEqual(lines, []int{2, 3, 5, 7}) {
		t.Fatal(err)
	}
}

func TestRisksAreWarnedOf(t *testing.T) {
	_, warnings, err := validate(`pools.old = "/gone*"
[[rule]]
tenant = ["42", "acme"]
place = {copies=1, accept_lower_protection=true}
[[rule]]
place = [{scheme="default"}, {from=9, delete=true}]`, testNode())
	want := []string{`line 1: pool "old"`, `line 3: no tenant has the account ID "acme"`, "line 4: 1 copy", `line 5: rule "rule 2" has no filter`}
	if err != nil || len(warnings) != len(want) {
		t.Fatal(warnings, err)
	}
	for i, w := range warnings {
		if !strings.HasPrefix(w.String(), want[i]) {
			t.Errorf("got %v, want %s", w, want[i])
		}
	}
}

func TestFileWithoutRulesIsWarnedOf(t *testing.T) {
	file, warnings, err := validate("", testNode())
	if err != nil || len(warnings) != 1 || !file.Policy("").IsBuiltin() {
		t.Fatal(warnings, err)
	}
}

func TestDualCommitNeedsTwoDrives(t *testing.T) {
	node := Node{Drives: []Drive{{Folder: "/a"}}, Scheme: erasure.Scheme{Data: 1}}
	_, _, err := validate("[[rule]]\ningest='dual-commit'\nplace={scheme='default'}", node)
	if err == nil || !strings.Contains(err.Error(), "dual commit needs 2 drives") {
		t.Fatal(err)
	}
}

func TestFilesReadAlikeHoweverSaved(t *testing.T) {
	text := sample(t)
	forms := []string{"\uFEFF" + text, strings.ReplaceAll(text, "\n", "\r\n"), text + "# K\xf6ln"}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
			forms = append(forms, wide)
		}
	}
	for i, form := range forms {
		if !reflect.DeepEqual(valid(t, form), valid(t, text)) {
			t.Errorf("form %d reads differently", i)
		}
	}
}

func TestAgesHaveUnits(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"30": 30 * day, "'90s'": 90 * time.Second, "'10 min'": 10 * time.Minute, "'12H'": 12 * time.Hour,
		"'2 weeks'": 14 * day, "'1y'": 366 * day, "'4y'": 1461 * day, "'200y'": maxAge,
	} {
		file := valid(t, "[[rule]]\nplace=[{copies=3}, {delete=true, from="+text+"}]")
		if got := file.Policy("").Match(&Subject{}).deleteAge; got != want {
			t.Errorf("%s is %v, want %v", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample(f)))
	f.Add([]byte("[[rule]]\ntags={a=true,b=['c']}\nmetadata.d=false\nsize=['>1.5kb','<2GiB']\n[[rule.place]]\ncopies=3"))
	f.Fuzz(func(t *testing.T, text []byte) {
		file, err := Parse(text)
		if err != nil {
			problems, _ := errors.AsType[Problems](err)
			if len(problems) == 0 || problems[0].Line < 1 || strings.ContainsRune(err.Error(), '\x1b') {
				t.Fatalf("unusable error %q", err)
			}
			return
		}
		_, _ = file.Check(testNode())
		subject := &Subject{Ingested: epoch, NoncurrentSince: epoch}
		for _, policy := range file.Policies() {
			policy.Explain(subject, testNode().Scheme, epoch)
			for _, rule := range policy.rules {
				for now := epoch; !now.IsZero(); {
					due := rule.At(subject, now)
					nowhere := !due.Placement.OnDrives && due.Placement.Cloud == ""
					if nowhere || due.Delete && now.Equal(epoch) || !due.Next.IsZero() && !due.Next.After(now) {
						t.Fatalf("at %v: %+v", now, due)
					}
					now = due.Next
				}
			}
		}
	})
}
