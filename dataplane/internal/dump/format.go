// Package dump copies all of a metadata store, to a stream or to another store
// of either engine.
//
// # Format
//
//	"penstock metadata\n", version (1 byte)
//	for each record, in key order:   'r', key, value
//	for each counter, in key order:  'c', key, four big-endian int64
//	among either, for each range
//	that could not be read:          'g', its first key, the key after it
//	'e', SHA-256 of all that comes before the sum
//
// Keys, values and the counters' 32 bytes follow their length as a uvarint. A dump
// with a 'g' is incomplete. A reader that does not know that entry takes it for damage.
package dump

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/penstock/penstock/meta"
)

// ErrDamaged reports a stream that is not a whole dump.
var ErrDamaged = errors.New("the metadata backup is damaged")

// ErrIncomplete reports a dump that lacks what could not be read of its store.
var ErrIncomplete = errors.New("the metadata backup is incomplete")

const (
	magic   = "penstock metadata\n"
	version = 1

	recordKind  = 'r'
	counterKind = 'c'
	gapKind     = 'g'
	endKind     = 'e'

	maxFieldBytes = 32 << 20
	countersBytes = 8 * len(meta.Counters{})
	bufferBytes   = 64 << 10
)

// Totals counts what a dump holds, and the ranges of keys that it lacks.
type Totals struct{ Records, Counters, Gaps int64 }

// salvager is a store that can export what is left around its damage.
type salvager interface {
	ExportReadable(record recordFunc, counter counterFunc, gap func(from, to []byte) error) error
}

type (
	recordFunc  = func(key, value []byte) error
	counterFunc = func(key []byte, sums meta.Counters) error
	// source is meta.Exporter's Export.
	source = func(recordFunc, counterFunc) error
)

// walk counts what passes from a source, and refuses part of a restore.
func walk(from source, record recordFunc, counter counterFunc) (totals Totals, err error) {
	err = from(func(key, value []byte) error {
		if string(key) == meta.RestoreKey {
			return meta.ErrUnfinishedRestore
		}
		totals.Records++
		return record(key, value)
	}, func(key []byte, sums meta.Counters) error {
		totals.Counters++
		return counter(key, sums)
	})
	return totals, err
}

// Write writes the store as it was at one moment. The store may be in use. If parts
// of it cannot be read, the dump names them as gaps, and fails Verify.
func Write(w io.Writer, from meta.Exporter) (Totals, error) {
	sum := sha256.New()
	// The buffer keeps its first error, and returns it from every later call.
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), bufferBytes)
	_, _ = out.Write(append([]byte(magic), version))
	entry := func(kind byte, key, value []byte) error {
		if size := max(len(key), len(value)); size > maxFieldBytes {
			return fmt.Errorf("a record of %d bytes is over a backup's limit of %d", size, maxFieldBytes)
		}
		head := append(binary.AppendUvarint(append(out.AvailableBuffer(), kind), uint64(len(key))), key...)
		_, _ = out.Write(binary.AppendUvarint(head, uint64(len(value))))
		_, err := out.Write(value)
		return err
	}
	export, gaps := from.Export, int64(0)
	if s, ok := from.(salvager); ok {
		export = func(record recordFunc, counter counterFunc) error {
			return s.ExportReadable(record, counter, func(from, to []byte) error {
				gaps++
				return entry(gapKind, from, to)
			})
		}
	}
	totals, err := walk(export, func(key, value []byte) error {
		return entry(recordKind, key, value)
	}, func(key []byte, sums meta.Counters) error {
		value := make([]byte, 0, countersBytes)
		for _, n := range sums {
			value = binary.BigEndian.AppendUint64(value, uint64(n))
		}
		return entry(counterKind, key, value)
	})
	if err != nil {
		return totals, err
	}
	totals.Gaps = gaps
	_ = out.WriteByte(endKind)
	if err = out.Flush(); err == nil {
		_, err = w.Write(sum.Sum(nil))
	}
	return totals, err
}

// Verify reads a dump to its end, and returns nil only if it is whole, or
// comes from AcceptGaps and has no other fault.
func Verify(r io.Reader) (Totals, error) {
	in := newReader(r)
	totals, err := walk(in.export, func(_, _ []byte) error { return nil }, func([]byte, meta.Counters) error { return nil })
	totals.Gaps = in.gaps
	if _, accepted := r.(gapsAccepted); err == nil && in.gaps > 0 && !accepted {
		err = fmt.Errorf("%w: %d range(s) of records could not be read when it was made", ErrIncomplete, in.gaps)
	}
	return totals, err
}

