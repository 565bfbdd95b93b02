// Package pgtest fits localpg's servers to tests. They trust every client on loopback.
package pgtest

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/penstock/penstock/meta/pgstore/localpg"
)

// Launch starts a server with settings such as "fsync=off". The caller closes it.
func Launch(settings ...string) (*localpg.Server, error) {
	// A standby that was stopped must be able to catch up, and soon.
	settings = append([]string{"wal_keep_size=256MB", "wal_retrieve_retry_interval=100ms"}, settings...)
	return localpg.Start(context.Background(), localpg.Config{Settings: settings, Trust: true})
}

// Start is Launch for one test, which is skipped if PostgreSQL is not installed.
func Start(t testing.TB, settings ...string) *localpg.Server {
	t.Helper()
	s, err := Launch(settings...)
	if errors.Is(err, localpg.ErrNotInstalled) {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// URL names a database on whichever of the hosts is the primary.
func URL(database string, addrs ...string) string {
	return "postgres://penstock@" + strings.Join(addrs, ",") + "/" + database + "?sslmode=disable"
}

// Value runs SQL on a connection of its own, and returns the first value that its
// last statement yields, if any. It starts no process, so a test can poll with it.
func Value(s *localpg.Server, sql string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgconn.Connect(ctx, URL("postgres", s.Addr()))
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()
	results, err := conn.Exec(ctx, sql).ReadAll()
	if err != nil || len(results) == 0 || len(results[len(results)-1].Rows) == 0 {
		return "", err
	}
	return string(results[len(results)-1].Rows[0][0]), nil
}
