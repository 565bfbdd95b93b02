package pgstore

import (
	"errors"
	"fmt"
	"slices"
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
	sqlLeave       = `UPDATE penstock_writers SET seen = 'epoch' WHERE slot = $1 AND token = $2`

	// A writer that is evicted while it lives registers again, so the clock decides nothing that matters.
	// Its last sequence is kept in penstock_format, under its token, which is negative.
	sqlEvict = `WITH evicted AS (DELETE FROM penstock_writers WHERE token = $1 OR seen < now() - interval '1 hour' RETURNING token, sequence)
		INSERT INTO penstock_format SELECT token, sequence FROM evicted WHERE token < 0
		ON CONFLICT (id) DO UPDATE SET version = excluded.version`
	sqlJoin = `INSERT INTO penstock_writers SELECT min(free), $1::bigint, $2::bigint, now()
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
	return &writer{store: s, token: s.witness.token, sharing: sharing{}}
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
	w.sequence++
	err := c.commit(
		step{sql: sqlBegin}, step{sql: sqlLockFormat}, step{sql: sqlLockWriters},
		step{sql: sqlEvict, args: [][]byte{intArg(w.token)}}, step{sql: sqlDropZeros},
		step{sqlJoin, [][]byte{intArg(w.token), intArg(w.sequence)}, func(r row) { w.slot = r.int(0) }},
	)
	if err != nil {
		return err
	}
	return w.acknowledge(c)
}

// acknowledge notes that the last transaction is durable on the connection's server.
func (w *writer) acknowledge(c *conn) error {
	err := w.store.witness.acknowledge(c, w.sequence)
	if err == nil {
		w.acknowledged = w.sequence
	}
	return err
}

// rejoin registers a writer whose row is gone, if the server has evicted it and
// does not merely date from before it.
func (w *writer) rejoin(c *conn) error {
	known, has := progress{w.token: w.acknowledged}, progress{}
	if err := c.run(has.step(known)); err != nil {
		return err
	}
	if known.lead(has, 0) > 0 {
		return c.note(errBehind)
	}
	return errors.Join(errEvicted, w.register(c))
}

func (w *writer) run() {
	w.store.commits.serve(w.store.pause, w.commit)
	// The next writer to register evicts the row, or else one does after an hour.
	_ = w.store.pool.with(func(c *conn) error { return c.run(step{sql: sqlLeave, args: w.identity()}) })
}

// commit answers the group, or returns an error and has applied nothing.
func (w *writer) commit(group []*call[*meta.Batch]) error {
	var t *transaction
	var inDoubt bool
	err := w.store.pool.with(func(c *conn) (err error) {
		if t, err = w.begin(c, group); err != nil {
			return err
		}
		if !t.decide() {
			return w.store.witness.learn(c, nil)
		}
		w.sequence++
		advance := step{sql: sqlAdvance, args: append(w.identity(), intArg(w.sequence))}
		if err = c.commit(append(t.writes(w.slot), advance)...); err == nil {
			err = w.acknowledge(c)
		}
		// A cancel that comes too late to stop the commit can still be answered with an error.
		inDoubt = err != nil && (c.broken || slices.Contains([]string{"", completionUnknown, queryCanceled}, sqlState(err)))
		return err
	})
	if inDoubt {
		applied, unresolved := w.resolve(group[0].deadline)
		if unresolved != nil {
			answer(group, unknownOutcome(unresolved))
			return nil
		}
		if applied {
			err = nil
		}
	}
	if err == nil {
		for i, c := range group {
			c.done <- t.verdicts[i]
		}
	}
	return err
}

func unknownOutcome(cause error) error {
	if errors.Is(cause, meta.ErrBehind) {
		return fmt.Errorf("the commit's outcome is unknown: %w", errBehind)
	}
	return fmt.Errorf("%w: the commit's outcome is unknown: %v", meta.ErrUnavailable, cause) //nolint:errorlint // It must not pass for ErrFull.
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
			return nil, c.note(errBehind) // The tables were put back under this connection.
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
			return nil, w.rejoin(c)
		}
	}
}

// resolve finds out whether the last transaction committed. Its write waits for
// that one's lock, and its commit makes durable whatever it found.
func (w *writer) resolve(deadline time.Time) (applied bool, err error) {
	stored := int64(-1)
	err = w.store.retry(deadline, func(c *conn) error {
		stored = -1
		err := c.commit(step{sql: sqlBegin}, step{sqlFence, w.identity(), func(r row) { stored = r.int(0) }})
		if err != nil || stored != w.sequence {
			return err
		}
		return w.acknowledge(c)
	})
	if err == nil && stored < 0 {
		err = errEvicted
	}
	return stored == w.sequence, err
}
