//go:build !race

package s3select

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/penstock/penstock/s3proto"
)

const parquetIn = "<InputSerialization><Parquet/></InputSerialization>"

func liveBytes() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// watchedStream keeps the start of each event, and calls onWrite.
type watchedStream struct {
	bytes.Buffer
	onWrite func()
}

func (w *watchedStream) Write(p []byte) (int, error) {
	w.onWrite()
	return w.Buffer.Write(p[:min(len(p), 200)])
}

// runWithin fails the test if the query has more live memory than it has asked for, whenever it asks
// or answers. It returns the most that was asked for beyond WorkingBytes, and the start of each event.
func runWithin(t *testing.T, request, object []byte) (pageBytes int64, events string) {
	t.Helper()
	before, working := liveBytes(), WorkingBytes(request)
	held := working
	check := func() {
		if live := liveBytes() - before; live > held {
			t.Errorf("%.80s: %d MiB are live, and %d MiB asked for", request[40:], live>>20, held>>20)
		}
	}
	q, err := Parse(request, time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	stream := &watchedStream{onWrite: check}
	err = q.Run(bytes.NewReader(object), Host{Stream: stream, Pause: func() {}, Now: time.Now, Hold: func(totalBytes int64) error {
		fell := totalBytes < held
		held, pageBytes = totalBytes, max(pageBytes, totalBytes-working)
		if fell {
			check()
		}
		return nil
	}})
	if err != nil {
		t.Fatal(err)
	}
	runtime.KeepAlive(object)
	return pageBytes, stream.String()
}

func TestTheLargestStatementsAndRecordsFitTheWorkingMemory(t *testing.T) {
	// The text is there so that a result is sent while the reader still has its buffers.
	record := fmt.Appendf(nil, `{%s"a":1,"text":"%s"}`, strings.Repeat(`"":0.1,`, 65_000), strings.Repeat(`a\n`, 150_000))
	for _, statement := range []string{
		"SELECT * FROM S3Object WHERE " + strings.Repeat("UPPER(text) > '' AND ", 13) + "a = 1",
		"SELECT text, " + strings.Repeat("-a,", 32_000) + "a FROM S3Object",
		"SELECT text, " + strings.Repeat("a,", 65_000) + "a FROM S3Object",
		"SELECT text, " + strings.Repeat("a+a+a+a,", 8_000) + "a FROM S3Object",
		"SELECT " + strings.Repeat("SUM(a),", 30_000) + "1 FROM S3Object",
	} {
		runWithin(t, document(statement, linesIn+csvOut), bytes.Repeat(record, 4))
	}
}

type wideRow struct {
	A string `parquet:",plain"`
	B string `parquet:",plain"`
	C string `parquet:",plain"`
}

// largePages returns a file of three row groups. Each has one page of 64 MiB, in another column.
func largePages(t *testing.T) []byte {
	long, rows := strings.Repeat("x", 512<<10), make([]wideRow, 3*128)
	for i := range 128 {
		rows[i].A, rows[128+i].B, rows[256+i].C = long, long, long
	}
	var file bytes.Buffer
	options := []parquet.WriterOption{parquet.Compression(&parquet.Snappy), parquet.PageBufferSize(1 << 30), parquet.MaxRowsPerRowGroup(128)}
	for _, name := range []string{"A", "B", "C"} {
		options = append(options, parquet.SkipPageBounds(name), parquet.SkipPageStatistics(name))
	}
	if err := parquet.Write(&file, rows, options...); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestLargeParquetPagesAreAskedForAndGivenBack(t *testing.T) {
	file := largePages(t)
	request := document("SELECT COUNT(*) FROM S3Object WHERE SUBSTRING(a, 1, 1) = 'x' OR b LIKE 'x%' OR c LIKE 'x%'", parquetIn+csvOut)
	liveBytes() // The writer's pooled buffers take two collections.
	if pageBytes, events := runWithin(t, request, file); pageBytes < 64<<20 || pageBytes > 80<<20 || !strings.Contains(events, "384\n") {
		t.Errorf("held %d MiB for %q", pageBytes>>20, events)
	}
	q, err := Parse(request, time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	err = q.Run(bytes.NewReader(file), Host{Stream: io.Discard, Pause: func() {}, Now: time.Now, Hold: func(int64) error { return s3proto.ErrSlowDown }})
	if !errors.Is(err, s3proto.ErrSlowDown) {
		t.Errorf("without memory: %v", err)
	}
	if err := (&run{Query: q}).holdPages(MaxMemoryBytes); codeOf(err) != "OverMaxParquetBlockSize" {
		t.Errorf("past the most that a query may hold: %v", err)
	}
}
