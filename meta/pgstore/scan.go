package pgstore

import (
	"bytes"
	"sort"

	"github.com/penstock/penstock/meta"
)

const (
	// A scan's pages grow fourfold from firstPageRows, up to maxPageRows or about
	// maxPageBytes. After a seek that skips most of a page they start at seekPageRows.
	firstPageRows = 32
	seekPageRows  = 4
	maxPageRows   = 2048
	maxPageBytes  = 2 << 20

	sqlPage        = `SELECT key, value FROM penstock_records WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3`
	sqlCounterPage = `SELECT ` + sqlSums + `, key FROM penstock_counters WHERE key >= $1 GROUP BY key ORDER BY key LIMIT $2`
)

// upperArg turns no bound into one that is above every key.
func upperArg(upper []byte) []byte {
	if len(upper) == 0 {
		return bytes.Repeat([]byte{0xff}, maxKeyBytes+1)
	}
	return bytes.Clone(upper)
}

// Scan implements meta.Store. A range that fits the first page holds no
// connection. A longer scan ends with ErrUnavailable if its connection is lost.
func (s *Store) Scan(lower, upper []byte) (meta.Iterator, error) {
	it := &iterator{upper: upperArg(upper)}
	snapshot, err := s.openSnapshot(func(snapshot *snapshot) error {
		it.snapshot = snapshot
		return it.fetch(lower, firstPageRows)
	})
	if err != nil {
		return nil, err
	}
	if it.release = snapshot.release; it.lastPage {
		it.letGo()
	}
	return it, nil
}

type iterator struct {
	snapshot *snapshot
	// release is nil if the iterator has no claim on the snapshot.
	release func()
	upper   []byte

	page     []byte
	rows     []pageRow
	lastPage bool
	// at is the present row, or -1. visited counts the page's rows that it has been.
	at, visited int
	ended       bool
	err         error
}

// pageRow holds offsets into the page.
type pageRow struct{ key, value, end int }

func (i *iterator) fetch(from []byte, limit int) error {
	args := [][]byte{append([]byte{}, from...), i.upper, intArg(int64(limit))}
	i.page, i.rows, i.at, i.visited = i.page[:0], i.rows[:0], -1, 0
	err := i.snapshot.read(step{sqlPage, args, func(r row) {
		start := len(i.page)
		i.page = append(append(i.page, r[0]...), r[1]...)
		i.rows = append(i.rows, pageRow{start, start + len(r[0]), len(i.page)})
	}})
	i.lastPage = len(i.rows) < limit
	return err
}

// turnPage moves to the first key at or after from, which is beyond this page.
func (i *iterator) turnPage(from []byte) bool {
	if !i.lastPage {
		fitting := maxPageBytes * len(i.rows) / (len(i.page) + 1)
		limit := 4 * i.visited
		if i.visited < len(i.rows) {
			limit = 2 * i.visited
		}
		i.err = storeError(i.fetch(from, max(seekPageRows, min(limit, fitting, maxPageRows))))
		if i.lastPage {
			i.letGo()
		}
		if i.err == nil && len(i.rows) > 0 {
			return i.arrive(0)
		}
	}
	i.ended = true
	return false
}

func (i *iterator) arrive(at int) bool {
	i.at = at
	i.visited++
	return true
}

func (i *iterator) Next() bool {
	switch {
	case i.ended:
		return false
	case i.at+1 < len(i.rows):
		return i.arrive(i.at + 1)
	case i.lastPage:
		return i.turnPage(nil)
	}
	return i.turnPage(append(i.Key(), 0))
}

func (i *iterator) SeekGE(key []byte) bool {
	if i.ended || i.at >= 0 && bytes.Compare(key, i.Key()) <= 0 {
		return !i.ended
	}
	if at := sort.Search(len(i.rows), func(n int) bool { return bytes.Compare(i.key(n), key) >= 0 }); at < len(i.rows) {
		return i.arrive(at)
	}
	return i.turnPage(key)
}

func (i *iterator) key(n int) []byte {
	r := i.rows[n]
	return i.page[r.key:r.value:r.value]
}

func (i *iterator) Key() []byte { return i.key(i.at) }

func (i *iterator) Value() []byte {
	r := i.rows[i.at]
	return bytesArg(i.page[r.value:r.end:r.end])
}

func (i *iterator) letGo() {
	if i.release != nil {
		i.release()
		i.release = nil
	}
}

func (i *iterator) Close() error {
	i.letGo()
	i.ended = true
	return i.err
}

// Export implements meta.Exporter.
func (s *Store) Export(record func(key, value []byte) error, counter func(key []byte, sums meta.Counters) error) error {
	it := &iterator{upper: upperArg(nil)}
	snapshot, err := s.openSnapshot(func(snapshot *snapshot) error {
		it.snapshot = snapshot
		return it.fetch(nil, firstPageRows)
	})
	if err != nil {
		return err
	}
	defer snapshot.release()
	for it.Next() {
		if err := record(it.Key(), it.Value()); err != nil {
			return err
		}
	}
	if err := it.Close(); err != nil {
		return err
	}
	return exportCounters(snapshot, counter)
}

func exportCounters(snapshot *snapshot, counter func([]byte, meta.Counters) error) error {
	for from := []byte{}; ; {
		var page []meta.Addition
		err := snapshot.read(step{sqlCounterPage, [][]byte{from, intArg(maxPageRows)}, func(r row) {
			page = append(page, meta.Addition{Key: bytes.Clone(r[len(r)-1]), Delta: r.counters()})
		}})
		if err != nil || len(page) == 0 {
			return storeError(err)
		}
		for _, a := range page {
			if a.Delta == (meta.Counters{}) {
				continue
			}
			if err := counter(a.Key, a.Delta); err != nil {
				return err
			}
		}
		from = append(page[len(page)-1].Key, 0)
	}
}
