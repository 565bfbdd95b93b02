package pgstore

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// usualSnapshots is the number of connections that scans take at once. A spare
	// one is added whenever none has come free for spareDelay, as happens when
	// their holders are themselves waiting to open a further scan. The delay doubles
	// with each spare in use, so that stragglers cannot use them up one by one.
	usualSnapshots = 8
	spareSnapshots = 8
	spareDelay     = 25 * time.Millisecond

	// snapshotIdleTimeout ends a snapshot that nobody reads, here and on the server.
	snapshotIdleTimeout = 5 * time.Minute
	sqlSnapshotTimeout  = `SET LOCAL idle_in_transaction_session_timeout = 300000`
	sqlBeginSnapshot    = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY`
)

var (
	errNoSnapshot   = errors.New("too many scans are open")
	errSnapshotIdle = errors.New("the scan was idle for too long")
)

// snapshot is a read-only transaction, shared by all the scans that were waiting
// for one. It begins with its first read, and so after each of them was called.
type snapshot struct {
	pool   *pool
	tokens chan struct{}
	users  atomic.Int64

	mu   sync.Mutex
	conn *conn
	idle *time.Timer
	// err is set once the snapshot has ended.
	err error
}

func (s *Store) grantSnapshots() {
	s.scans.serve(s.pause, func(group []*call[**snapshot]) error {
		tokens := s.snapshotToken()
		if tokens == nil {
			return errNoSnapshot
		}
		group = append(group, s.scans.take()...)
		granted := &snapshot{pool: s.pool, tokens: tokens}
		granted.users.Store(int64(len(group)))
		for _, c := range group {
			*c.what = granted
		}
		answer(group, nil)
		return nil
	})
}

// snapshotToken returns the channel in which it has put a token, or nil.
func (s *Store) snapshotToken() chan struct{} {
	select {
	case s.snapshots <- struct{}{}:
		return s.snapshots
	case <-time.After(spareDelay << min(len(s.spareSnapshots), spareSnapshots-1)):
	case <-s.open.Done():
		return nil
	}
	select {
	case s.spareSnapshots <- struct{}{}:
		return s.spareSnapshots
	default:
		return nil
	}
}

// openSnapshot returns a snapshot on which first has succeeded.
func (s *Store) openSnapshot(first func(*snapshot) error) (*snapshot, error) {
	deadline := s.deadline()
	for failures := 0; ; failures++ {
		var granted *snapshot
		if err := s.scans.submit(&granted, 0, deadline); err != nil {
			return nil, err
		}
		err := first(granted)
		if err == nil {
			return granted, nil
		}
		granted.release()
		if !transient(err) || time.Now().After(deadline) || !s.pause(failures) {
			return nil, storeError(err)
		}
	}
}

func (s *snapshot) read(query step) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return s.err
	case s.conn != nil:
		s.idle.Reset(snapshotIdleTimeout)
		if err = s.conn.run(query); err == nil {
			err = s.pool.witness.learn(s.conn, nil)
		}
	default:
		if s.conn, err = s.pool.get(); err == nil {
			s.idle = time.AfterFunc(snapshotIdleTimeout, s.end)
			err = s.pool.witness.read(s.conn, step{sql: sqlBeginSnapshot}, step{sql: sqlSnapshotTimeout}, query)
		}
	}
	if err != nil {
		s.endWith(err)
	}
	return err
}

// release does not make its caller wait for the transaction to end.
func (s *snapshot) release() {
	if s.users.Add(-1) == 0 {
		go s.end()
	}
}

func (s *snapshot) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endWith(errSnapshotIdle)
}

func (s *snapshot) endWith(cause error) {
	if s.err != nil {
		return
	}
	if s.err = cause; s.conn != nil {
		s.idle.Stop()
		s.pool.put(s.conn)
	}
	<-s.tokens
}
