package jsonscan

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// path reads steps such as *.a."B".0; "@" is the record itself.
func path(s string) (steps []record.Step) {
	if s == "" || s == "@" {
		return nil
	}
	for part := range strings.SplitSeq(s, ".") {
		i, err := strconv.Atoi(part)
		steps = append(steps, record.Step{Name: strings.Trim(part, `"`), Quoted: part[0] == '"', Index: i, IsIndex: err == nil, Wildcard: part == "*"})
	}
	return steps
}

func query(columns, from string) record.Needs {
	n := record.Needs{From: path(from), All: columns == "*"}
	for c := range strings.FieldsSeq(strings.TrimPrefix(columns, "*")) {
		n.Columns = append(n.Columns, record.Column{Path: path(c)})
	}
	return n
}

func show(v record.Value) string {
	switch v.Kind {
	case record.Missing:
		return "-"
	case record.Null:
		return "null"
	case record.Bool:
		return fmt.Sprint(v.Int == 1)
	case record.Int:
		return fmt.Sprint(v.Int)
	case record.Float:
		return fmt.Sprint("f", v.Float)
	case record.Decimal:
		return "d" + v.Decimal.Text('f')
	}
	return string(v.Bytes)
}

var whole = plaintext.Options{End: -1}

func scan(src plaintext.Source, o plaintext.Options, lines bool, needs record.Needs) (string, error) {
	r, err := New(src, o, lines, needs)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	row := make([]record.Value, len(needs.Columns))
	for err = r.Next(row); err == nil; err = r.Next(row) {
		var cells []string
		for _, v := range row {
			cells = append(cells, show(v))
		}
		fields, _ := r.Fields()
		for _, f := range fields {
			cells = append(cells, string(f.Name)+"="+show(f.Value))
		}
		out.WriteString(strings.Join(cells, " ") + ";")
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return out.String(), err
}

func TestRecordsAreReadAsLinesAndAsDocuments(t *testing.T) {
	const rules = `{"Rules":[{"id":"1"},{"expr":"y"},{"id":"2"}]} {"created":"June"}`
	long := strings.Repeat("1234567890", 5)
	for _, c := range [][4]string{
		{"\ufeff{\"a\":1}\r\n\r\n{\"A\":null}\r\n{}", "a", "", "1;null;-;"},
		{"\xff\xfe{\x00\"\x00a\x00\"\x00:\x001\x00}\x00", "a", "", "1;"},
		{"[\n {\n \"a\": true\n },\n {\"a\": false}\n]\n", "a", "*", "true;false;"},
		{`[{"a":1},{"a":2}]`, "a", "*.*", "1;2;"},
		{`[1,2] [3]`, "0 1", "", "1 2;3 -;"},
		{rules, "@", "*.Rules.*.id", "1;-;2;-;"},
		{`{"x":{"p":1,"q":[2]},"y":[]}`, "@", "*.*.*", "1;[2];-;"},
		{`{"a":[5,6]}`, "*", "*.a.1", "_1=6;"},
		{`{"a":{"b":[1, {"c":"x \" y"}]}}`, `a.b.1.c a.b "a".B.0 a.z.z a.b`, "", `x " y [1,{"c":"x \" y"}] 1 - [1,{"c":"x \" y"}];`},
		{`{"a":1,"A":2,"É":3}`, `"a" "A" é`, "", "1 2 3;"},
		{`{"\u0061":"\ud83d\ude00\t\ud83d","b":{ }}`, "*", "", "a=😀\t\ufffd b={};"},
		{"-9223372036854775808 9223372036854775808 -0.10 1e2 12345678901234567890123.5 " + long, "@", "",
			"-9223372036854775808;d9223372036854775808;d-0.10;f100;d12345678901234567890123.5;d" + long + ";"},
		{" \n", "a", "", ""},
	} {
		for _, lines := range []bool{false, true} {
			if got, err := scan(strings.NewReader(c[0]), whole, lines, query(c[1], c[2])); got != c[3] || err != nil {
				t.Errorf("%q: got %q, %v; want %q", c[0], got, err, c[3])
			}
		}
	}
}

func TestAnArrayOfScalarsIsOneLineButManyRecordsOfADocument(t *testing.T) {
	for lines, want := range map[bool]string{true: "[1,2];", false: "1;2;"} {
		if got, err := scan(strings.NewReader("[1,2]"), whole, lines, query("@", "")); got != want || err != nil {
			t.Errorf("lines %v: got %q, %v", lines, got, err)
		}
	}
}

func TestBadInputIsRefusedWithItsPlace(t *testing.T) {
	for _, c := range [][4]string{
		{"{}\n{\"skipped\":[1,]}", "", "JSONParsingError", "line 2"},
		{"{\"b\":\n[01],\"a\":[]}", "*.a.*", "JSONParsingError", "line 2"},
		{"{\"a\":1\n{}", "", "JSONParsingError", "starts at line 1"},
		{`[{"a":1}`, "", "JSONParsingError", "end of the object"},
		{"\n{\"b\":\"caf\xe9\"}", "", "InvalidTextEncoding", "line 2 is not UTF-8. The file may be in a legacy code page"},
		{`{"a":1,"A":2}`, "", "AmbiguousFieldName", "line 1"},
		{`{"a":1,"A":2}`, "*.a", "AmbiguousFieldName", "line 1"},
		{`{"a":1e999}`, "", "NumberFormatError", "1e999"},
		{strings.Repeat("[", 1000), "", "JSONParsingError", "128 levels"},
		{`{"b":"` + strings.Repeat("x", record.MaxBytes-7) + `"}`, "", "OverMaxRecordSize", "line 1"},
		{`{"b":"` + strings.Repeat("é", 2*record.MaxBytes) + `"}`, "", "OverMaxRecordSize", "line 1"},
		{`{"b":"` + strings.Repeat("é", 2*record.MaxBytes) + `"}`, "*.a", "OverMaxRecordSize", "line 1"},
	} {
		_, err := scan(strings.NewReader(c[0]), whole, true, query("a", c[1]))
		if e, ok := errors.AsType[*s3proto.Error](err); !ok || e.Code != c[2] || !strings.Contains(e.Message, c[3]) {
			t.Errorf("%.40q: got %v, want %s with %q", c[0], err, c[2], c[3])
		}
	}
}

func TestTooManyKeysOrColumnsAreRefused(t *testing.T) {
	src := strings.NewReader("{" + strings.Repeat(`"":0,`, maxFields) + `"":0}`)
	for columns, want := range map[string]string{"*": "65536 keys", strings.Repeat("a ", maxColumns+1): "1001 columns"} {
		if _, err := scan(src, whole, true, query(columns, "")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLargeDocumentsStreamPastTheWindow(t *testing.T) {
	const n = 300_000
	items := strings.Repeat(`{"a":"é","b":[1.5]}, `, n)
	largest := `{"b":"` + strings.Repeat("x", record.MaxBytes-8) + `"}`
	doc := `{"skipped":[` + items + `0],"items":[` + items + strings.Repeat(largest+",", 4) + `{"a":1}]}`
	got, err := scan(strings.NewReader(doc), whole, false, query("a", "*.items.*"))
	if err != nil || got != strings.Repeat("é;", n)+"-;-;-;-;1;" {
		t.Fatalf("got %d bytes, %v", len(got), err)
	}
}

func TestScanRangesShareOutEveryRecordOnce(t *testing.T) {
	src := strings.NewReader("{\"a\":1}\r\n\n{\"a\":22}\n{\"a\":333}")
	for cut := int64(1); cut < src.Size(); cut++ {
		head, err1 := scan(src, plaintext.Options{End: cut - 1}, true, query("a", ""))
		tail, err2 := scan(src, plaintext.Options{Start: cut, End: -1}, true, query("a", ""))
		if head+tail != "1;22;333;" || err1 != nil || err2 != nil {
			t.Errorf("cut %d: %q %q %v %v", cut, head, tail, err1, err2)
		}
	}
	_, err := scan(strings.NewReader("{\n\"a\":1}\n{}\n"), plaintext.Options{End: 4}, true, query("a", ""))
	if err == nil || !strings.Contains(err.Error(), "one record a line") {
		t.Errorf("a record of two lines: %v", err)
	}
}

type failing struct{ *strings.Reader }

var errDrive = errors.New("drive failed")

func (f failing) ReadAt(b []byte, at int64) (int, error) {
	if at > 0 {
		return 0, errDrive
	}
	return f.Reader.ReadAt(b, at)
}

func TestAFailingSourceIsNotTakenForBadInput(t *testing.T) {
	for _, unit := range []string{"{}", "1", `"abcde" `, `{"abc":true}`, " "} {
		if _, err := scan(failing{strings.NewReader(strings.Repeat(unit, 600))}, whole, true, query("a", "")); !errors.Is(err, errDrive) {
			t.Errorf("%q: %v", unit, err)
		}
	}
}

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{`{"a":[1,-2.5e3,{"b":null}], "c":true}`, `"\ud83d\ude00\n\u00e9é"`, `[[],{}]`, `1,2`, "0.10"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		for _, needs := range []record.Needs{query("*", ""), query("a.0 a.2.b @", ""), query("b", "*.a.*")} {
			if _, err := scan(bytes.NewReader(value), whole, false, needs); err != nil && !errors.As(err, new(*s3proto.Error)) {
				t.Fatal(err)
			}
		}
		doc := []byte(`{"the wrapping key":[` + string(value) + "]}")
		got, err := scan(bytes.NewReader(doc), whole, true, query("@", ""))
		var want bytes.Buffer
		if json.Compact(&want, doc) != nil || !utf8.Valid(doc) {
			if err == nil && strings.Count(got, ";") == 1 {
				t.Fatalf("accepted %q", doc)
			}
			return
		}
		if got != want.String()+";" && len(doc) < 2*maxDepth {
			t.Fatalf("%q: got %q, %v", doc, got, err)
		}
		var s string
		if json.Unmarshal(value, &s) == nil && value[0] == '"' {
			if got, _ := scan(bytes.NewReader(doc), whole, true, query("@", "*.*.0")); got != s+";" {
				t.Fatalf("%q: got %q", value, got)
			}
		}
	})
}
