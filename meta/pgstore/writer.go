package pgstore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	sqlBegin = `BEGIN ISOLATION LEVEL READ COMMITTED`
	// The format's row orders those who lock all writers, and keeps new ones out meanwhile.
	sqlLockFormat  = `SELECT version FROM penstock_format WHERE id = 1 FOR UPDATE`
	sqlLockWriters = `SELECT count(*) FROM (SELECT slot FROM penstock_writers ORDER BY slot FOR UPDATE) AS locked`
	sqlLockWriter  = `SELECT sequence FROM penstock_writers WHERE slot = $1 AND token = $2 FOR UPDATE`
	sqlAdvance     = `UPDATE penstock_writers SET sequence = $3, seen = now() WHERE slot = $1 AND token = $2`
	sqlFence       = `UPDATE penstock_writers SET seen = now() WHERE slot = $1 AND token = $2 RETURNING sequence`
	sqlLeave       = `DELETE FROM penstock_writers WHERE slot = $1 AND token = $2`

	// A writer that is evicted while it lives registers again, so the clock decides nothing that matters.
	sqlEvict = `DELETE FROM penstock_writers WHERE token = $1 OR seen < now() - interval '1 hour'`
	sqlJoin  = `INSERT INTO penstock_writers SELECT min(free), $1::bigint, $2::bigint, now()
		FROM (SELECT 0::bigint AS free UNION ALL SELECT slot + 1 FROM penstock_writers) AS candidates
		WHERE free NOT IN (SELECT slot FROM penstock_writers) RETURNING slot`
	sqlDropZeros = `DELETE FROM penstock_counters WHERE key IN (SELECT key FROM penstock_counters GROUP BY key
		HAVING sum(n0) = 0 AND sum(n1) = 0 AND sum(n2) = 0 AND sum(n3) = 0)`

	maxBatchBytes = 64 << 20
)

var errEvicted = errors.New("this writer's row is gone")

// writer is the state of the goroutine that commits. Its row's lock is held by
// every one of its transactions, so none begins before the last has ended,
// whatever became of that one's connection.
type writer struct {
	store *Store
	// slot numbers the writer's row and its share of each counter. Slots are
	// reused, so token tells whose it is.
	slot, token int64
	// sequence numbers the last transaction that was sent, and acknowledged the
	// last that is known to have committed.
	sequence, acknowledged int64
	sharing                sharing
}

func newWriter(s *Store) *writer {
	return &writer{store: s, token: rand.Int64(), sharing: sharing{}}
}

// Commit implements meta.Store.
func (s *Store) Commit(b *meta.Batch) error {
	weight, err := weigh(b)
	if err != nil {
		return err
	}
	return s.commits.submit(b, weight, s.deadline())
}

// weigh refuses a batch that would fail its whole group. A batch weighs one for
// each key and each KiB.
func weigh(b *meta.Batch) (int, error) {
	size, longest := 0, 0
	for _, c := range b.Conditions {
		if c.Kind > meta.Empty {
			return 0, fmt.Errorf("pgstore: unknown kind of condition %d", c.Kind)
		}
		size, longest = size+len(c.Key)+len(c.Value), max(longest, len(c.Key))
	}
	for _, w := range b.Writes {
		size, longest = size+len(w.Key)+len(w.Value), max(longest, len(w.Key))
	}
	for _, a := range b.Additions {
		size, longest = size+len(a.Key), max(longest, len(a.Key))
	}
	if longest > maxKeyBytes {
		return 0, fmt.Errorf("pgstore: a key of %d bytes is over the limit of %d", longest, maxKeyBytes)
	}
	if size > maxBatchBytes {
		return 0, fmt.Errorf("pgstore: a batch of %d bytes is over the limit of %d", size, maxBatchBytes)
	}
	return 1 + len(b.Conditions) + len(b.Writes) + len(b.Additions) + size>>10, nil
}

