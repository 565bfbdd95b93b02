package dump

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
	"github.com/penstock/penstock/meta/pebblestore"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func filled(t testing.TB, n int) meta.Exporter {
	store := metatest.Open(t).(meta.Exporter)
	var b meta.Batch
	for i := range n {
		key := fmt.Appendf(nil, "\x00\xff%d", i)
		b.Writes = append(b.Writes, meta.Write{Key: key, Value: bytes.Repeat([]byte{byte(i)}, i%200)})
		b.Additions = append(b.Additions, meta.Addition{Key: key, Delta: meta.Counters{int64(i), -1, 3: 1 << 60}})
	}
	must(t, store.Commit(&b))
	return store
}

func dumped(t testing.TB, store meta.Exporter) []byte {
	var out bytes.Buffer
	_, err := Write(&out, store)
	must(t, err)
	return out.Bytes()
}

type opener func(restoring bool) (meta.Exporter, error)

func eachEngine(t *testing.T, test func(*testing.T, opener)) {
	t.Run("pebble", func(t *testing.T) {
		fs, drives := simdisk.New(1), []pebblestore.Drive{{ID: uuid.New(), Dir: "/meta"}}
		fs.Drive("/meta")
		test(t, func(restoring bool) (meta.Exporter, error) {
			return pebblestore.Open(pebblestore.Config{FS: fs, Drives: drives, Create: true, Restoring: restoring})
		})
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		url := pgtest.URL("postgres", pgtest.Start(t, "fsync=off").Addr())
		test(t, func(restoring bool) (meta.Exporter, error) {
			return pgstore.Open(pgstore.Config{URL: url, Restoring: restoring})
		})
	})
}

func TestOnlyAFinishedLoadOpensAndItIsExact(t *testing.T) {
	const n = 3000
	want := dumped(t, filled(t, n))
	eachEngine(t, func(t *testing.T, open opener) {
		store, err := open(true)
		must(t, err)
		other := dumped(t, filled(t, n+500))
		if _, err := load(store, newReader(bytes.NewReader(other[:len(other)-1])).export); !errors.Is(err, ErrDamaged) {
			t.Fatalf("a cut stream gave %v", err)
		}
		if _, err := Write(&bytes.Buffer{}, store); !errors.Is(err, meta.ErrUnfinishedRestore) {
			t.Fatalf("dumping half a store gave %v", err)
		}
		must(t, store.Close())
		if _, err := open(false); !errors.Is(err, meta.ErrUnfinishedRestore) {
			t.Fatalf("opening half a store gave %v", err)
		}

		store, err = open(true)
		must(t, err)
		if totals, err := Restore(store, bytes.NewReader(want)); err != nil || totals != (Totals{Records: n, Counters: n}) {
			t.Fatalf("restored %+v, %v", totals, err)
		}
		must(t, store.Close())
		store, err = open(false)
		must(t, err)
		defer func() { must(t, store.Close()) }()
		if _, err := Copy(store, filled(t, 1)); !errors.Is(err, ErrNotEmpty) {
			t.Fatalf("loading into a full store gave %v", err)
		}
		if !bytes.Equal(dumped(t, store), want) {
			t.Fatal("the store differs from the dump")
		}

		// Commits during an export show in neither its records nor its counters.
		late := &meta.Batch{Writes: []meta.Write{{Key: []byte("z")}}, Additions: []meta.Addition{{Key: []byte("z"), Delta: meta.Counters{1}}}}
		totals, err := walk(store.Export, func(key, _ []byte) error {
			if string(key) == "\x00\xff0" {
				return store.Commit(late)
			}
			return nil
		}, func([]byte, meta.Counters) error { return nil })
		if err != nil || totals != (Totals{Records: n, Counters: n}) {
			t.Fatalf("exported %+v, %v", totals, err)
		}
	})
}

func TestAnyDamageIsRefusedBeforeTheStoreIsTouched(t *testing.T) {
	whole, store := dumped(t, filled(t, 4)), filled(t, 0)
	empty := dumped(t, store)
	bad := [][]byte{append(slices.Clone(whole), 0)}
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		bad = append(bad, whole[:i], flipped)
	}
	for _, p := range bad {
		if _, err := Restore(store, bytes.NewReader(p)); !errors.Is(err, ErrDamaged) && !errors.Is(err, meta.ErrNewerFormat) {
			t.Fatalf("%q gave %v", p, err)
		}
	}
	if !bytes.Equal(dumped(t, store), empty) {
		t.Fatal("the store was written to")
	}
}

func TestALoadThatIsOvertakenAddsNothing(t *testing.T) {
	store, second := filled(t, 0), filled(t, 2)
	_, err := load(store, func(record recordFunc, _ counterFunc) error {
		_, err := Copy(store, second)
		return errors.Join(err, record([]byte("first"), nil))
	})
	if !errors.Is(err, errOvertaken) || !bytes.Equal(dumped(t, store), dumped(t, second)) {
		t.Fatalf("got %v and %q", err, dumped(t, store))
	}
}

func FuzzReader(f *testing.F) {
	f.Add(dumped(f, filled(f, 0)))
	f.Add(dumped(f, filled(f, 3)))
	f.Fuzz(func(t *testing.T, p []byte) {
		if _, err := Verify(bytes.NewReader(p)); err != nil {
			return
		}
		store := filled(t, 0)
		if _, err := Restore(store, bytes.NewReader(p)); err != nil || !bytes.Equal(dumped(t, store), p) {
			t.Fatalf("a dump that verifies does not come back: %v", err)
		}
	})
}
