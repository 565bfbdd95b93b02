package s3select

import (
	"errors"
	"io"
	"time"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/csvscan"
	"github.com/penstock/penstock/s3proto/s3select/internal/jsonscan"
	"github.com/penstock/penstock/s3proto/s3select/internal/parquetscan"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	// messageBytes is how much of the result gathers before it is sent.
	messageBytes = 128 << 10
	// beatInterval is the longest silence. A write is also how a query learns
	// that its client has left.
	beatInterval = 500 * time.Millisecond
	// rowsPerPause keeps a costly statement over tiny records responsive.
	rowsPerPause = 256
)

// Object is what a query reads. It is read from one goroutine, and in order unless it is Parquet.
type Object interface {
	io.ReaderAt
	Size() int64
}

// Host is what a running query asks of its server.
type Host struct {
	// Stream takes the events, each in one Write.
	Stream io.Writer
	// Pause is called between short pieces of work, and may wait.
	Pause func()
	Now   func() time.Time
	// Hold, if set, is told the query's whole memory before that rises past WorkingBytes, and after it
	// has fallen. It may wait. Its error ends the query.
	Hold func(totalBytes int64) error
}

// run is a query at work. It is also its own view of the object, to count what is read.
type run struct {
	*Query
	Object
	host    Host
	events  *events
	stats   stats
	pending []byte
	begun   bool

	lastSent, lastProgress time.Time
}

// Run writes the result to host.Stream, up to the End event. If it fails before
// anything is written, the error can be an HTTP answer; later it is for WriteError.
// An error of the object or of the stream is returned for errors.Is to find.
func (q *Query) Run(object Object, host Host) error {
	r := &run{Query: q, Object: object, host: host, events: newEvents(host.Stream), lastSent: host.Now(), lastProgress: host.Now()}
	if err := r.scan(); err != nil {
		if r.begun {
			_ = r.flush() // The first failure is the one to tell.
		}
		return err
	}
	if err := r.flush(); err != nil {
		return err
	}
	if r.Progress {
		if err := r.events.counts("Progress", r.stats); err != nil {
			return err
		}
	}
	if err := r.events.counts("Stats", r.stats); err != nil {
		return err
	}
	return r.events.signal("End")
}

// ReadAt implements io.ReaderAt.
func (r *run) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.Object.ReadAt(p, offset)
	r.stats.scannedBytes += int64(n)
	return n, err
}

func (r *run) open(needs record.Needs) (record.Reader, error) {
	text := r.textOptions(r.Size())
	text.OnProcessed = func(n int) error {
		r.stats.processedBytes += int64(n)
		return r.pause()
	}
	switch in := r.Input; {
	case in.CSV != nil:
		return csvscan.New(r, text, in.CSV.options(), needs)
	case in.JSON != nil:
		return jsonscan.New(r, text, in.JSON.Type == "LINES", needs)
	}
	return parquetscan.New(r, r.Size(), parquetscan.Options{Start: text.Start, End: text.End, OnProcessed: text.OnProcessed, Hold: r.holdPages}, needs)
}

func (r *run) scan() error {
	needs := r.statement.Needs()
	reader, err := r.open(needs)
	if err != nil {
		return err
	}
	row, left := make([]record.Value, len(needs.Columns)), r.statement.Limit()
	for n := 1; left != 0; n++ {
		if err := reader.Next(row); err != nil {
			if !errors.Is(err, io.EOF) {
				return err
			}
			break
		}
		emitted, err := r.take(reader, row, needs.All)
		if err != nil {
			return placed(err, reader)
		}
		if emitted {
			left--
		}
		if n%rowsPerPause == 0 {
			if err := r.pause(); err != nil {
				return err
			}
		}
	}
	if !r.statement.Aggregates() || left == 0 {
		return nil
	}
	return r.emit(r.statement.Totals())
}

// take applies the statement to a record, and reports whether that added to the result.
func (r *run) take(reader record.Reader, row []record.Value, all bool) (emitted bool, err error) {
	switch match, err := r.statement.Match(row); {
	case err != nil || !match:
		return false, err
	case r.statement.Aggregates():
		return false, r.statement.Accumulate(row)
	case all:
		return true, r.emit(reader.Fields())
	}
	return true, r.emit(r.statement.Project(row))
}

// placed adds to a refusal which record caused it.
func placed(err error, reader record.Reader) error {
	e, ok := errors.AsType[*s3proto.Error](err)
	if !ok {
		return err
	}
	return e.WithMessagef("%s The record is at %s of the object.", e.Message, reader.Where())
}

func (r *run) emit(fields []record.Field, err error) error {
	if err != nil {
		return err
	}
	start := len(r.pending)
	if r.pending = r.format.appendRecord(r.pending, fields); len(r.pending)-start > record.MaxBytes {
		r.pending = r.pending[:start]
		return record.Refuse("OverMaxRecordSize", "A record of the result is longer than 1 MiB.")
	}
	if len(r.pending) < messageBytes {
		return nil
	}
	return r.flush()
}

func (r *run) flush() error {
	if len(r.pending) == 0 {
		return nil
	}
	payload := r.pending
	r.pending, r.begun, r.lastSent = r.pending[:0], true, r.host.Now()
	r.stats.returnedBytes += int64(len(payload))
	return r.events.records(payload)
}

// pause lets others work, and keeps the client informed.
func (r *run) pause() error {
	r.host.Pause()
	now := r.host.Now()
	if r.Progress && now.Sub(r.lastProgress) >= beatInterval {
		r.begun, r.lastProgress = true, now
		if err := r.events.counts("Progress", r.stats); err != nil {
			return err
		}
	}
	if now.Sub(r.lastSent) < beatInterval {
		return nil
	}
	r.begun, r.lastSent = true, now
	if len(r.pending) == 0 {
		return r.events.signal("Cont")
	}
	return r.flush()
}
