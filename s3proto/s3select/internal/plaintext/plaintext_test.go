package plaintext

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/klauspost/compress/gzip"

	"github.com/penstock/penstock/s3proto"
)

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

// bzipped holds "a,b\n".
func bzipped() string {
	b, _ := hex.DecodeString("425a683931415926535903433ae000000151000010000430002000219a68334d173c5dc914e142400d0ceb80")
	return string(b)
}

var zeros = strings.Repeat("\x00", 512)

func tarred(t *testing.T, format tar.Format) string {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	err := w.WriteHeader(&tar.Header{Name: "a-name-as-long-as-a-line.csv", Size: 4, Format: format})
	if err == nil {
		_, err = w.Write([]byte("a,b\n"))
	}
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func wide(order binary.AppendByteOrder, text string) string {
	var b []byte
	for _, u := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, u)
	}
	return string(b)
}

func read(src Source, o Options) (string, error) {
	s, err := Open(src, o, "\n")
	if err != nil {
		return "", err
	}
	b, err := io.ReadAll(s)
	return string(b), err
}

func TestEveryStorageGivesTheSameText(t *testing.T) {
	text := strings.Repeat("é😀\n😀", 50_000)
	for i, c := range [][3]string{
		{"", "", ""},
		{"NONE", "\ufeff" + text, text},
		{"NONE", wide(binary.LittleEndian, "\ufeff"+text), text},
		{"GZIP", gzipped(wide(binary.BigEndian, "\ufeff"+text)), text},
		{"GZIP", gzipped("a") + gzipped("") + gzipped("b"), "ab"},
		{"BZIP2", bzipped() + bzipped(), "a,b\na,b\n"},
		{"NONE", "PAR1,BZh9\n", "PAR1,BZh9\n"},
		{"NONE", "a\n" + zeros, "a\n"},
		{"NONE", "a,b\x1a", "a,b"},
		{"NONE", text + "\x1a" + strings.Repeat(zeros, 5000), text},
		{"NONE", wide(binary.LittleEndian, "\ufeffa\n") + zeros, "a\n"},
		{"GZIP", gzipped("a,b"+zeros) + "\x00", "a,b"},
		{"GZIP", gzipped("a") + zeros + gzipped("b") + zeros, "ab"},
	} {
		if got, err := read(strings.NewReader(c[1]), Options{Compression: c[0], End: -1}); err != nil || got != c[2] {
			t.Errorf("case %d: %.20q, %v", i, got, err)
		}
	}
}

func TestWhatIsNotTextIsNamed(t *testing.T) {
	z := gzipped("a,b\n1,2\n")
	for _, c := range [][3]string{
		{"NONE", z, "is GZIP"},
		{"NONE", bzipped(), "is BZIP2"},
		{"GZIP", bzipped(), "is BZIP2"},
		{"GZIP", gzipped(z), "only once"},
		{"GZIP", "a,b\n", "use NONE"},
		{"GZIP", z[:len(z)-3], "truncated"},
		{"GZIP", z[:5], "truncated"},
		{"GZIP", z[:len(z)-1] + "x", "damaged"},
		{"BZIP2", bzipped()[:20], "truncated"},
		{"LZ4", "a", "LZ4"},
		{"NONE", "PK\x03\x04", "ZIP"},
		{"NONE", tarred(t, tar.FormatUSTAR), "tar archive"},
		{"GZIP", gzipped(tarred(t, tar.FormatGNU)), "tar archive"},
		{"GZIP", tarred(t, tar.FormatPAX), "tar archive"},
		{"NONE", "7z\xbc\xaf\x27\x1c", "7-Zip"},
		{"NONE", `{\rtf1\ansi a,b}`, "RTF"},
		{"GZIP", z + "3,4\n", "after the end of its GZIP"},
		{"BZIP2", bzipped() + zeros, "after the end of its BZIP2"},
		{"NONE", zeros, "binary"},
		{"NONE", "id,name\n1,Alby\n2," + zeros + "3,Brig\n", "NUL or Ctrl-Z bytes at byte 17"},
		{"NONE", "PAR1\x15\x04", "Parquet"},
		{"NONE", "\xff\xfe\x00\x00a\x00\x00\x00", "UTF-32"},
		{"NONE", wide(binary.LittleEndian, "id,name\n"), "without a byte-order mark"},
		{"NONE", "\xff\xfea\x00b", "middle of a character"},
		{"NONE", "\xff\xfe\x00\xd8a\x00", "surrogate pair at byte 2"},
	} {
		_, err := read(strings.NewReader(c[1]), Options{Compression: c[0], End: -1})
		if e := (*s3proto.Error)(nil); !errors.As(err, &e) || !strings.Contains(e.Message, c[2]) {
			t.Errorf("got %v, want %q", err, c[2])
		}
	}
}

