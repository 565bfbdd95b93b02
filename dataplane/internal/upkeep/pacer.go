package upkeep

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
)

const (
	// busyPeriod is how long after a request the node counts as serving clients.
	busyPeriod = 250 * time.Millisecond
	// minRest is the shortest sleep that is worth a timer.
	minRest = 2 * time.Millisecond
)

// pacer lets one piece of background work run at a time. While clients are being
// served, it rests after each for as long as keeps the work within its share.
type pacer struct {
	share float64
	// urgent reports that clients are waiting for the background work.
	urgent func() bool
	now    func() time.Time
	sleep  func(context.Context, time.Duration)

	requested atomic.Bool
	// turn holds a token while work runs, and guards the rest.
	turn      chan struct{}
	busyUntil time.Time
	owed      time.Duration
}

func newPacer(share float64, urgent func() bool) *pacer {
	return &pacer{share: share, urgent: urgent, now: time.Now, sleep: sleep, turn: make(chan struct{}, 1)}
}

func sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
}

// noteRequest reads before it writes, so that busy cores share the cache line.
func (p *pacer) noteRequest() {
	if !p.requested.Load() {
		p.requested.Store(true)
	}
}

// pace returns the Pace of a job that ends with ctx.
func (p *pacer) pace(ctx context.Context) stripe.Pace {
	return func(work func() error) error {
		select {
		case p.turn <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
		defer func() { <-p.turn }()
		if err := ctx.Err(); err != nil {
			return err
		}
		began := p.now()
		err := work()
		p.charge(p.now().Sub(began))
		p.rest(ctx)
		return err
	}
}

// between returns a function for work that is not cut into pieces. It paces the
// time since it last returned as if that had been a turn.
func (p *pacer) between(ctx context.Context) func() {
	last := p.now()
	return func() {
		worked := p.now().Sub(last)
		_ = p.pace(ctx)(func() error { p.charge(worked); return nil }) // It fails only as ctx ends.
		last = p.now()
	}
}

func (p *pacer) charge(worked time.Duration) {
	p.owed += time.Duration(float64(worked) * (1/p.share - 1))
}

// rest sleeps off what is owed, but stops when the clients do.
func (p *pacer) rest(ctx context.Context) {
	for p.owed >= minRest && ctx.Err() == nil {
		if p.requested.Swap(false) {
			p.busyUntil = p.now().Add(busyPeriod)
		}
		if !p.now().Before(p.busyUntil) || p.urgent() {
			p.owed = 0
			return
		}
		step := min(p.owed, busyPeriod)
		p.sleep(ctx, step)
		p.owed -= step
	}
}
