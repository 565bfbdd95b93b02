package pgstore

import "github.com/penstock/penstock/meta"

const (
	// getters is the number of groups of Gets under way at once.
	getters = 2
	// maxQueries is the number of other short reads under way at once.
	maxQueries = 2
	// getWeight makes a group at most 256 Gets.
	getWeight = groupWeight / 256

	sqlGet = `SELECT i, value FROM unnest($1::bytea[]) WITH ORDINALITY AS w (k, i) JOIN penstock_records ON key = k`

	sqlSums     = `sum(n0)::bigint, sum(n1)::bigint, sum(n2)::bigint, sum(n3)::bigint`
	sqlCounters = `SELECT ` + sqlSums + ` FROM penstock_counters WHERE key = $1 GROUP BY key`
)

type lookup struct {
	key, dst, result []byte
	err              error
}

// Get implements meta.Store. A call joins only a query that is yet to be sent,
// so it never gets a value from before it was made.
func (s *Store) Get(dst, key []byte) ([]byte, error) {
	l := &lookup{key: key, dst: dst}
	if err := s.gets.submit(l, getWeight, s.deadline()); err != nil {
		return dst, err
	}
	return l.result, nil
}

func (s *Store) serveGets() {
	s.gets.serve(s.pause, func(group []*call[*lookup]) error {
		var keys array
		for _, c := range group {
			keys.add(c.what.key)
			c.what.err = meta.ErrNotFound
		}
		err := s.pool.with(func(c *conn) error {
			return s.witness.read(c, step{sqlGet, byteaArgs(&keys), func(r row) {
				l := group[r.int(0)-1].what
				l.result, l.err = append(l.dst, r[1]...), nil
			}})
		})
		if err == nil {
			for _, c := range group {
				c.done <- c.what.err
			}
		}
		return err
	})
}

// Counters implements meta.Store.
func (s *Store) Counters(key []byte) (sums meta.Counters, err error) {
	err = s.query(func(c *conn) error {
		sums = meta.Counters{}
		return s.witness.read(c, step{sqlCounters, [][]byte{bytesArg(key)}, func(r row) { sums = r.counters() }})
	})
	return sums, err
}

// counters reads the first columns.
func (r row) counters() (sums meta.Counters) {
	for i := range sums {
		sums[i] = r.int(i)
	}
	return sums
}
