package parquetscan

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/deprecated"
	pthrift "github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func write[T any](t testing.TB, rows []T, options ...parquet.WriterOption) []byte {
	t.Helper()
	var b bytes.Buffer
	if err := parquet.Write(&b, rows, options...); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func query(columns string) record.Needs {
	n := record.Needs{All: columns == "*"}
	for c := range strings.FieldsSeq(strings.TrimPrefix(columns, "*")) {
		var path []record.Step
		for name := range strings.SplitSeq(c, ".") {
			path = append(path, record.Step{Name: name})
		}
		n.Columns = append(n.Columns, record.Column{Path: path})
	}
	return n
}

func show(v record.Value) string {
	switch {
	case v.IsNull():
		return "null"
	case v.Kind == record.Nested, v.Kind == record.String:
		return string(v.Bytes)
	}
	return strings.Trim(string(appendScalar(nil, &v)), `"`)
}

// watched counts the bytes read, and fails reads below failBelow.
type watched struct {
	file            []byte
	read, failBelow int64
}

var errDrive = errors.New("drive failed")

func (w *watched) ReadAt(b []byte, at int64) (int, error) {
	if at < w.failBelow {
		return 0, errDrive
	}
	w.read += int64(len(b))
	return bytes.NewReader(w.file).ReadAt(b, at)
}

// whole lets a scan have 48 MiB.
var whole = Options{End: -1, Hold: func(totalBytes int64) error {
	if totalBytes > 48<<20 {
		return record.Refuse("OverMaxParquetBlockSize", "%d bytes are too many.", totalBytes)
	}
	return nil
}}

func scan(src *watched, o Options, needs record.Needs) (rows []string, err error) {
	r, err := New(src, int64(len(src.file)), o, needs)
	if err != nil {
		return nil, err
	}
	row := make([]record.Value, len(needs.Columns))
	for err = r.Next(row); err == nil && len(rows) < 20_000; err = r.Next(row) {
		var cells []string
		for _, v := range row {
			cells = append(cells, show(v))
		}
		fields, _ := r.Fields()
		for _, f := range fields {
			cells = append(cells, show(f.Value))
		}
		rows = append(rows, strings.Join(cells, " "))
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return rows, err
}

type place struct {
	City *string
	Zip  int32
}

type typed struct {
	Bool  bool
	Small int32
	U32   uint32
	U64   uint64
	F32   float32
	D32   int32    `parquet:",decimal(2:9)"`
	D64   int64    `parquet:",decimal(3:18)"`
	Wide  [16]byte `parquet:",decimal(1:38)"`
	Enum  string   `parquet:",enum"`
	Date  int32    `parquet:",date"`
	Milli int64    `parquet:",timestamp(millisecond)"`
	Nano  time.Time
	Old   deprecated.Int96
	Home  *place
}

func typedRow() typed {
	city := `K"öln`
	return typed{true, -5, math.MaxUint32, math.MaxUint64, 1.1, -1234, 5, [16]byte(append(bytes.Repeat([]byte{0xff}, 15), 0)),
		"red", -1, 1500, time.Unix(60, 7), deprecated.Int96{1e9, 0, julianDayOf1970 + 1}, &place{&city, 7}}
}

func TestEveryTypeKeepsItsValue(t *testing.T) {
	rows := []typed{typedRow(), typedRow(), typedRow()}
	rows[1].Home, rows[2].Home = nil, &place{}
	src := &watched{file: write(t, rows)}
	got, err := scan(src, whole, query("*"))
	const want = `true -5 4294967295 18446744073709551615 1.1 -12.34 0.005 -25.6 red 1969-12-31T00:00:00Z ` +
		`1970-01-01T00:00:01.5Z 1970-01-01T00:01:00.000000007Z 1970-01-02T00:00:01Z {"City":"K\"öln","Zip":7}`
	if err != nil || got[0] != want {
		t.Fatalf("got %q, %v", got, err)
	}
	got, err = scan(src, whole, query("home.zip home"))
	if err != nil || got[1] != "null null" || got[2] != `0 {"City":null,"Zip":0}` {
		t.Fatalf("got %q, %v", got, err)
	}
}

type encoded struct {
	ID     int64
	Delta  int64   `parquet:",delta"`
	Narrow int32   `parquet:",delta"`
	Split  float64 `parquet:",split"`
	Dict   string  `parquet:",dict"`
	Number int32   `parquet:",dict"`
	Prefix string  `parquet:",delta"`
	Plain  string  `parquet:",plain"`
	Maybe  *string
	Flag   bool
}

func encodedRows(n int) (rows []encoded, want []string) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range n {
		r := encoded{int64(i), int64(random.Uint64()) >> (i / 300), int32(random.Uint32()), random.Float64(), fmt.Sprint("d", i/40%9),
			random.Int32N(300), fmt.Sprint("key/", i), strings.Repeat("é", i%7), nil, i%3 == 0}
		maybe := "null"
		if i%5 != 0 && i/200%2 == 0 {
			maybe = fmt.Sprint(i)
			r.Maybe = &maybe
		}
		rows = append(rows, r)
		want = append(want, strings.TrimSpace(fmt.Sprintln(r.ID, r.Delta, r.Narrow, r.Split, r.Dict, r.Number, r.Prefix, r.Plain, maybe, r.Flag)))
	}
	return rows, want
}