type gapsAccepted struct{ io.ReadSeeker }

// AcceptGaps returns a dump that Verify and Restore take even if it is incomplete.
func AcceptGaps(r io.ReadSeeker) io.ReadSeeker { return gapsAccepted{r} }

// reader sums what it consumes, and not what it has only buffered.
type reader struct {
	in         *bufio.Reader
	sum        hash.Hash
	key, value bytes.Buffer
	// lastKind and lastKey are those of the entry before.
	lastKind byte
	lastKey  []byte
	gaps     int64
}

func newReader(r io.Reader) *reader {
	return &reader{in: bufio.NewReaderSize(r, bufferBytes), sum: sha256.New()}
}

func damaged(why string) error { return fmt.Errorf("%w: %s", ErrDamaged, why) }

// take appends n bytes to dst, which grows only as they arrive.
func (r *reader) take(dst *bytes.Buffer, n int) error {
	for n > 0 {
		p, err := r.in.Peek(min(n, bufferBytes))
		if errors.Is(err, io.EOF) {
			return damaged("it is cut short")
		}
		if err != nil {
			return err
		}
		dst.Write(p)
		r.sum.Write(p)
		_, _ = r.in.Discard(len(p)) // They are buffered.
		n -= len(p)
	}
	return nil
}

// fixed returns the next n bytes, valid until the next call.
func (r *reader) fixed(n int) ([]byte, error) {
	r.value.Reset()
	err := r.take(&r.value, n)
	return r.value.Bytes(), err
}

func (r *reader) field(dst *bytes.Buffer) error {
	for size, shift := 0, 0; shift < 28; shift += 7 {
		p, err := r.fixed(1)
		if err != nil {
			return err
		}
		if size |= int(p[0]&0x7f) << shift; p[0] < 0x80 && size <= maxFieldBytes {
			dst.Reset()
			return r.take(dst, size)
		} else if p[0] < 0x80 {
			break
		}
	}
	return damaged("a length is over the limit")
}

func (r *reader) header() error {
	p, err := r.fixed(len(magic) + 1)
	switch {
	case err != nil:
		return err
	case string(p[:len(magic)]) != magic || p[len(magic)] == 0:
		return damaged("it does not begin as one does; is it compressed, or some other file?")
	case p[len(magic)] > version:
		return fmt.Errorf("%w: backup of version %d", meta.ErrNewerFormat, p[len(magic)])
	}
	return nil
}

// export is a source. What it has passed on counts only if it returns nil.
func (r *reader) export(record recordFunc, counter counterFunc) error {
	err := r.header()
	for err == nil {
		var p []byte
		if p, err = r.fixed(1); err != nil {
			break
		}
		if p[0] == endKind {
			return r.trailer()
		}
		err = r.entry(p[0], record, counter)
	}
	return err
}

func (r *reader) entry(kind byte, record recordFunc, counter counterFunc) error {
	if kind != gapKind && kind != counterKind && (kind != recordKind || r.lastKind == counterKind) {
		return damaged("an entry is of the wrong kind")
	}
	if err := r.field(&r.key); err != nil {
		return err
	}
	if err := r.field(&r.value); err != nil {
		return err
	}
	if kind == gapKind {
		r.gaps++
		return nil
	}
	key, value := r.key.Bytes(), r.value.Bytes()
	if kind == r.lastKind && bytes.Compare(key, r.lastKey) <= 0 {
		return damaged("its keys are out of order")
	}
	if r.lastKind, r.lastKey = kind, append(r.lastKey[:0], key...); kind == recordKind {
		return record(key, value)
	}
	if len(value) != countersBytes {
		return damaged("a counter has the wrong size")
	}
	var sums meta.Counters
	for i := range sums {
		sums[i] = int64(binary.BigEndian.Uint64(value[8*i:]))
	}
	return counter(key, sums)
}

func (r *reader) trailer() error {
	want := r.sum.Sum(nil)
	got, err := r.fixed(len(want))
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return damaged("its checksum does not match")
	}
	if _, err = r.in.Peek(1); err == nil {
		return damaged("something follows its end")
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