func (w *writer) identity() [][]byte { return [][]byte{intArg(w.slot), intArg(w.token)} }

// register takes the lowest free slot. While it has all writers stopped, it
// also drops the counters whose shares cancel out.
func (w *writer) register(c *conn) error {
	return c.commit(
		step{sql: sqlBegin}, step{sql: sqlLockFormat}, step{sql: sqlLockWriters},
		step{sql: sqlEvict, args: [][]byte{intArg(w.token)}}, step{sql: sqlDropZeros},
		step{sqlJoin, [][]byte{intArg(w.token), intArg(w.acknowledged)}, func(r row) { w.slot = r.int(0) }},
	)
}

func (w *writer) run() {
	w.store.commits.serve(w.store.pause, w.commit)
	// A row that stays is evicted later.
	_ = w.store.pool.with(func(c *conn) error { return c.run(step{sql: sqlLeave, args: w.identity()}) })
}

// commit answers the group, or returns an error and has applied nothing.
func (w *writer) commit(group []*call[*meta.Batch]) error {
	var t *transaction
	var inDoubt bool
	err := w.store.pool.with(func(c *conn) (err error) {
		if t, err = w.begin(c, group); err != nil || !t.decide() {
			return err
		}
		w.sequence++
		advance := step{sql: sqlAdvance, args: append(w.identity(), intArg(w.sequence))}
		err = c.commit(append(t.writes(w.slot), advance)...)
		inDoubt = err != nil && (c.broken || sqlState(err) == "" || sqlState(err) == completionUnknown)
		if err == nil {
			w.acknowledged = w.sequence
		}
		return err
	})
	if inDoubt {
		applied, unresolved := w.resolve(group[0].deadline)
		if unresolved != nil {
			answer(group, fmt.Errorf("%w: the commit's outcome is unknown: %v", meta.ErrUnavailable, unresolved)) //nolint:errorlint // It must not pass for ErrFull.
			return nil
		}
		if applied {
			w.acknowledged, err = w.sequence, nil
		}
	}
	if err == nil {
		for i, c := range group {
			c.done <- t.verdicts[i]
		}
	}
	return err
}

// begin returns a transaction that holds all the locks that the group needs.
func (w *writer) begin(c *conn, group []*call[*meta.Batch]) (*transaction, error) {
	for alone := false; ; {
		t := newTransaction(group, w.sharing)
		t.alone = t.alone || alone
		steps := []step{{sql: sqlBegin}}
		if t.alone {
			steps = append(steps, step{sql: sqlLockFormat}, step{sql: sqlLockWriters})
		}
		stored := int64(-1)
		steps = append(steps, step{sqlLockWriter, w.identity(), func(r row) { stored = r.int(0) }})
		if err := c.run(append(steps, t.reads()...)...); err != nil {
			return nil, err
		}
		if stored >= 0 && stored < w.acknowledged {
			w.store.cfg.Logger.Error("the database has lost acknowledged commits: it was restored, or failed over to a standby that was not synchronous")
			w.acknowledged = stored
		}
		var sufficient bool
		if sufficient, alone = t.reviewLocks(); sufficient && stored >= 0 {
			return t, nil
		}
		alone = alone || t.alone
		if err := c.script("ROLLBACK"); err != nil {
			return nil, err
		}
		if stored < 0 {
			return nil, errors.Join(errEvicted, w.register(c))
		}
	}
}

// resolve finds out whether the last transaction committed. Its write waits for
// that one's lock, and its commit makes durable whatever it found.
func (w *writer) resolve(deadline time.Time) (applied bool, err error) {
	stored := int64(-1)
	err = w.store.retry(deadline, func(c *conn) error {
		stored = -1
		return c.commit(step{sql: sqlBegin}, step{sqlFence, w.identity(), func(r row) { stored = r.int(0) }})
	})
	if err == nil && stored < 0 {
		err = errEvicted
	}
	return stored == w.sequence, err
}