func TestEveryEncodingCodecAndPageVersionReadsBack(t *testing.T) {
	rows, want := encodedRows(3000)
	for _, codec := range []compress.Codec{&parquet.Uncompressed, &parquet.Snappy, &parquet.Gzip, &parquet.Zstd} {
		for version := 1; version <= 2; version++ {
			file := write(t, rows, parquet.Compression(codec), parquet.DataPageVersion(version), parquet.PageBufferSize(2000), parquet.MaxRowsPerRowGroup(1100))
			got, err := scan(&watched{file: file}, whole, query("*"))
			if err != nil || strings.Join(got, "\n") != strings.Join(want, "\n") {
				t.Errorf("%v, version %d: %d rows, %v", codec, version, len(got), err)
			}
		}
	}
}

func metadata(t testing.TB, file []byte) (meta format.FileMetaData, start int) {
	t.Helper()
	start = len(file) - 8 - int(binary.LittleEndian.Uint32(file[len(file)-8:]))
	if err := pthrift.Unmarshal(new(pthrift.CompactProtocol), file[start:len(file)-8], &meta); err != nil {
		t.Fatal(err)
	}
	return meta, start
}

func withFooter(t testing.TB, file []byte, edit func(*format.FileMetaData)) []byte {
	t.Helper()
	meta, start := metadata(t, file)
	edit(&meta)
	b, err := pthrift.Marshal(new(pthrift.CompactProtocol), &meta)
	if err != nil {
		t.Fatal(err)
	}
	return append(binary.LittleEndian.AppendUint32(append(bytes.Clone(file[:start]), b...), uint32(len(b))), magic...)
}

func TestOnlyNeededColumnsAndGroupsAreRead(t *testing.T) {
	rows, _ := encodedRows(3000)
	file := write(t, rows, parquet.MaxRowsPerRowGroup(1000))
	meta, footerStart := metadata(t, file)
	second := meta.RowGroups[1].Columns[0].MetaData
	byStatistics := query("id")
	byStatistics.MayMatch = func(r []record.Range) bool { return r[0].Min.Int <= 1500 && r[0].Max.Int >= 1500 }
	for name, c := range map[string]struct {
		o     Options
		needs record.Needs
		rows  int
		first string
		bytes int64
	}{
		"count":      {whole, query(""), 3000, "", 0},
		"statistics": {whole, byStatistics, 1000, "1000", second.TotalCompressedSize},
		"scan range": {Options{Start: 5, End: second.DataPageOffset}, query("id"), 1000, "1000", second.TotalCompressedSize},
	} {
		src := &watched{file: file}
		got, err := scan(src, c.o, c.needs)
		if read := src.read - int64(len(file)-footerStart); err != nil || len(got) != c.rows || got[0] != c.first || read != c.bytes {
			t.Errorf("%s: %d rows from %d bytes, %v", name, len(got), read, err)
		}
	}
}

