package csvscan

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

var (
	whole = plaintext.Options{End: -1}
	use   = Options{Header: "USE"}
)

// needing is SELECT * if there are no names.
func needing(names ...string) record.Needs {
	needs := record.Needs{All: len(names) == 0}
	for _, name := range names {
		bare := strings.Trim(name, `"`)
		needs.Columns = append(needs.Columns, record.Column{Path: []record.Step{{Name: bare, Quoted: bare != name}}, Where: "column 8"})
	}
	return needs
}

// scan renders each record as [value value] or [name=value name=value], with ? for Missing.
func scan(text string, in plaintext.Options, o Options, names ...string) (string, error) {
	r, err := New(strings.NewReader(text), in, o, needing(names...))
	if err != nil {
		return "", err
	}
	show := func(v record.Value) string {
		if v.Kind == record.Missing {
			return "?"
		}
		return string(v.Bytes)
	}
	var out strings.Builder
	for row := make([]record.Value, len(names)); ; {
		if err := r.Next(row); errors.Is(err, io.EOF) {
			return out.String(), nil
		} else if err != nil {
			return out.String(), err
		}
		var cells []string
		for _, v := range row {
			cells = append(cells, show(v))
		}
		if len(names) == 0 {
			fields, err := r.Fields()
			if err != nil {
				return "", err
			}
			for _, f := range fields {
				cells = append(cells, string(f.Name)+"="+show(f.Value))
			}
		}
		fmt.Fprint(&out, cells)
	}
}

func wantRefusal(t *testing.T, err error, code, words string) {
	t.Helper()
	var e *s3proto.Error
	if !errors.As(err, &e) || e.Code != code || !strings.Contains(e.Message, words) {
		t.Errorf("got %v, want %s with %q", err, code, words)
	}
}

func TestRealFilesReadLikeCleanOnes(t *testing.T) {
	const clean = "id,name\n1,Zoë\n2,\"a,\"\"b\"\n"
	wide := []byte{0xff, 0xfe}
	for _, u := range utf16.Encode([]rune(clean)) {
		wide = append(wide, byte(u), byte(u>>8))
	}
	for name, text := range map[string]string{
		"clean":             clean,
		"BOM":               "\ufeff" + clean,
		"UTF-16":            string(wide),
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"CRCRLF":            strings.ReplaceAll(clean, "\n", "\r\r\n"),
		"blank lines":       "\n" + strings.ReplaceAll(clean, "\n", "\n\r\n  \n"),
		"no final newline":  strings.TrimSpace(clean),
		"comments":          "# made, today\n" + clean + "#\"end",
		"spaced header":     strings.Replace(clean, "id,name", ` id , "name" `, 1),
		"trailing commas":   "id,name\n1,Zoë,,\n2,\"a,\"\"b\",\n",
		"padded":            clean + strings.Repeat("\x00", 500),
		"ended by Ctrl-Z":   strings.TrimSpace(clean) + "\x1a",
		"joined":            strings.Replace(clean, "\n2", "\nid,name\r\n2", 1) + "id,name",
		"joined with marks": "\ufeff" + strings.Replace(clean, "\n2", "\n\x1a\ufeffid,name\n2", 1),
		"agreeing sep":      "sep=,\r\n" + clean,
	} {
		if got, err := scan(text, whole, use); err != nil || got != `[id=1 name=Zoë][id=2 name=a,"b]` {
			t.Errorf("%s: * gives %s, %v", name, got, err)
		}
		if got, err := scan(text, whole, use, "NAME", "_1"); err != nil || got != `[Zoë 1][a,"b 2]` {
			t.Errorf("%s: columns give %s, %v", name, got, err)
		}
	}
}

