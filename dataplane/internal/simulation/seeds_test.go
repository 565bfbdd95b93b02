package simulation

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	onlySeed  = flag.Uint64("seed", 0, "run this seed alone")
	seedCount = flag.Uint64("seeds", 300, "how many seeds to run")
	firstSeed = flag.Uint64("first", 1, "the first seed to run")
)

func TestMain(m *testing.M) {
	// Every start of the engine allocates MiBs, and little of it lives long.
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(384 << 20)
	m.Run()
}

// live is the life of an ordinary seed.
func (w *world) live() {
	if w.oneIn(40) {
		w.liveInCluster()
	} else {
		w.liveAlone(true)
	}
}

func (w *world) liveWithoutOperator() { w.liveAlone(false) }

func (w *world) liveAlone(withOperator bool) {
	w.begin(pick(w.rng, 0, 0, 1, 1, 2))
	for range 12 + w.rng.IntN(17) {
		if withOperator && w.oneIn(40) {
			w.operate()
		}
		w.step()
	}
	if w.oneIn(10) {
		w.ruin()
		return
	}
	w.heal()
	w.audit()
	if w.oneIn(4) {
		w.perform(w.delete(w.model.entries))
		w.heal()
		w.audit()
	} else {
		w.loseTolerated()
	}
}

func (w *world) step() {
	w.choose(
		choice{20, func() { w.perform(w.drawOperations(1)...) }},
		choice{20, func() { w.perform(w.drawOperations(2 + w.rng.IntN(5))...) }},
		choice{16, func() { w.perform(append(w.drawOperations(w.rng.IntN(4)), w.chore())...) }},
		choice{3, func() { w.armCut(20); w.perform(w.chore()) }},
		choice{3, func() { w.perform(w.list()) }},
		choice{2, w.finishHeld},
		choice{3, func() { w.armCut(60) }},
		choice{1, w.crash},
		choice{2, func() { w.stop(!w.oneIn(3)); w.harm(); w.start() }},
		choice{9, w.harm},
		choice{3, w.snapshot},
		choice{1, w.fill},
		choice{4, w.heal},
		choice{1, w.outage},
		choice{1, w.reconfigure},
		choice{1, w.addDrive},
		choice{2, w.drain},
	)
	if w.disk.IsCut() {
		w.crash()
	}
}

// play runs a script in the seed's world, and returns the violation that it met,
// with the history.
func play(seed uint64, script func(*world)) error {
	w := newWorld(seed)
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			w.stop(false)
			for _, server := range w.servers {
				_ = server.Close()
			}
		}()
		script(w)
	}()
	limit := time.NewTimer(2 * patience)
	defer limit.Stop()
	select {
	case <-done:
	case <-limit.C:
		w.check(errors.New("the engine hangs"))
		_ = pprof.Lookup("goroutine").WriteTo(os.Stderr, 1)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.violation == nil {
		return nil
	}
	return fmt.Errorf("seed %d: %w\n%s", seed, w.violation, strings.Join(w.history, "\n"))
}

// playRange plays seeds on every core until maxFailures have failed. It uses
// more workers than cores, since a seed also waits for the engine's timers.
func playRange(first, count uint64, maxFailures int, script func(*world), report func(error)) (failures int) {
	var next atomic.Uint64
	var mu sync.Mutex
	var workers sync.WaitGroup
	for range 3 * runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < count; i = next.Add(1) - 1 {
				if err := play(first+i, script); err != nil {
					mu.Lock()
					report(err)
					if failures++; failures >= maxFailures {
						next.Store(count)
					}
					mu.Unlock()
				}
			}
		})
	}
	workers.Wait()
	return failures
}

func TestStartOnFullDrivesEnds(t *testing.T) {
	playRange(1, 20, 1, func(w *world) {
		w.beginCalmly(w.scheme, 2)
		for range 3 {
			w.fill()
			w.crash()
		}
		w.heal()
		w.audit()
	}, func(err error) { t.Error(err) })
}

// The operator is rare in an ordinary seed, so these have little else.
func TestTheOperatorMakesNothingWorse(t *testing.T) {
	first, count := *firstSeed, *seedCount/3
	if *onlySeed != 0 {
		first, count = *onlySeed, 1
	}
	playRange(first, count, 3, func(w *world) {
		if w.oneIn(6) {
			w.liveInCluster()
			return
		}
		w.beginCalmly(w.scheme, w.rng.IntN(3))
		w.operate()
	}, func(err error) { t.Error(err) })
}

// These seeds have each found a fault, given the right scheduling.
func TestSeedsThatFoundFaults(t *testing.T) {
	for _, seed := range []uint64{1763, 2530, 2814, 5046, 5222, 5960, 17758, 18588, 18736} {
		playRange(seed, 1, 1, (*world).live, func(err error) { t.Error(err) })
	}
}

func TestSeedsKeepEveryPromise(t *testing.T) {
	first, count := *firstSeed, *seedCount
	if *onlySeed != 0 {
		first, count = *onlySeed, 1
	}
	playRange(first, count, 10, (*world).live, func(err error) { t.Error(err) })
}
