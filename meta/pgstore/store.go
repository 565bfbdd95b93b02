// Package pgstore is the meta.Store of a cluster: PostgreSQL, shared by all nodes.
//
// One goroutine commits. It takes all waiting batches, locks and compares their
// keys in one round trip, decides each batch in order, and writes and commits in
// a second.
//
// # Isolation
//
// Transactions are READ COMMITTED and lock what they depend on. SERIALIZABLE
// would not do: it lets a transaction that has read a session commit after the
// session's deletion has returned, and it aborts inserts of neighbouring keys.
//
//   - Every transaction first locks its Store's row in penstock_writers.
//   - A key that exists is locked by its row, and one that does not by inserting
//     it. Each step goes in key order, so transactions do not deadlock.
//   - A row that is often compared and not written is marked shared, and is from
//     then on read without a lock.
//   - The parts of a multipart upload are locked together, by a guard.
//   - A transaction that writes a shared row or expects any other range to be
//     empty runs alone: it locks the rows of all writers.
//
// # Failover
//
// A Store remembers how far each writer's sequence has come. Every new connection
// is checked against that, and a server that is behind is refused with
// meta.ErrBehind, for reads as for commits. Only one server is in use at a time.
//
// schema.go has the tables.
package pgstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/penstock/penstock/meta"
)

var (
	// ErrNewerFormat reports tables that a later release made.
	ErrNewerFormat = errors.New("pgstore: the database is from a later release")

	errClosed = fmt.Errorf("%w: it is closed", meta.ErrUnavailable)
)

// Config configures Open.
type Config struct {
	// URL is a libpq connection string. It may name several hosts, of which the
	// one that takes writes is used. If several do, it is the one that is furthest on.
	URL string
	// Timeout is how long a call goes on trying. The default is 15 s.
	Timeout time.Duration
	// Restoring opens a store even if a restore into it is unfinished.
	Restoring bool
	// Logger may be nil.
	Logger *slog.Logger
}

// Store implements meta.Store. An empty upper bound means no bound.
type Store struct {
	cfg     Config
	pool    *pool
	witness *witness
	commits *queue[*meta.Batch]
	gets    *queue[*lookup]
	scans   *queue[**snapshot]
	// snapshots and queries hold a token for each connection in such use.
	snapshots, spareSnapshots, queries chan struct{}
	// open ends when Close is called.
	open    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

var _ meta.Store = (*Store)(nil)

// Open connects, and creates the tables if the database has none.
func Open(cfg Config) (*Store, error) {
	cfg.Timeout = cmp.Or(cfg.Timeout, 15*time.Second)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	witness := &witness{token: ^rand.Int64()}
	pool, err := newPool(cfg.URL, witness, cfg.Logger)
	if err != nil {
		return nil, err
	}
	s := &Store{
		cfg: cfg, pool: pool, witness: witness,
		commits: newQueue[*meta.Batch](), gets: newQueue[*lookup](), scans: newQueue[**snapshot](),
		snapshots: make(chan struct{}, usualSnapshots), spareSnapshots: make(chan struct{}, spareSnapshots),
		queries: make(chan struct{}, maxQueries),
	}
	s.open, s.stop = context.WithCancel(context.Background())
	w := newWriter(s)
	if err = s.retry(s.deadline(), createTables); err == nil {
		err = s.retry(s.deadline(), w.register)
	}
	if err == nil {
		s.workers.Go(w.run)
		s.workers.Go(s.grantSnapshots)
		for range getters {
			s.workers.Go(s.serveGets)
		}
		if !cfg.Restoring {
			err = meta.CheckRestored(s)
		}
	}
	if err != nil {
		_ = s.Close() // It cannot fail.
		return nil, fmt.Errorf("opening the metadata: %w", err)
	}
	return s, nil
}

// Close finishes the calls that are waiting, without retrying any. Later calls
// fail with ErrUnavailable.
func (s *Store) Close() error {
	s.stop()
	s.commits.close()
	s.gets.close()
	s.scans.close()
	s.workers.Wait()
	s.pool.close()
	return nil
}

func (s *Store) deadline() time.Time { return time.Now().Add(s.cfg.Timeout) }

// retry runs fn until it succeeds, fails for good, or the deadline has passed.
func (s *Store) retry(deadline time.Time, fn func(*conn) error) error {
	for failures := 0; ; failures++ {
		err := s.pool.with(fn)
		if err == nil || !transient(err) || time.Now().After(deadline) || !s.pause(failures) {
			return storeError(err)
		}
	}
}

// pause waits before another try, and reports whether the store is still open.
func (s *Store) pause(failures int) bool {
	select {
	case <-time.After(time.Millisecond << min(failures, 8)):
	case <-s.open.Done():
	}
	return s.open.Err() == nil
}

// query runs a call that is too rare to be batched.
func (s *Store) query(fn func(*conn) error) error {
	deadline := s.deadline()
	select {
	case s.queries <- struct{}{}:
		defer func() { <-s.queries }()
		return s.retry(deadline, fn)
	case <-time.After(s.cfg.Timeout):
		return fmt.Errorf("%w: no connection came free", meta.ErrUnavailable)
	}
}

// Durability says what an acknowledged commit survives.
type Durability struct {
	// Fsync is set if the server syncs its log, so that commits survive a power cut.
	Fsync bool
	// Synchronous is set if commits wait for a standby, and so survive a failover.
	Synchronous bool
}

// Durability asks the present primary how it is set up.
func (s *Store) Durability() (d Durability, err error) {
	err = s.query(func(c *conn) error {
		return c.run(step{sql: sqlDurability, row: func(r row) {
			d = Durability{Fsync: r.bool(0), Synchronous: r.bool(1)}
		}})
	})
	return d, err
}
