package pgstore_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

func together(t *testing.T, n int, fn func(i int) error) {
	t.Helper()
	errs := make([]error, n)
	var running sync.WaitGroup
	for i := range n {
		running.Go(func() { errs[i] = fn(i) })
	}
	running.Wait()
	must(t, errors.Join(errs...))
}

func TestNodesStartTogetherAndRefuseALaterFormat(t *testing.T) {
	d := newDatabase(t)
	together(t, 6, func(i int) error {
		s, err := pgstore.Open(pgstore.Config{URL: d.url()})
		if err != nil {
			return err
		}
		return errors.Join(s.Commit(create(fmt.Sprint("k", i))), s.Close())
	})
	s := d.open(t)
	wantCreated(t, s, 6)
	if got, err := s.Durability(); err != nil || got != (pgstore.Durability{}) {
		t.Fatalf("got %+v, %v", got, err)
	}
	d.query(t, "UPDATE penstock_format SET version = 2")
	if _, err := pgstore.Open(pgstore.Config{URL: d.url()}); !errors.Is(err, pgstore.ErrNewerFormat) {
		t.Fatalf("got %v", err)
	}
}

func TestErrorsHideThePassword(t *testing.T) {
	addr := newDatabase(t).Addr()
	for _, url := range []string{
		"postgres://nobody:hunter2@" + addr + "/postgres",
		"postgres://nobody:hunter2%zz@" + addr + "/postgres",
		"postgres://" + addr + "/hunter2@" + addr + "/postgres",
		pgtest.URL("postgres", addr) + "&password=hunter2&connect_timeout=x",
	} {
		if _, err := pgstore.Open(pgstore.Config{URL: url}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %v", url, err)
		}
	}
}

func TestTheLongestKeysFitTheIndex(t *testing.T) {
	s := newDatabase(t).open(t)
	noise := make([]byte, 2601)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	upload := meta.BucketID{}.Uploads().Key(nil, make([]byte, 1024), make([]byte, len(meta.UploadID{})))
	for _, key := range [][]byte{upload, noise[:2600]} {
		must(t, s.Commit(&meta.Batch{Writes: []meta.Write{{Key: key}}, Additions: []meta.Addition{{Key: key, Delta: meta.Counters{1}}}}))
	}
	if err := s.Commit(&meta.Batch{Writes: []meta.Write{{Key: noise}}}); err == nil || !strings.Contains(err.Error(), "limit of 2600") {
		t.Fatalf("got %v", err)
	}
}

func TestARowThatIsOnlyComparedIsLeftAloneYetFences(t *testing.T) {
	d := newDatabase(t)
	s, fencer := &nodes{stores: []meta.Store{d.open(t), d.open(t)}}, d.open(t)
	var created atomic.Int64
	for round := range 5 {
		session := meta.Condition{Key: []byte("session"), Value: fmt.Append(nil, round)}
		must(t, fencer.Commit(&meta.Batch{Writes: []meta.Write{{Key: session.Key, Value: session.Value}}}))
		var writers sync.WaitGroup
		for w := range 8 {
			writers.Go(func() {
				for i := 0; s.Commit(create(fmt.Sprint("k", round, w, i), session)) == nil; i++ {
					created.Add(1)
				}
			})
		}
		const version = "SELECT xmin::text || ' ' || xmax::text FROM penstock_records WHERE key = 'session' AND shared"
		eventually(t, func() bool {
			before, start := d.query(t, version), created.Load()
			eventually(t, func() bool { return created.Load() > start+50 })
			return before != "" && d.query(t, version) == before
		})
		must(t, fencer.Commit(&meta.Batch{Writes: []meta.Write{{Key: session.Key, Delete: true}}}))
		seen := countKeys(t, fencer)
		writers.Wait()
		if seen != created.Load() {
			t.Fatalf("%d keys at the fence, and %d after it", seen, created.Load())
		}
	}
}

func TestRivalsOnDifferentKeysCannotBothWin(t *testing.T) {
	d := newDatabase(t)
	stores := []meta.Store{d.open(t), d.open(t)}
	for round := range 100 {
		together(t, 2, func(i int) error {
			rival := meta.Condition{Kind: meta.Absent, Key: fmt.Append(nil, "k", round, 1-i)}
			if round%2 == 1 && i == 0 {
				rival.Kind, rival.Value = meta.Empty, fmt.Append(nil, "k", round, 2)
			}
			if err := stores[i].Commit(create(fmt.Sprint("k", round, i), rival)); !errors.Is(err, meta.ErrConflict) {
				return err
			}
			return nil
		})
	}
	wantCreated(t, stores[0], 100)
}

