package pgstore_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

func (d database) copy(t *testing.T) database {
	server, err := d.StartCopy(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	return database{server, d.name}
}

// openImpatient returns a store that opens however slowly, and then soon gives a call up.
func openImpatient(t *testing.T, url string) (s *pgstore.Store) {
	eventually(t, func() bool {
		var err error
		s, err = pgstore.Open(pgstore.Config{URL: url, Timeout: 200 * time.Millisecond})
		return err == nil
	})
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// wantBehind fails if any kind of call succeeds before it is refused as behind.
func wantBehind(t *testing.T, s meta.Store) {
	t.Helper()
	for _, call := range []func() error{
		func() error { _, err := s.Get(nil, []byte("k0")); return err },
		func() error { _, err := s.Scan([]byte("k"), []byte("l")); return err },
		func() error { _, err := s.Counters([]byte("n")); return err },
		func() error { return s.Commit(create("k-refused")) },
	} {
		eventually(t, func() bool {
			err := call()
			if !errors.Is(err, meta.ErrUnavailable) {
				t.Fatalf("a call to a server that is behind gave %v", err)
			}
			return errors.Is(err, meta.ErrBehind)
		})
	}
}

func createKeys(t *testing.T, s meta.Store, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		must(t, s.Commit(create(fmt.Sprint("k", i))))
	}
}

func awaitService(t *testing.T, s meta.Store) {
	t.Helper()
	eventually(t, func() bool { return s.Commit(&meta.Batch{}) == nil })
}

func TestAnOlderCopyIsRefusedUntilTheRightServerIsBack(t *testing.T) {
	t.Parallel()
	d := databaseOn(t, pgtest.Start(t, "fsync=off"))
	p := newProxy(t, d.Addr())
	url := d.via(p.Addr().String())
	writer, reader := openImpatient(t, url), openImpatient(t, url)
	older := d.copy(t)
	newcomer := openImpatient(t, url)
	createKeys(t, writer, 0, 1)
	reader.LookNext()
	wantCreated(t, reader, 1)

	// Others go further on the copy than anyone has on the original, which makes it no better.
	createKeys(t, older.open(t), 10, 20)
	p.target.Store(older.Addr())
	d.Stop()
	stores := []meta.Store{writer, reader, newcomer}
	for _, s := range stores {
		wantBehind(t, s)
	}
	must(t, d.Restart(t.Context()))
	p.target.Store(d.Addr())
	for _, s := range stores {
		awaitService(t, s)
		wantCreated(t, s, 1)
	}
}

func TestADeposedPrimaryThatReturnsIsPassedOver(t *testing.T) {
	t.Parallel()
	d, standby := replicated(t)
	cfg := pgstore.Config{URL: d.via(d.Addr(), standby.Addr()), Timeout: time.Minute}
	s, idle := open(t, cfg), open(t, cfg)
	createKeys(t, s, 0, 1)
	d.Stop()
	must(t, standby.Promote(t.Context()))
	createKeys(t, s, 1, 2)
	must(t, d.Restart(t.Context()))
	database{standby, d.name}.query(t, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'penstock'")

	wantCreated(t, s, 2)
	wantCreated(t, idle, 2)
	wantCreated(t, open(t, cfg), 2)
}

func TestAStartPrefersTheOriginalToAPromotedCopyThatFellBehind(t *testing.T) {
	t.Parallel()
	d, standby := replicated(t)
	s := d.open(t)
	must(t, standby.Promote(t.Context()))
	_, err := d.Query(t.Context(), "postgres", "ALTER SYSTEM RESET synchronous_standby_names")
	must(t, err)
	d.query(t, "SELECT pg_reload_conf()")
	createKeys(t, s, 0, 3)
	wantCreated(t, open(t, pgstore.Config{URL: d.via(standby.Addr(), d.Addr())}), 3)
}

func TestTablesThatArePutBackUnderAConnectionAreRefused(t *testing.T) {
	for name, rewind := range map[string]string{
		"to an earlier commit": "UPDATE penstock_writers SET sequence = sequence - 1",
		"to before the start":  "DELETE FROM penstock_writers",
	} {
		t.Run(name, func(t *testing.T) {
			d := newDatabase(t)
			writer, reader := openImpatient(t, d.url()), openImpatient(t, d.url())
			createKeys(t, writer, 0, 1)
			d.query(t, rewind)
			if err := writer.Commit(create("k1")); !errors.Is(err, meta.ErrBehind) {
				t.Fatalf("the commit gave %v", err)
			}
			reader.LookNext()
			wantBehind(t, reader)
		})
	}
}

func TestWritersThatComeAndGoLeaveTheOthersInService(t *testing.T) {
	d := newDatabase(t)
	s, passing := d.open(t), d.open(t)
	createKeys(t, passing, 0, 1)
	// This row is like those of the first release, which leave no trace.
	d.query(t, "INSERT INTO penstock_writers VALUES (9, 9, 9, now())")
	s.LookNext()
	wantCreated(t, s, 1)
	must(t, passing.Close())
	d.query(t, "DELETE FROM penstock_writers WHERE token = 9")
	d.open(t)
	if n := d.query(t, "SELECT count(*) FROM penstock_writers"); n != "2" {
		t.Fatalf("%s rows for two writers", n)
	}
	s.DropConnections()
	createKeys(t, s, 1, 2)
}

// A restart shows a commit that still waited for the standby, as a cancelled wait does.
func TestNoCommitSucceedsOnARestartedPrimaryUntilItsStandbyIsBack(t *testing.T) {
	t.Parallel()
	d, standby := replicated(t)
	s := open(t, pgstore.Config{URL: d.via(d.Addr(), standby.Addr()), Timeout: time.Minute})
	standby.Stop()
	hung, barrier := make(chan error, 1), make(chan error, 1)
	waiting := func() bool {
		return d.query(t, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'") == "1"
	}
	go func() { hung <- s.Commit(create("k0")) }()
	eventually(t, waiting)
	d.Stop()
	must(t, d.Restart(t.Context()))
	wantCreated(t, s, 1)
	go func() { barrier <- s.Commit(&meta.Batch{Writes: []meta.Write{{Key: []byte("absent"), Delete: true}}}) }()
	for range 3 {
		eventually(t, waiting)
		d.query(t, "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
	}
	eventually(t, waiting)
	if len(hung)+len(barrier) > 0 {
		t.Fatal("a commit returned without the standby")
	}
	must(t, standby.Restart(t.Context()))
	must(t, errors.Join(<-hung, <-barrier))
	d.Stop()
	must(t, standby.Promote(t.Context()))
	wantCreated(t, s, 1)
}