func TestOptionsAndShapesAreHonoured(t *testing.T) {
	for _, c := range []struct {
		text string
		o    Options
		want string
	}{
		{"", use, ""},
		{"a,b", use, ""},
		{"a,b\n1\n1,2,3\n", use, "[a=1 b=?][a=1 b=2 _3=3]"},
		{",b\n1,2\n", use, "[_1=1 b=2]"},
		{"a,b\n1,2\n", Options{Header: "ignore"}, "[_1=1 _2=2]"},
		{"\"x\r\ny\",5\" disk\n", Options{}, "[_1=x\r\ny _2=5\" disk]"},
		{"a\rb\r", Options{RecordDelimiter: "\r"}, "[_1=a][_1=b]"},
		{"a§«b§«^_c^d^_\n", Options{FieldDelimiter: "§", Quote: "«", RecordDelimiter: "^_"}, "[_1=a _2=b§][_1=c^d]"},
		{`'a\'b\\','c\d'`, Options{Quote: "'", QuoteEscape: `\`}, `[_1=a'b\ _2=c\d]`},
		{`'a"','b''c'`, Options{Quote: "'", QuoteEscape: `"`}, `[_1=a" _2=b'c]`},
		{"#a\n%b\n", Options{Comments: "%"}, "[_1=#a]"},
		{"# of items,b\n#1,2\n", Options{Header: "USE", NoComments: true}, "[# of items=#1 b=2]"},
		{"#a,b\nc,d\n#1,2\n3,4\n", Options{Header: "USE", Comments: "#"}, "[c=3 d=4]"},
		{"####\n# by hand\n1\n# so far, so good\n2\n", Options{}, "[_1=1][_1=2]"},
		{"# x and y\n1 2\n", Options{FieldDelimiter: " "}, "[_1=1 _2=2]"},
		{"1,10|20\n2,30|40\n", Options{FieldDelimiter: ","}, "[_1=1 _2=10|20][_1=2 _2=30|40]"},
		{"a,b\n1,2\n", Options{FieldDelimiter: "|"}, "[_1=a,b][_1=1,2]"},
		{"a,b\n\ufeffa,b\n", Options{}, "[_1=a _2=b][_1=a _2=b]"},
		{"word\nword\n\ufeffword\n", use, "[word=word]"},
		{"1,2\n1,2\n", Options{Header: "IGNORE"}, "[_1=1 _2=2]"},
		{"a,b\nxa,b\n", use, "[a=xa b=b]"},
		{"#a\n", Options{FieldDelimiter: "#"}, "[_1= _2=a]"},
		{"\t\n", Options{FieldDelimiter: "\t"}, "[_1= _2=]"},
		{"tags\na;b\nc\n \n", use, "[tags=a;b][tags=c][tags= ]"},
		{"1,a;b\n2,c;d\n", Options{}, "[_1=1 _2=a;b][_1=2 _2=c;d]"},
		{"a;b\nc;d\n", Options{FieldDelimiter: "^"}, "[_1=a;b][_1=c;d]"},
	} {
		if got, err := scan(c.text, whole, c.o); err != nil || got != c.want {
			t.Errorf("%q: got %q, %v, want %q", c.text, got, err, c.want)
		}
	}
}

func TestAmbiguousInputNamesItsCause(t *testing.T) {
	const parsing = "CSVParsingError"
	long := strings.Repeat("x", record.MaxBytes)
	for _, c := range []struct {
		text        string
		o           Options
		code, words string
	}{
		{"a,b\n\"1\n\",2\nZo\xeb,3\n", use, "InvalidTextEncoding", "0xEB on line 4"},
		{"a,b\n1,\xc3", use, "InvalidTextEncoding", "line 2"},
		{"a;b\n1,5;2\n", use, parsing, `by ";"`},
		{"1,5;2,5\n3,5;4,5\n", Options{}, parsing, `by ";"`},
		{"name, first;age\nBo;3\n", use, parsing, `by ";"`},
		{"a\tb\n1\t2\n", Options{}, parsing, `by "\t"`},
		{`"a";"b"`, use, parsing, `FieldDelimiter to ";"`},
		{"sep=;\na;b\n", use, parsing, "Excel"},
		{"Report\n\na,b\n1,2\n", use, parsing, `title. The columns found are "Report"`},
		{"Report,,\na,b,c\n1,2,3\n", Options{Header: "IGNORE"}, parsing, "title"},
		{"Report, May\na,b,c\n1,2,3\n4,5,6\n", use, parsing, "title"},
		{"#id,b\n1,2\n", use, parsing, "comment or the header"},
		{"# of items,price\n1,10\n2,20\n", use, parsing, "comment or the header"},
		{"# of items\n1\n2\n", use, parsing, "comment or the header"},
		{"order,price\n1,5\n#1001,10\n", use, parsing, `"#1001,10" on line 3 may be a comment or a record`},
		{"order,price,note\n1,5,a\n#1001,10\n", use, parsing, "line 3 may be a comment or a record"},
		{"#1001,\"a\nb\",10\n1,c,5\n", Options{}, parsing, "line 1 may be a comment or a record"},
		{"#1001,10\n# next\n1,5\n", Options{}, parsing, "line 1 may be a comment or a record"},
		{"#ff0000\n#00ff00\n", Options{}, parsing, "comment or a record"},
		{"a,b\n1,2\n\ufeffb,a\n3,4\n", use, parsing, "joined on at line 3"},
		{"a,b\n1,2a,b\n3,4\n", use, parsing, "line 2 ends with the header"},
		{"name,place\nBo,Alby\n\x00\x00name,place\n", use, parsing, "NUL byte starts line 3"},
		{"<!DOCTYPE html>\n<html>\n", Options{}, parsing, "HTML"},
		{"a,b\r1,2\r", use, parsing, "CR alone"},
		{"\"a\"\r\"1\"\r", use, parsing, "CR alone"},
		{"#x\ra,b\r", use, parsing, "CR alone"},
		{strings.Repeat("a,b\r", 1<<19), use, "OverMaxRecordSize", "CR alone"},
		{"a,b\r\n1,2\r\n", Options{RecordDelimiter: "\r"}, parsing, "CRLF"},
		{"a,b\n1,2\n", Options{RecordDelimiter: ";"}, parsing, "LF"},
		{"a,b\n1,\"2\n3,4\n", use, parsing, "line 2 is never closed"},
		{"a,b\n1,\"2\n3,\"x\"\n", use, parsing, "starts on line 2 may not be closed"},
		{"a\n" + long + "x\n", use, "OverMaxRecordSize", "line 2"},
		{"a\n\"\n" + long + long + long, use, "OverMaxRecordSize", "quote"},
		{"a,b\n" + strings.Repeat(",", maxFields) + "\n", use, "OverMaxColumn", "line 2"},
		{"", Options{Header: "YES"}, "InvalidFileHeaderInfo", "YES"},
		{"", Options{FieldDelimiter: "ab"}, "InvalidRequestParameter", "FieldDelimiter"},
		{"", Options{Quote: ","}, "InvalidRequestParameter", "both"},
	} {
		_, err := scan(c.text, whole, c.o)
		wantRefusal(t, err, c.code, c.words)
	}
	if got, err := scan("a\r\n"+long+"\r\n", whole, use, "a"); err != nil || len(got) != len(long)+2 {
		t.Errorf("a record of the largest size gives %d bytes, %v", len(got), err)
	}
}

func TestNamesMustFitOneColumn(t *testing.T) {
	const text = "a,A,_1\n1,2,3\n"
	if got, err := scan(text, whole, use, `"A"`, `"_1"`, "_1", "_9"); err != nil || got != "[2 3 1 ?]" {
		t.Errorf("got %s, %v", got, err)
	}
	_, err := scan(text, whole, use, "a")
	wantRefusal(t, err, "AmbiguousFieldName", "_2")
	_, err = scan(text, whole, use, "c")
	wantRefusal(t, err, "MissingHeaders", `"a", "A", "_1"`)
	_, err = scan(text, whole, Options{}, "a")
	wantRefusal(t, err, "MissingHeaders", "USE")
	_, err = scan(text, whole, use, "_0")
	wantRefusal(t, err, "InvalidColumnIndex", "_0")
}

func TestAdjoiningRangesYieldEachRecordOnce(t *testing.T) {
	for _, o := range []Options{use, {}, {Header: "IGNORE", RecordDelimiter: "^_"}} {
		text := "\ufeff# c\n\nid,é\n1,\"é,\"\n\n#x\n2,b\n3,c"
		if o.RecordDelimiter != "" {
			text = strings.ReplaceAll(text, "\n", o.RecordDelimiter)
		} else {
			text = strings.ReplaceAll(text, "\n", "\r\n")
		}
		want, err := scan(text, whole, o)
		if err != nil {
			t.Fatal(err)
		}
		for step := int64(1); step <= int64(len(text)); step++ {
			got := ""
			for at := int64(0); at < int64(len(text))+step; at += step {
				part, err := scan(text, plaintext.Options{Start: at, End: at + step - 1}, o)
				if err != nil {
					t.Fatal(at, step, err)
				}
				got += part
			}
			if got != want {
				t.Fatalf("ranges of %d bytes give %s, want %s", step, got, want)
			}
		}
	}
}

func TestRangesRefuseQuotedLineBreaks(t *testing.T) {
	const text = "a,b\n1,\"x\ny\"\n2,z\n"
	for _, in := range []plaintext.Options{{End: 5}, {End: 10}, {Start: 6, End: -1}} {
		_, err := scan(text, in, use)
		wantRefusal(t, err, "CSVParsingError", "ScanRange")
	}
}
