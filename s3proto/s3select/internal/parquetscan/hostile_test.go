package parquetscan

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/penstock/penstock/s3proto"
)

func uvarints(values ...uint64) (b []byte) {
	for _, v := range values {
		b = binary.AppendUvarint(b, v)
	}
	return b
}

func onlyFooter(parts ...[]byte) []byte {
	footer := slices.Concat(parts...)
	return slices.Concat([]byte(magic), footer, binary.LittleEndian.AppendUint32(nil, uint32(len(footer))), []byte(magic))
}

// onePage returns a file with one column of T, whose only page has the given body.
func onePage[T any](t *testing.T, encoding format.Encoding, values int32, body []byte) []byte {
	t.Helper()
	header, err := thrift.Marshal(new(thrift.CompactProtocol), &format.PageHeader{
		UncompressedPageSize: int32(len(body)), CompressedPageSize: int32(len(body)),
		DataPageHeader: thrift.New(format.DataPageHeader{NumValues: values, Encoding: encoding}),
	})
	if err != nil {
		t.Fatal(err)
	}
	file := write(t, make([]struct{ V T }, 1))
	_, start := metadata(t, file)
	return withFooter(t, slices.Concat([]byte(magic), header, body, file[start:]), func(m *format.FileMetaData) {
		c, size := &m.RowGroups[0].Columns[0].MetaData, int64(len(header)+len(body))
		m.RowGroups[0].NumRows, c.NumValues, c.TotalCompressedSize, c.TotalUncompressedSize = int64(values), int64(values), size, size
	})
}

// scanCheaply fails the test if the scan allocates more than a MiB.
func scanCheaply(t *testing.T, file []byte) ([]string, error) {
	t.Helper()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	rows, err := scan(&watched{file: file}, whole, query("*"))
	runtime.ReadMemStats(&after)
	if n := after.TotalAlloc - before.TotalAlloc; n > 1<<20 {
		t.Errorf("%d bytes allocated", n)
	}
	return rows, err
}

func TestHostileSizesAreRefusedWithoutAllocating(t *testing.T) {
	const huge, bad, over = math.MaxInt32, "ParquetParsingError", "OverMaxParquetBlockSize"
	plain := write(t, []struct{ V int64 }{{1}})
	longPath := withFooter(t, plain, func(m *format.FileMetaData) {
		m.RowGroups[0].Columns[0].MetaData.PathInSchema = make([]string, 200_000)
	})
	// Blocks of 4096 equal values take two bytes each.
	manyDeltas := append(uvarints(4096, 1, 1<<24, 0), make([]byte, 2<<12)...)
	for name, c := range map[string]struct {
		file []byte
		code string
	}{
		"schema list":           {onlyFooter([]byte{0x29, 0xfc}, uvarints(huge)), bad},
		"row group list":        {onlyFooter([]byte{0x49, 0xfc}, uvarints(huge)), bad},
		"list in a chunk":       {longPath, bad},
		"nesting":               {onlyFooter([]byte{0x29, 0x1c}, bytes.Repeat([]byte{0xfc}, 200_000)), bad},
		"repeated run":          {onePage[bool](t, format.RLE, 9, slices.Concat([]byte{6, 0, 0, 0}, uvarints(huge<<1, 1))), bad},
		"packed run":            {onePage[bool](t, format.RLE, 9, slices.Concat([]byte{6, 0, 0, 0}, uvarints(huge<<1|1, 1))), bad},
		"delta count":           {onePage[int64](t, format.DeltaBinaryPacked, 9, manyDeltas), bad},
		"delta count, no data":  {onePage[int64](t, format.DeltaBinaryPacked, huge, uvarints(128, 4, huge, 0)), bad},
		"delta count, and page": {onePage[int64](t, format.DeltaBinaryPacked, 1<<24, manyDeltas), over},
		"delta width":           {onePage[int64](t, format.DeltaBinaryPacked, 2, append(uvarints(128, 1, 2, 0, 0, 65), make([]byte, 2000)...)), bad},
		"length count":          {onePage[string](t, format.DeltaLengthByteArray, 9, manyDeltas), bad},
		"prefix count":          {onePage[string](t, format.DeltaByteArray, 1<<24, manyDeltas), over},
	} {
		t.Run(name, func(t *testing.T) {
			rows, err := scanCheaply(t, c.file)
			if e, ok := errors.AsType[*s3proto.Error](err); !ok || e.Code != c.code || len(rows) > 0 {
				t.Errorf("got %d rows and %v, want %s", len(rows), err, c.code)
			}
		})
	}
}

func TestLongAndUnpaddedRunsAreRead(t *testing.T) {
	long := onePage[bool](t, format.RLE, math.MaxInt32, slices.Concat([]byte{6, 0, 0, 0}, uvarints(math.MaxInt32<<1, 1)))
	if rows, err := scan(&watched{file: long}, whole, query("*")); err != nil || len(rows) == 0 || slices.Contains(rows, "false") {
		t.Errorf("long: %d rows, %v", len(rows), err)
	}
	unpadded := onePage[bool](t, format.RLE, 3, []byte{2, 0, 0, 0, 4<<1 | 1, 0b101})
	if rows, err := scan(&watched{file: unpadded}, whole, query("*")); err != nil || strings.Join(rows, " ") != "true false true" {
		t.Errorf("unpadded: %q, %v", rows, err)
	}
}

func TestOutgrownBuffersCountUntilTheyAreWorthCollecting(t *testing.T) {
	var told []int64
	in := input{memory: memory{hold: func(totalBytes int64) error { told = append(told, totalBytes>>20); return nil }}}
	var buf []byte
	for _, n := range []int64{32 << 20, 33 << 20, 48 << 20, 64 << 20} {
		if err := resize(&in, &buf, n); err != nil {
			t.Fatal(err)
		}
	}
	if want := []int64{34, 34 + 51, 0, 68}; !slices.Equal(told, want) {
		t.Errorf("held %v MiB, want %v", told, want)
	}
}

func TestAPanicOfTheLibraryIsAFailure(t *testing.T) {
	if new(structDecoder).decode([]byte{0}, format.PageHeader{}) { // The library panics at what is not a pointer.
		t.Error("the decoding succeeded")
	}
}
