package pgstore_test

import (
	"crypto/rand"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

// launch starts the server that tests share; TestMain closes it.
var (
	launched atomic.Pointer[localpg.Server]
	launch   = sync.OnceValues(func() (*localpg.Server, error) {
		s, err := pgtest.Launch("fsync=off")
		launched.Store(s)
		return s, err
	})
)

func TestMain(m *testing.M) {
	m.Run()
	if s := launched.Load(); s != nil {
		_ = s.Close()
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// database is a schema, which is much quicker to make.
type database struct {
	*localpg.Server
	name string
}

func newDatabase(t testing.TB) database {
	t.Helper()
	server, err := launch()
	if errors.Is(err, localpg.ErrNotInstalled) {
		t.Skip(err)
	}
	must(t, err)
	return databaseOn(t, server)
}

func databaseOn(t testing.TB, server *localpg.Server) database {
	name := "s" + strings.ToLower(rand.Text())
	_, err := pgtest.Value(server, "CREATE SCHEMA "+name)
	must(t, err)
	return database{server, name}
}

func (d database) via(addrs ...string) string {
	return pgtest.URL("postgres", addrs...) + "&search_path=" + d.name
}

func (d database) url() string                      { return d.via(d.Addr()) }
func (d database) open(t testing.TB) *pgstore.Store { return open(t, pgstore.Config{URL: d.url()}) }

func (d database) query(t testing.TB, sql string) string {
	t.Helper()
	answer, err := pgtest.Value(d.Server, "SET search_path = "+d.name+"; "+sql)
	must(t, err)
	return answer
}

func open(t testing.TB, cfg pgstore.Config) *pgstore.Store {
	t.Helper()
	s, err := pgstore.Open(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func eventually(t testing.TB, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the condition never held")
		}
	}
}

// nodes passes each call to the next of several stores.
type nodes struct {
	stores []meta.Store
	calls  atomic.Int64
}

func (n *nodes) next() meta.Store                            { return n.stores[n.calls.Add(1)%int64(len(n.stores))] }
func (n *nodes) Get(dst, key []byte) ([]byte, error)         { return n.next().Get(dst, key) }
func (n *nodes) Scan(from, to []byte) (meta.Iterator, error) { return n.next().Scan(from, to) }
func (n *nodes) Counters(key []byte) (meta.Counters, error)  { return n.next().Counters(key) }
func (n *nodes) Commit(b *meta.Batch) error                  { return n.next().Commit(b) }
func (n *nodes) Close() error                                { return nil }

func TestOneStoreKeepsTheContract(t *testing.T) {
	t.Parallel()
	metatest.Run(t, func(t testing.TB) meta.Store { return newDatabase(t).open(t) })
}

func TestSeveralStoresKeepTheContractWithoutDeadlock(t *testing.T) {
	t.Parallel()
	metatest.Run(t, func(t testing.TB) meta.Store {
		d := newDatabase(t)
		t.Cleanup(func() {
			if n := d.query(t, "SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()"); n != "0" {
				t.Errorf("%s deadlocks", n)
			}
		})
		return &nodes{stores: []meta.Store{d.open(t), d.open(t), d.open(t)}}
	})
}
