package meta_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

func txnPut(t *testing.T, store meta.Store, key, value string) {
	t.Helper()
	if err := store.Commit(&meta.Batch{Writes: []meta.Write{{Key: []byte(key), Value: []byte(value)}}}); err != nil {
		t.Fatal(err)
	}
}

// commitSpy counts commits, and fails them if err is set.
type commitSpy struct {
	meta.Store
	commits int
	frees   bool
	err     error
}

func (s *commitSpy) Commit(b *meta.Batch) error {
	s.commits, s.frees = s.commits+1, b.Frees
	if s.err != nil {
		return s.err
	}
	return s.Store.Commit(b)
}

func TestTxnSeesItsOwnWritesAndCopiesThem(t *testing.T) {
	store := metatest.Open(t)
	txnPut(t, store, "old", "1")
	check := func(get func(key []byte) ([]byte, error)) {
		t.Helper()
		for key, want := range map[string]string{"new": `"2" <nil>`, "empty": `"" <nil>`, "old": `"" ` + meta.ErrNotFound.Error()} {
			if value, err := get([]byte(key)); fmt.Sprintf("%q %v", value, err) != want {
				t.Errorf("%s is %q, %v; want %s", key, value, err, want)
			}
		}
	}
	err := meta.Update(store, func(txn *meta.Txn) error {
		key, value := []byte("new"), []byte("2")
		txn.Put(key, value)
		key[0], value[0] = 'x', 'x'
		txn.Put([]byte("empty"), nil)
		txn.Delete([]byte("old"))
		check(txn.Get)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	check(func(key []byte) ([]byte, error) { return store.Get(nil, key) })
}

func TestTxnRunsAgainWhenWhatItReadHasChanged(t *testing.T) {
	for name, test := range map[string]struct {
		read    func(*meta.Txn)
		changed string
	}{
		"value":           {func(txn *meta.Txn) { _, _ = txn.Get([]byte("a")) }, "a"},
		"absence":         {func(txn *meta.Txn) { _, _ = txn.Get([]byte("b")) }, "b"},
		"expected value":  {func(txn *meta.Txn) { txn.Expect([]byte("a"), []byte{}) }, "a"},
		"expected absent": {func(txn *meta.Txn) { txn.Expect([]byte("b"), nil) }, "b"},
		"empty range":     {func(txn *meta.Txn) { txn.ExpectEmpty([]byte("b"), []byte("c")) }, "bb"},
	} {
		t.Run(name, func(t *testing.T) {
			store, runs := metatest.Open(t), 0
			txnPut(t, store, "a", "")
			err := meta.Update(store, func(txn *meta.Txn) error {
				if runs++; runs == 1 {
					test.read(txn)
					txnPut(t, store, test.changed, "rival")
				}
				txn.Add([]byte("n"), meta.Counters{int64(runs)})
				return nil
			})
			if sums, _ := store.Counters([]byte("n")); err != nil || sums[0] != 2 {
				t.Fatalf("got %v after %d runs, with %v; want the second run's addition alone", err, runs, sums)
			}
		})
	}
}

func TestTxnValuesStayValidAsItGrows(t *testing.T) {
	store := metatest.Open(t)
	value := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, i*i*7) }
	for i := range 60 {
		txnPut(t, store, fmt.Sprint(i), string(value(i)))
	}
	err := meta.Update(store, func(txn *meta.Txn) error {
		var held [60][]byte
		for i := range held {
			held[i], _ = txn.Get(fmt.Append(nil, i))
			txn.Put(fmt.Append(nil, "copy", i), held[i])
		}
		for i, got := range held {
			if !bytes.Equal(got, value(i)) {
				t.Errorf("value %d has changed", i)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestUpdateCommitsOnlyWhenItShould(t *testing.T) {
	refused := errors.New("refused")
	write := func(txn *meta.Txn) error { txn.Delete([]byte("a")); return nil }
	for name, test := range map[string]struct {
		fn             func(*meta.Txn) error
		storeErr, want error
		commits        int
		frees          bool
	}{
		"nothing written":  {fn: func(txn *meta.Txn) error { txn.Expect([]byte("a"), nil); return nil }},
		"function fails":   {fn: func(txn *meta.Txn) error { return errors.Join(write(txn), refused) }, want: refused},
		"frees space":      {fn: func(txn *meta.Txn) error { txn.Frees(); return write(txn) }, commits: 1, frees: true},
		"outcome in doubt": {fn: write, storeErr: meta.ErrUnavailable, want: meta.ErrUnavailable, commits: 1},
		"endless conflict": {fn: write, storeErr: meta.ErrConflict, want: meta.ErrUnavailable, commits: 256},
	} {
		spy := &commitSpy{Store: metatest.Open(t), err: test.storeErr}
		if err := meta.Update(spy, test.fn); !errors.Is(err, test.want) || spy.commits != test.commits || spy.frees != test.frees {
			t.Errorf("%s: got %v after %d commits, frees %v", name, err, spy.commits, spy.frees)
		}
	}
}
