package pgstore_test

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

// create makes a key and counts it, so it shows if it is applied twice.
func create(key string, conditions ...meta.Condition) *meta.Batch {
	return &meta.Batch{
		Conditions: append(conditions, meta.Condition{Kind: meta.Absent, Key: []byte(key)}),
		Writes:     []meta.Write{{Key: []byte(key), Value: []byte(marked)}},
		Additions:  []meta.Addition{{Key: []byte("n"), Delta: meta.Counters{1}}},
	}
}

func wantCreated(t *testing.T, s meta.Store, want int64) {
	t.Helper()
	sums, err := s.Counters([]byte("n"))
	must(t, err)
	if keys := countKeys(t, s); sums[0] != want || keys != want {
		t.Fatalf("%d keys and a count of %d, want %d", keys, sums[0], want)
	}
}

func countKeys(t *testing.T, s meta.Store) (n int64) {
	it, err := s.Scan([]byte("k"), []byte("l"))
	must(t, err)
	for it.Next() {
		n++
	}
	must(t, it.Close())
	return n
}

func TestACommitThatIsCutOffIsAppliedOnce(t *testing.T) {
	d := newDatabase(t)
	p := newProxy(t, d.Addr())
	s := open(t, pgstore.Config{URL: d.via(p.Addr().String())})
	for i := range 10 {
		p.next.Store(int32(loseRequest) + int32(i%2))
		must(t, s.Commit(create(fmt.Sprint("k", i))))
		if p.next.Load() != int32(noFault) {
			t.Fatal("the fault was not met")
		}
	}
	wantCreated(t, s, 10)
}

func TestAStalledNodeIsFencedAndItsCommitNeverLands(t *testing.T) {
	t.Parallel()
	d := newDatabase(t)
	p := newProxy(t, d.Addr())
	stalled, other := open(t, pgstore.Config{URL: d.via(p.Addr().String())}), d.open(t)
	session := meta.Condition{Key: []byte("session"), Value: []byte("1")}
	must(t, other.Commit(&meta.Batch{Writes: []meta.Write{{Key: session.Key, Value: session.Value}}}))
	// These make the session's row shared, so the stalled commit does not lock it.
	for i := range 20 {
		must(t, stalled.Commit(create(fmt.Sprint("k", i), session)))
	}
	p.next.Store(int32(stallHalfway))
	outcome := make(chan error, 1)
	go func() { outcome <- stalled.Commit(create("k-late", session)) }()
	eventually(t, p.silent.Load)
	must(t, other.Commit(&meta.Batch{Writes: []meta.Write{{Key: session.Key, Delete: true}}}))
	p.silent.Store(false)
	if err := <-outcome; !errors.Is(err, meta.ErrConflict) {
		t.Fatalf("the fenced commit gave %v", err)
	}
	wantCreated(t, other, 20)
}

func TestASilentPartitionEndsEveryCall(t *testing.T) {
	t.Parallel()
	d := newDatabase(t)
	p := newProxy(t, d.Addr())
	s := open(t, pgstore.Config{URL: d.via(p.Addr().String()), Timeout: time.Second})
	p.silent.Store(true)
	var calls sync.WaitGroup
	for name, call := range map[string]func() error{
		"Commit":   func() error { return s.Commit(create("k")) },
		"Get":      func() error { _, err := s.Get(nil, []byte("k")); return err },
		"Scan":     func() error { _, err := s.Scan(nil, nil); return err },
		"Counters": func() error { _, err := s.Counters(nil); return err },
	} {
		calls.Go(func() {
			if err := call(); !errors.Is(err, meta.ErrUnavailable) {
				t.Errorf("%s gave %v", name, err)
			}
		})
	}
	calls.Wait()
	p.silent.Store(false)
	must(t, s.Commit(create("k")))
}

// replicated starts a primary that by default would not wait for its standby.
func replicated(t *testing.T) (d database, standby *localpg.Server) {
	primary := pgtest.Start(t, "fsync=off", "synchronous_commit=off")
	d = databaseOn(t, primary)
	standby, err := primary.StartStandby(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, standby.Close()) })
	return d, standby
}

func TestAFailoverUnderLoadFailsNoCommitAndLosesNone(t *testing.T) {
	t.Parallel()
	d, standby := replicated(t)
	cfg := pgstore.Config{URL: d.via(standby.Addr(), d.Addr()), Timeout: time.Minute}
	s := &nodes{stores: []meta.Store{open(t, cfg), open(t, cfg)}}
	var created atomic.Int64
	var stop atomic.Bool
	var writers sync.WaitGroup
	finish := func() { stop.Store(true); writers.Wait() }
	defer finish()
	for w := range 16 {
		writers.Go(func() {
			for i := 0; !stop.Load(); i++ {
				key := fmt.Sprint("k", i, w)
				err := s.Commit(create(key))
				if _, missing := s.Get(nil, []byte(key)); err != nil || missing != nil {
					t.Error(err, missing)
					return
				}
				created.Add(1)
			}
		})
	}
	eventually(t, func() bool { return created.Load() > 300 })
	d.Stop()
	must(t, standby.Promote(t.Context()))
	before := created.Load()
	eventually(t, func() bool { return created.Load() > before+300 })
	finish()
	wantCreated(t, s, created.Load())
}

func TestAnUnreplicatedCommitIsNeverASuccess(t *testing.T) {
	t.Parallel()
	d, standby := replicated(t)
	s := open(t, pgstore.Config{URL: d.url(), Timeout: time.Second})
	if got, err := s.Durability(); err != nil || got != (pgstore.Durability{Synchronous: true}) {
		t.Fatalf("got %+v, %v", got, err)
	}
	standby.Stop()
	outcome := make(chan error, 1)
	go func() { outcome <- s.Commit(create("k1")) }()
	// The server reports a cancelled wait as a success with a warning.
	eventually(t, func() bool {
		return d.query(t, "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'") == "t"
	})
	if err := <-outcome; !errors.Is(err, meta.ErrUnavailable) {
		t.Fatalf("the commit gave %v", err)
	}
	if n := d.query(t, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"); n != "1" {
		t.Fatalf("%s commits still wait for the standby, want the one that was given up", n)
	}
	must(t, standby.Restart(t.Context()))
	eventually(t, func() bool { return s.Commit(&meta.Batch{}) == nil })
	wantCreated(t, s, 1)
}
