package metatest

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/penstock/penstock/meta"
)

const rivals = 12

// race runs fn on many goroutines at once.
func (s subject) race(fn func(rival int) error) {
	s.Helper()
	errs := make([]error, rivals)
	var running sync.WaitGroup
	for i := range rivals {
		running.Go(func() { errs[i] = fn(i) })
	}
	running.Wait()
	s.must(errors.Join(errs...))
}

func oneRivalWins(s subject) {
	for round := range 40 {
		key := fmt.Sprintf("%02d", round)
		guard := []meta.Condition{condition(meta.Absent, key, ""), condition(meta.Empty, key, key+"~")}[round%2]
		var wins atomic.Int32
		s.race(func(int) error {
			err := s.store.Commit(&meta.Batch{Conditions: []meta.Condition{guard}, Writes: []meta.Write{set(key, "won")}})
			if err == nil {
				wins.Add(1)
			} else if !errors.Is(err, meta.ErrConflict) {
				return err
			}
			// Losers, too, must see the winner's write at once.
			_, err = s.store.Get(nil, []byte(key))
			return err
		})
		if wins.Load() != 1 {
			s.Fatalf("round %d had %d winners", round, wins.Load())
		}
	}
}

func concurrentAdditionsAllCount(s subject) {
	const rounds = 50
	s.race(func(int) (err error) {
		for i := 0; i < rounds && err == nil; i++ {
			err = s.store.Commit(&meta.Batch{Additions: []meta.Addition{{Key: []byte("n"), Delta: meta.Counters{1, -3}}}})
		}
		return err
	})
	s.wantCounters("n", meta.Counters{rivals * rounds, -3 * rivals * rounds})
}

func transfersKeepTheirTotal(s subject) {
	accounts := []string{"a", "b", "c", "d", "e"}
	for _, account := range accounts {
		s.write(set(account, "0"))
	}
	s.race(func(rival int) (err error) {
		random := rand.New(rand.NewPCG(1, uint64(rival)))
		for i := 0; i < 30 && err == nil; i++ {
			from, to := accounts[random.IntN(len(accounts))], accounts[random.IntN(len(accounts))]
			err = errors.Join(meta.Update(s.store, func(t *meta.Txn) error {
				return errors.Join(credit(t, from, -rival), credit(t, to, rival))
			}), checkTotal(s.store))
		}
		return err
	})
}

func credit(t *meta.Txn, account string, amount int) error {
	value, err := t.Get([]byte(account))
	if err != nil {
		return err
	}
	balance, err := strconv.Atoi(string(value))
	t.Put([]byte(account), []byte(strconv.Itoa(balance+amount)))
	return err
}

func checkTotal(store meta.Store) error {
	it, err := store.Scan([]byte("a"), []byte("z"))
	if err != nil {
		return err
	}
	total := 0
	for err == nil && it.Next() {
		var balance int
		balance, err = strconv.Atoi(string(it.Value()))
		total += balance
	}
	if total != 0 {
		err = fmt.Errorf("the balances add up to %d", total)
	}
	return errors.Join(err, it.Close())
}

func randomBatchesMatchAMap(s subject) {
	random := rand.New(rand.NewPCG(2, 3))
	model := map[string]string{}
	for step := range 1000 {
		low := random.IntN(40)
		a, b := fmt.Sprintf("%02d", low), fmt.Sprintf("%02d", low+random.IntN(4))
		value := strconv.Itoa(random.IntN(2))
		guard, holds := condition(meta.Equals, a, value), model[a] == value
		switch random.IntN(3) {
		case 0:
			guard, holds = condition(meta.Absent, a, ""), model[a] == ""
		case 1:
			inside := func(key string) bool { return a <= key && key < b }
			guard, holds = condition(meta.Empty, a, b), !slices.ContainsFunc(slices.Collect(maps.Keys(model)), inside)
		}
		err := s.store.Commit(&meta.Batch{Conditions: []meta.Condition{guard}, Writes: []meta.Write{remove(a), set(b, value)}})
		if holds && err != nil || !holds && !errors.Is(err, meta.ErrConflict) {
			s.Fatalf("step %d: got %v from a condition that is %v", step, err, holds)
		}
		if holds {
			delete(model, a)
			model[b] = value
		}
	}
	var want []string
	for _, key := range slices.Sorted(maps.Keys(model)) {
		want = append(want, key+"="+model[key])
	}
	s.wantAll(want...)
}