func TestOnlyTrustworthyStatisticsAreUsed(t *testing.T) {
	rows := []typed{typedRow(), typedRow()}
	rows[1].U32, rows[1].Small, rows[1].Enum = 1, 9, "é"
	file := write(t, rows)
	old := withFooter(t, file, func(m *format.FileMetaData) {
		m.ColumnOrders = nil
		for i := range m.RowGroups[0].Columns {
			s := &m.RowGroups[0].Columns[i].MetaData.Statistics
			s.Min, s.Max = s.MinValue, s.MaxValue
		}
	})
	for want, file := range map[string][]byte{
		"-5..9 1..4294967295 red..é -12.34..-12.34 null..null null..null null..null ":  file,
		"-5..9 null..null null..null -12.34..-12.34 null..null null..null null..null ": old,
	} {
		got, needs := "", query("small u32 enum d32 f32 wide old")
		needs.MayMatch = func(ranges []record.Range) bool {
			for _, r := range ranges {
				got += show(r.Min) + ".." + show(r.Max) + " "
			}
			return false
		}
		if _, err := scan(&watched{file: file}, whole, needs); err != nil || got != want {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

func TestWhatCannotBeReadIsRefusedByName(t *testing.T) {
	type row struct {
		ID     int32
		Tags   []string `parquet:",list"`
		Doc    string   `parquet:",json"`
		Key    [16]byte `parquet:",uuid"`
		Clock  int32    `parquet:",time(millisecond)"`
		Span   [12]byte `parquet:",interval"`
		Binary []byte
		Aa, AA int32
	}
	file := write(t, []row{{Doc: "{}", Binary: []byte{0xe9}}})
	edited := func(edit func(*format.ColumnMetaData)) []byte {
		return withFooter(t, file, func(m *format.FileMetaData) { edit(&m.RowGroups[0].Columns[0].MetaData) })
	}
	meta, _ := metadata(t, write(t, []typed{typedRow()}))
	flipped, first := write(t, []typed{typedRow()}), meta.RowGroups[0].Columns[1].MetaData
	flipped[first.DataPageOffset+first.TotalCompressedSize-1] ^= 1
	for _, c := range []struct {
		file                []byte
		columns, code, text string
	}{
		{file, "*", "UnsupportedParquetType", "LIST"},
		{file, "doc", "UnsupportedParquetType", "JSON"},
		{file, "key", "UnsupportedParquetType", "UUID"},
		{file, "clock", "UnsupportedParquetType", "TIME"},
		{file, "span", "UnsupportedParquetType", "INTERVAL"},
		{file, "binary", "InvalidTextEncoding", "Binary"},
		{file, "aa", "AmbiguousFieldName", `"AA"`},
		{file, "nope", "EvaluatorBindingDoesNotExist", `"ID", "Tags"`},
		{file[:len(file)-1], "id", "ParquetParsingError", "cut short"},
		{flipped, "small", "ParquetParsingError", "checksum"},
		{edited(func(m *format.ColumnMetaData) { m.TotalUncompressedSize = 513 << 20 }), "", "OverMaxParquetBlockSize", "512 MiB"},
		{edited(func(m *format.ColumnMetaData) { m.TotalUncompressedSize = 1 }), "id", "ParquetParsingError", "larger than the footer says"},
		{edited(func(m *format.ColumnMetaData) { m.Codec = format.Brotli }), "id", "ParquetUnsupportedCompressionCodec", "Brotli"},
		{append(bytes.Clone(file), 0, 0), "id", "ParquetParsingError", "padding"},
		{append([]byte("PK\x03\x04"), file[:99]...), "id", "ParquetParsingError", "ZIP"},
		{nil, "id", "ParquetParsingError", "not Parquet"},
		{bytes.Repeat(file, 2), "", "ParquetParsingError", fmt.Sprint("another starts at byte ", len(file))},
		{withFooter(t, write(t, []typed{typedRow()}), func(m *format.FileMetaData) { m.Schema[8].LogicalType.Value.(*format.DecimalType).Scale = 77 }),
			"wide", "UnsupportedParquetType", "76 places"},
		{write(t, []struct{ Old deprecated.Int96 }{{deprecated.Int96{0, 0, 1 << 31}}}), "old", "UnsupportedParquetType", "out of range"},
	} {
		_, err := scan(&watched{file: c.file}, whole, query(c.columns))
		if e, ok := errors.AsType[*s3proto.Error](err); !ok || e.Code != c.code || !strings.Contains(e.Message, c.text) {
			t.Errorf("%q: got %v, want %s with %q", c.columns, err, c.code, c.text)
		}
	}
	if got, err := scan(&watched{file: file}, whole, query("id")); err != nil || len(got) != 1 {
		t.Errorf("beside the refused columns: %q, %v", got, err)
	}
}

func TestNumbersThatJSONLacksAreNotNullInAGroup(t *testing.T) {
	type pair struct{ A, B float64 }
	got, err := scan(&watched{file: write(t, []struct{ P pair }{{pair{math.NaN(), math.Inf(-1)}}})}, whole, query("p"))
	if err != nil || got[0] != `{"A":"NaN","B":"-Inf"}` {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAKeyOfAColumnsMetadataNeedsNoValue(t *testing.T) {
	file := withFooter(t, write(t, []struct{ V int64 }{{7}}), func(m *format.FileMetaData) {
		m.RowGroups[0].Columns[0].MetaData.KeyValueMetadata = []format.KeyValue{{Key: "key", Value: "?"}}
	})
	// The library always writes a value, so the key is made three bytes longer to take it in.
	without := bytes.Replace(file, []byte("\x03key\x18\x01?"), []byte("\x06keykey"), 1)
	if got, err := scan(&watched{file: without}, whole, query("v")); bytes.Equal(file, without) || err != nil || got[0] != "7" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestErrorsOfTheSourceAndOfOnProcessedAreKept(t *testing.T) {
	file := write(t, []typed{typedRow()})
	if _, err := scan(&watched{file: file, failBelow: 5}, whole, query("*")); !errors.Is(err, errDrive) {
		t.Errorf("source: %v", err)
	}
	stop := Options{End: -1, OnProcessed: func(int) error { return errDrive }}
	if _, err := scan(&watched{file: file}, stop, query("*")); !errors.Is(err, errDrive) {
		t.Errorf("OnProcessed: %v", err)
	}
}

// withoutChecksums hides the checksum fields of page headers, so that damage reaches the decoders.
func withoutChecksums(t testing.TB, file []byte) []byte {
	meta, _ := metadata(t, file)
	for _, c := range meta.RowGroups[0].Columns {
		start := c.MetaData.DataPageOffset
		if c.MetaData.DictionaryPageOffset > 0 {
			start = c.MetaData.DictionaryPageOffset
		}
		for pages := file[start : start+c.MetaData.TotalCompressedSize]; len(pages) > 0; {
			var h pageHeader
			walk := openStruct(pages)
			if !h.parse(new(input), walk.checkedStruct()) {
				t.Fatal("a page header cannot be decoded")
			}
			fields := openStruct(pages)
			for id := range fields.fields {
				if id == 4 { // It moves to the end, under a number that means nothing.
					at := len(pages) - len(fields.rest) - 1
					sum := fields.raw()
					rest := pages[at+1+len(sum) : len(pages)-len(walk.rest)-1]
					details := append([]byte{rest[0] + 0x10}, rest[1:]...)
					copy(pages[at:], append(append(details, 0xf5), sum...))
					break
				}
			}
			pages = walk.rest[h.storedBytes:]
		}
	}
	return file
}

func mutable(t testing.TB) [][]byte {
	rows, _ := encodedRows(70)
	return [][]byte{
		withoutChecksums(t, write(t, rows)),
		withoutChecksums(t, write(t, rows, parquet.DataPageVersion(1), parquet.Compression(&parquet.Snappy))),
		withoutChecksums(t, write(t, []typed{typedRow()})),
	}
}

func readsOrRefuses(t *testing.T, file []byte) {
	needs := query("id prefix")
	needs.MayMatch = func([]record.Range) bool { return true }
	for _, needs := range []record.Needs{needs, query("*")} {
		if _, err := scan(&watched{file: file}, whole, needs); err != nil && !errors.As(err, new(*s3proto.Error)) {
			t.Fatal(err)
		}
	}
}

func TestDamagedFilesAreReadOrRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, file := range mutable(t) {
		if _, err := scan(&watched{file: file}, whole, query("*")); err != nil {
			t.Fatal(err)
		}
		for range 1500 {
			b := bytes.Clone(file)
			for range 1 + random.IntN(3) {
				b[random.IntN(len(b))] = byte(random.Uint32())
			}
			readsOrRefuses(t, b)
		}
	}
}

func FuzzFiles(f *testing.F) {
	for _, file := range mutable(f) {
		f.Add(file)
	}
	f.Fuzz(readsOrRefuses)
}