func FuzzPaddingIsJudgedAlikeWhereverReadsEnd(f *testing.F) {
	f.Add("a\x00\x1ab\x00\x00\x1a", 2)
	f.Add("a"+zeros[:holeBytes-1]+"b"+zeros, 9)
	f.Add("a"+zeros[:holeBytes]+"b", 9)
	f.Fuzz(func(t *testing.T, text string, cut int) {
		cut = min(max(cut, 0), len(text))
		want := strings.TrimRight(text, padding)
		for _, r := range []io.Reader{
			iotest.OneByteReader(strings.NewReader(text)),
			io.MultiReader(strings.NewReader(text[:cut]), iotest.DataErrReader(strings.NewReader(text[cut:]))),
		} {
			got, err := io.ReadAll(&unpadded{r: r})
			if hole := strings.Contains(want, zeros[:holeBytes]); (err != nil) != hole || !hole && string(got) != want {
				t.Fatalf("%q gives %q, %v", text, got, err)
			}
		}
	})
}

func TestRangeHoldsTheRecordsThatStartInIt(t *testing.T) {
	long := strings.Repeat("x", 100_000) + "\n"
	for _, c := range []struct {
		start, end int64
		want       string
	}{{0, 0, "ab\n"}, {0, 2, "ab\n"}, {1, 2, ""}, {1, 3, long}, {3, 3, long}, {4, -1, "c"}, {1 << 40, -1, ""}} {
		if got, err := read(strings.NewReader("ab\n"+long+"c"), Options{Start: c.start, End: c.end}); err != nil || got != c.want {
			t.Errorf("%d-%d: %.20q, %v", c.start, c.end, got, err)
		}
	}
	for text, code := range map[string]string{"\xff\xfea\x00": "UnsupportedScanRangeInput", strings.Repeat("x", 2<<20): "OverMaxRecordSize"} {
		_, err := read(strings.NewReader(text), Options{Start: 1, End: -1})
		if e := (*s3proto.Error)(nil); !errors.As(err, &e) || e.Code != code {
			t.Errorf("got %v, want %s", err, code)
		}
	}
}

// overstated claims more bytes than it can give.
type overstated struct{ *strings.Reader }

func (o overstated) Size() int64 { return o.Reader.Size() + 1 }

func TestFailuresOfSourceAndCallerPassThrough(t *testing.T) {
	for compression, data := range map[string]string{"NONE": "a,b\n", "GZIP": gzipped("a,b\n"), "BZIP2": bzipped()} {
		o := Options{Compression: compression, End: -1}
		if _, err := read(overstated{strings.NewReader(data)}, o); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%s: a short source gives %v", compression, err)
		}
		stop, told := errors.New("stop"), 0
		o.OnProcessed = func(n int) error { told += n; return stop }
		if _, err := read(strings.NewReader(data), o); !errors.Is(err, stop) || told != 4 {
			t.Errorf("%s: told of %d bytes, %v", compression, told, err)
		}
	}
}
