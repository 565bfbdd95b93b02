package bench

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const unbounded = math.MaxInt64

// phase has all workers perform steps until a count or a duration is reached.
type phase struct {
	name  string
	step  step
	count int64
	// duration and rate are zero if there is no such bound.
	duration time.Duration
	rate     float64
	// strict ends the phase at its first error.
	strict bool

	ctx           context.Context
	cancel        func()
	start         time.Time
	elapsed       time.Duration
	claimed, sent atomic.Int64
	tallies       [operations]tally
	failure       sync.Once
	firstErr      error
}

func (p *phase) fail(err error) {
	p.failure.Do(func() { p.firstErr = err })
	if p.strict {
		p.cancel()
	}
}

// perform returns the first error, once every step that began has ended.
func (p *phase) perform(ctx context.Context, workers []*worker, report func(Progress)) error {
	p.ctx, p.cancel = context.WithCancel(ctx)
	defer p.cancel()
	p.start = time.Now()
	var working, reporting sync.WaitGroup
	for _, w := range workers {
		working.Go(func() { p.work(w) })
	}
	done := make(chan struct{})
	if report != nil {
		reporting.Go(func() { p.reportUntil(done, report) })
	}
	working.Wait()
	p.elapsed = time.Since(p.start)
	close(done)
	reporting.Wait()
	return p.firstErr
}

func (p *phase) work(w *worker) {
	w.phase = p
	for p.ctx.Err() == nil {
		w.since = time.Now()
		if p.duration > 0 && w.since.Sub(p.start) >= p.duration {
			return
		}
		n := p.claimed.Add(1) - 1
		if n >= p.count {
			return
		}
		if p.rate > 0 {
			// The schedule never slips, so a stall counts against every
			// operation that it delays and not just the one that met it.
			due := time.Duration(float64(n) / p.rate * float64(time.Second))
			if p.duration > 0 && due >= p.duration {
				p.sleepUntil(p.start.Add(p.duration))
				return
			}
			if w.since = p.start.Add(due); !p.sleepUntil(w.since) {
				return
			}
		}
		p.sent.Add(1)
		p.step(w, n)
	}
}

// sleepUntil reports whether the phase is still on.
func (p *phase) sleepUntil(t time.Time) bool {
	if wait := time.Until(t); wait > 0 {
		select {
		case <-time.After(wait):
		case <-p.ctx.Done():
			return false
		}
	}
	return true
}

// unsent counts the operations that fell due and were never begun.
func (p *phase) unsent() int64 {
	window := p.elapsed
	if p.duration > 0 {
		window = min(window, p.duration)
	}
	// The allowance keeps rounding from counting one that is due at the very end.
	due := min(int64(math.Ceil(p.rate*window.Seconds()-1e-6)), p.count)
	return max(due-p.sent.Load(), 0)
}

func (p *phase) reportUntil(done <-chan struct{}, report func(Progress)) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		elapsed := time.Since(p.start)
		share := float64(p.sent.Load()) / float64(max(p.count, 1))
		if p.duration > 0 {
			share = max(share, float64(elapsed)/float64(p.duration))
		}
		report(Progress{Phase: p.name, Elapsed: elapsed, Done: min(share, 1), Stats: summarize(p.tallies[:])})
	}
}

func (p *phase) result() Result {
	r := Result{Elapsed: p.elapsed, Total: summarize(p.tallies[:]), Operations: map[string]Stats{}, Unsent: p.unsent()}
	for op := range operations {
		if s := summarize(p.tallies[op : op+1]); s.Requests+s.Errors > 0 {
			r.Operations[op.String()] = s
		}
	}
	if p.firstErr != nil {
		r.FirstError = p.firstErr.Error()
	}
	return r
}