func TestAnUploadsPartsAreGuardedWithoutStoppingOtherWriters(t *testing.T) {
	d := newDatabase(t)
	stores := []meta.Store{d.open(t), d.open(t)}
	const locks = "SELECT xmax::text FROM penstock_format"
	before := d.query(t, locks)
	for round := range 100 {
		id := meta.UploadID{byte(round)}
		var wins atomic.Int32
		together(t, 2, func(i int) error {
			err := stores[i].Commit(&meta.Batch{
				Conditions: []meta.Condition{{Kind: meta.Empty, Key: id.PartKey(1), Value: id.PartKey(9)}},
				Writes:     []meta.Write{{Key: id.PartKey(1 + i)}},
			})
			if err == nil {
				wins.Add(1)
			} else if !errors.Is(err, meta.ErrConflict) {
				return err
			}
			return nil
		})
		if wins.Load() != 1 {
			t.Fatalf("round %d had %d winners", round, wins.Load())
		}
	}
	if d.query(t, locks) != before {
		t.Fatal("a transaction ran alone")
	}
}

func TestAnEvictedWriterCarriesOnAndCancelledCountersGo(t *testing.T) {
	d := newDatabase(t)
	a, b := d.open(t), d.open(t)
	for s, delta := range map[meta.Store]int64{a: 1, b: -1} {
		must(t, s.Commit(&meta.Batch{Additions: []meta.Addition{{Key: []byte("gone"), Delta: meta.Counters{delta}}}}))
	}
	d.query(t, "UPDATE penstock_writers SET seen = now() - interval '2 hours'")
	c := d.open(t)
	if n := d.query(t, "SELECT count(*) FROM penstock_counters"); n != "0" {
		t.Fatalf("%s rows of counters are left", n)
	}
	together(t, 3, func(i int) error { return []meta.Store{a, b, c}[i].Commit(create(fmt.Sprint("k", i))) })
	wantCreated(t, a, 3)
}

func numbered(i int) []byte { return fmt.Appendf(nil, "k%05d", i) }

func withKeys(t *testing.T, n int) meta.Store {
	s := newDatabase(t).open(t)
	var b meta.Batch
	for i := range n {
		b.Writes = append(b.Writes, meta.Write{Key: numbered(i), Value: numbered(i)})
	}
	must(t, s.Commit(&b))
	return s
}

func TestALongScanSeesOneMomentThroughStepsAndSeeks(t *testing.T) {
	const n = 5000
	s, random := withKeys(t, n), rand.New(rand.NewPCG(1, 2))
	it, err := s.Scan(nil, nil)
	must(t, err)
	for at := -1; at < n; {
		var found bool
		if random.IntN(20) > 0 {
			at, found = at+1, it.Next()
		} else {
			at += 1 + random.IntN(100)
			must(t, s.Commit(&meta.Batch{Writes: []meta.Write{{Key: numbered(at), Delete: true}}}))
			found = it.SeekGE(numbered(at))
		}
		if want := string(numbered(at)); found != (at < n) || found && (string(it.Key()) != want || string(it.Value()) != want) {
			t.Fatalf("lost the way at %d", at)
		}
	}
	must(t, it.Close())
}

func TestNestedScansStarveNeitherCommitsNorEachOther(t *testing.T) {
	s := withKeys(t, 100)
	together(t, 100, func(i int) error {
		for range 3 {
			it, err := s.Scan(nil, nil)
			if err != nil {
				return err
			}
			defer func() { _ = it.Close() }()
		}
		return s.Commit(create(fmt.Sprint("new", i)))
	})
}

// BenchmarkCommit makes commits of the shape of a small PUT's, from three nodes.
func BenchmarkCommit(b *testing.B) {
	d := databaseOn(b, pgtest.Start(b))
	s := &nodes{stores: []meta.Store{d.open(b), d.open(b), d.open(b)}}
	bucket := meta.Condition{Key: meta.BucketKey("b"), Value: make([]byte, 60)}
	must(b, s.Commit(&meta.Batch{Writes: []meta.Write{{Key: bucket.Key, Value: bucket.Value}}}))
	const keyBytes, valueBytes = 50, 100
	b.SetParallelism(32)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			batch := create(fmt.Sprintf("%-*x", keyBytes, rand.Uint64()), bucket)
			batch.Writes[0].Value = make([]byte, valueBytes)
			if err := s.Commit(batch); err != nil {
				b.Error(err)
			}
		}
	})
	b.StopTimer()
	var total float64
	_, err := fmt.Sscan(d.query(b, "SELECT pg_total_relation_size('penstock_records')"), &total)
	must(b, err)
	b.ReportMetric(total/float64(b.N), "stored-B/row")
}
