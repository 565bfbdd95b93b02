package probe

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/netio"
)

// maxSamples bounds the latencies that one worker keeps.
const maxSamples = 2048

// load is what the workers of a run do.
type load struct {
	blockBytes, depth int
	duration          time.Duration
	operate           func(w *worker, off int64) error
	finalSync         bool
	// endless goes on past the size of the scratch file.
	endless bool
}

// worker keeps one operation in flight on one drive.
type worker struct {
	*scratch
	block      []byte
	rng        *rand.Rand
	operations int64
	latencies  []time.Duration
}

func newWorker(s *scratch, block []byte) *worker {
	w := &worker{scratch: s, block: block, rng: rand.New(rand.NewPCG(rand.Uint64(), 0))}
	w.scramble(8)
	return w
}

// scramble puts a random word into the block at every stride.
func (w *worker) scramble(strideBytes int) {
	for i := 0; i < len(w.block); i += strideBytes {
		binary.LittleEndian.PutUint64(w.block[i:], w.rng.Uint64())
	}
}

func (w *worker) write(off int64) error {
	// No two pages are alike, so storage that deduplicates gains nothing.
	const pageBytes = 4096
	w.scramble(pageBytes)
	_, err := w.file.WriteAt(w.block, off)
	return err
}

func (w *worker) writeAndSync(off int64) error {
	if err := w.write(off); err != nil {
		return err
	}
	return w.file.Sync()
}

func (w *worker) read(int64) error {
	blockBytes := int64(len(w.block))
	_, err := w.file.ReadAt(w.block, w.rng.Int64N(w.sizeBytes/blockBytes)*blockBytes)
	return err
}

// record keeps a uniform sample of the latencies.
func (w *worker) record(latency time.Duration) {
	if w.operations++; w.operations <= maxSamples {
		w.latencies = append(w.latencies, latency)
	} else if i := w.rng.Int64N(w.operations); i < maxSamples {
		w.latencies[i] = latency
	}
}

// work operates at least once, and then until the time is up or any drive is
// full: drives that ran on alone would not show what they do together.
func (w *worker) work(ctx context.Context, l load, start time.Time, full *atomic.Bool) error {
	blockBytes := int64(l.blockBytes)
	for ctx.Err() == nil {
		off := w.next.Add(blockBytes) - blockBytes
		if off+blockBytes > w.sizeBytes && !l.endless {
			full.Store(true)
			break
		}
		began := time.Now()
		if err := l.operate(w, off); err != nil {
			return err
		}
		ended := time.Now()
		w.record(ended.Sub(began))
		if l.duration > 0 && (full.Load() || ended.Sub(start) >= l.duration) {
			break
		}
	}
	return nil
}

func (set *scratchSet) run(ctx context.Context, l load) (Result, error) {
	// The server's pool has huge pages, which make large direct writes much cheaper.
	const pageBytes = 4096
	pool, err := netio.NewPool(int64(len(set.files)*l.depth)*int64(l.blockBytes+pageBytes), 0)
	if err != nil {
		return Result{}, err
	}
	defer pool.Close()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var workers []*worker
	for _, s := range set.files {
		for range l.depth {
			buf, err := pool.Get(l.blockBytes)
			if err != nil {
				return Result{}, err
			}
			defer buf.Release()
			workers = append(workers, newWorker(s, buf.Bytes()))
		}
	}
	report := func(s *scratch, err error) {
		if err != nil {
			fail(fmt.Errorf("drive %s: %w", s.dir, err))
		}
	}
	var running sync.WaitGroup
	var full atomic.Bool
	start := time.Now()
	for _, w := range workers {
		running.Go(func() { report(w.scratch, w.work(ctx, l, start, &full)) })
	}
	running.Wait()
	if l.finalSync && ctx.Err() == nil {
		for _, s := range set.files {
			running.Go(func() { report(s, s.file.Sync()) })
		}
		running.Wait()
	}
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	r := Result{Elapsed: time.Since(start), DirectRefused: set.directRefused}
	r.add(workers)
	return r, nil
}

func (r *Result) add(workers []*worker) {
	// A busy worker's sample stands for more operations than an idle one's.
	type sample struct {
		latency time.Duration
		weight  float64
	}
	var samples []sample
	for _, w := range workers {
		r.Operations += w.operations
		r.Bytes += w.operations * int64(len(w.block))
		for _, latency := range w.latencies {
			samples = append(samples, sample{latency, float64(w.operations) / float64(len(w.latencies))})
		}
	}
	slices.SortFunc(samples, func(a, b sample) int { return int(a.latency - b.latency) })
	below := 0.0
	for _, s := range samples {
		if below < 0.5*float64(r.Operations) {
			r.P50 = s.latency
		}
		if below < 0.99*float64(r.Operations) {
			r.P99 = s.latency
		}
		below += s.weight
	}
}
