package csvscan

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// reference is the default dialect as regular expressions. Each row starts with its line.
func reference() func(text string) (rows [][]string, ok bool) {
	skipped := regexp.MustCompile(`^(?:[ \t\r]*|#[^\r\n]*\r*)(?:\n|\z)`)
	quoted := regexp.MustCompile(`^ *"((?:[^"]|"")*)" *(,|\r*\n|\r*\z)`)
	bare := regexp.MustCompile(`^([^,\n]*?)(,|\r*\n|\r*\z)`)
	return func(text string) (rows [][]string, ok bool) {
		for rest := text; rest != ""; {
			if m := skipped.FindString(rest); m != "" {
				rest = rest[len(m):]
				continue
			}
			if rest[0] == '#' {
				return nil, false
			}
			row := []string{fmt.Sprint("line ", 1+strings.Count(text[:len(text)-len(rest)], "\n"))}
			for more := true; more; {
				m := bare.FindStringSubmatch(rest)
				if strings.HasPrefix(strings.TrimLeft(rest, " "), `"`) {
					if m = quoted.FindStringSubmatch(rest); m == nil {
						return nil, false
					}
					m[1] = strings.ReplaceAll(m[1], `""`, `"`)
				}
				row, rest, more = append(row, m[1]), rest[len(m[0]):], m[2] == ","
			}
			rows = append(rows, row)
		}
		return rows, utf8.ValidString(text)
	}
}

// split reads text through the smallest buffer, without the checks of the top.
func split(t *testing.T, text string, o Options) (rows [][]string, ok bool) {
	d, err := o.dialect()
	if err != nil {
		t.Fatal(err)
	}
	r := newReader(d, blockBytes)
	r.text = strings.NewReader(text)
	if err := r.bind(needing()); err != nil {
		t.Fatal(err)
	}
	for {
		if err := r.Next(nil); err != nil {
			return rows, errors.Is(err, io.EOF)
		}
		row := []string{r.Where()}
		for i := range r.count {
			row = append(row, string(r.field(i)))
		}
		rows = append(rows, row)
	}
}

func compare(t *testing.T, text string, ref func(string) ([][]string, bool)) {
	want, wantOK := ref(text)
	got, ok := split(t, text, Options{})
	if ok != wantOK || ok && !slices.EqualFunc(got, want, slices.Equal) {
		t.Fatalf("%q:\n got %q, %v\nwant %q, %v", text, got, ok, want, wantOK)
	}
	if !ok || strings.ContainsAny(text, "§«") {
		return
	}
	// The same text in a dialect that only the general parser reads.
	wide := strings.NewReplacer(",", "§", `"`, "«")
	got, ok = split(t, wide.Replace(text), Options{FieldDelimiter: "§", Quote: "«"})
	same := func(a, b []string) bool {
		return slices.EqualFunc(a, b, func(a, b string) bool { return a == wide.Replace(b) })
	}
	if !ok || !slices.EqualFunc(got, want, same) {
		t.Fatalf("%q with wide marks:\n got %q, %v\nwant %q", text, got, ok, want)
	}
}

func TestGeneratedTextMatchesTheReference(t *testing.T) {
	rng, ref := rand.New(rand.NewPCG(1, 2)), reference()
	fields := []string{"", "a", "€uro", "0123456789abcdefg", `""`, `"x,y"`, `"""q"",r"`, "\"l\nm\"", `5"`, ` "s" `, " "}
	ends := []string{",", ",", ",", ",", ",", "\n", "\r\n"}
	for range 5000 {
		var text []byte
		for range rng.IntN(60) {
			text = append(append(text, fields[rng.IntN(len(fields))]...), ends[rng.IntN(len(ends))]...)
		}
		if len(text) > 0 && rng.IntN(2) == 0 {
			text[rng.IntN(len(text))] = "\"\r\n#x,"[rng.IntN(6)]
		}
		compare(t, string(text), ref)
	}
}

func FuzzReader(f *testing.F) {
	f.Add("a,b\r\n\"1,\"\"\",é\n\n#c\n" + strings.Repeat(`"0123456",`, 7) + "\"x\ny\"")
	f.Add("sep=;\nTitle\na;b\n1;2\n")
	ref := reference()
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > maxFields/2 {
			t.Skip()
		}
		if !strings.ContainsAny(text, "\x00\x1a\ufeff") { // The reference knows nothing of joined files.
			compare(t, text, ref)
		}
		for _, o := range []Options{use, {RecordDelimiter: "\r,", FieldDelimiter: " ", QuoteEscape: "#"}} {
			for _, in := range []plaintext.Options{whole, {Start: 5, End: 40}} {
				r, err := open(strings.NewReader(text), in, o, needing("_2"), blockBytes)
				for row := make([]record.Value, 1); err == nil; err = r.Next(row) {
					if !utf8.Valid(row[0].Bytes) {
						t.Fatalf("invalid UTF-8: %q", row[0].Bytes)
					}
				}
				if refusal := (*s3proto.Error)(nil); !errors.Is(err, io.EOF) && !errors.As(err, &refusal) {
					t.Fatal(err)
				}
			}
		}
	})
}

func TestKernelsMarkExactlyTheirBytes(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	text, m := make([]byte, 256*blockBytes), marks{0, 1, 0x7f}
	want := make([]block, 256)
	for i := range text {
		text[i] = "\x00\x01\x7f\x80\x81\xffa"[rng.IntN(7)]
		switch b, bit := &want[i/blockBytes], uint64(1)<<(i%blockBytes); text[i] {
		case m.comma:
			b.comma |= bit
		case m.newline:
			b.newline |= bit
		case m.quote:
			b.quote |= bit
		}
	}
	for i, kernel := range []func([]block, []byte, *marks){classify, classifyPortable} {
		got := make([]block, len(want))
		if kernel(got, text, &m); !slices.Equal(got, want) {
			t.Errorf("kernel %d differs", i)
		}
	}
}
