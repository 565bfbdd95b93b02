package dump

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"

	"github.com/penstock/penstock/meta"
)

// ErrNotEmpty reports a store that already holds metadata.
var ErrNotEmpty = errors.New("the store to load into is not empty")

var errOvertaken = errors.New("another restore into the same store has begun")

const (
	batchEntries = 2048
	batchBytes   = 2 << 20
)

// Restore verifies a dump from r's present position, and then loads it as Copy does.
func Restore(to meta.Exporter, r io.ReadSeeker) (Totals, error) {
	start, err := r.Seek(0, io.SeekCurrent)
	if err == nil {
		_, err = Verify(r)
	}
	if err == nil {
		_, err = r.Seek(start, io.SeekStart)
	}
	if err != nil {
		return Totals{}, err
	}
	return load(to, newReader(r).export)
}

// Copy loads one store into another, which must be empty or hold only what an
// interrupted load left. Until the last commit it has meta.RestoreKey, with which
// the engines refuse to open it for anything else.
func Copy(to, from meta.Exporter) (Totals, error) { return load(to, from.Export) }

// loader commits in batches, each conditional on its own mark.
type loader struct {
	to        meta.Exporter
	mark      []byte
	batch     meta.Batch
	sizeBytes int
}

func load(to meta.Exporter, from source) (Totals, error) {
	l := &loader{to: to, mark: []byte(rand.Text())}
	if err := l.claim(); err != nil {
		return Totals{}, err
	}
	totals, err := walk(from, func(key, value []byte) error {
		return l.write(meta.Write{Key: bytes.Clone(key), Value: bytes.Clone(value)})
	}, l.add)
	if err != nil {
		return totals, err
	}
	l.batch.Writes = append(l.batch.Writes, meta.Write{Key: []byte(meta.RestoreKey), Delete: true})
	return totals, l.flush()
}

// claim leaves the store with nothing in it but the loader's mark.
func (l *loader) claim() error {
	key := []byte(meta.RestoreKey)
	earlier, err := l.to.Get(nil, key)
	guard := meta.Condition{Kind: meta.Equals, Key: key, Value: earlier}
	if errors.Is(err, meta.ErrNotFound) {
		guard = meta.Condition{Kind: meta.Empty}
		err = l.to.Export(func(_, _ []byte) error { return ErrNotEmpty }, func([]byte, meta.Counters) error { return ErrNotEmpty })
	}
	if err != nil {
		return err
	}
	err = l.to.Commit(&meta.Batch{Conditions: []meta.Condition{guard}, Writes: []meta.Write{{Key: key, Value: l.mark}}})
	if errors.Is(err, meta.ErrConflict) {
		return ErrNotEmpty
	}
	if err != nil {
		return err
	}
	return l.wipe()
}

func (l *loader) wipe() error {
	err := l.to.Export(func(key, _ []byte) error {
		if string(key) == meta.RestoreKey {
			return nil
		}
		return l.write(meta.Write{Key: bytes.Clone(key), Delete: true})
	}, func(key []byte, sums meta.Counters) error {
		for i := range sums {
			sums[i] = -sums[i]
		}
		return l.add(key, sums)
	})
	if err != nil {
		return err
	}
	return l.flush()
}

func (l *loader) write(w meta.Write) error {
	l.batch.Writes = append(l.batch.Writes, w)
	return l.grow(len(w.Key) + len(w.Value))
}

func (l *loader) add(key []byte, sums meta.Counters) error {
	l.batch.Additions = append(l.batch.Additions, meta.Addition{Key: bytes.Clone(key), Delta: sums})
	return l.grow(len(key) + countersBytes)
}

func (l *loader) grow(sizeBytes int) error {
	if l.sizeBytes += sizeBytes; l.sizeBytes < batchBytes && len(l.batch.Writes)+len(l.batch.Additions) < batchEntries {
		return nil
	}
	return l.flush()
}

func (l *loader) flush() error {
	l.batch.Conditions = []meta.Condition{{Kind: meta.Equals, Key: []byte(meta.RestoreKey), Value: l.mark}}
	err := l.to.Commit(&l.batch)
	l.batch, l.sizeBytes = meta.Batch{}, 0
	if errors.Is(err, meta.ErrConflict) {
		return errOvertaken
	}
	return err
}
