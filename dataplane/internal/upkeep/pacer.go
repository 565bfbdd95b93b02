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
	minRest   = 2 * time.Millisecond
	yieldStep = 10 * time.Millisecond
)

// pacer lets one piece of background work run at a time. While clients are being
// served, it rests after each for as long as keeps the work within its share.
type pacer struct {
	share float64
	// transferred reports whether a request has moved bytes since the last call.
	transferred func() bool
	now         func() time.Time
	sleep       func(context.Context, time.Duration)

	requested atomic.Bool
	// turn holds a token while work runs, and guards the rest.
	turn      chan struct{}
	busyUntil time.Time
	owed      time.Duration
}

func newPacer(share float64, transferred func() bool) *pacer {
	return &pacer{share: share, transferred: transferred, now: time.Now, sleep: sleep, turn: make(chan struct{}, 1)}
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

// pace returns the Pace of a job that ends with ctx. It does not rest while urgent,
// if set, reports that clients are waiting for the job.
func (p *pacer) pace(ctx context.Context, urgent func() bool) stripe.Pace {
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
		if urgent == nil || !urgent() {
			p.charge(p.now().Sub(began))
			p.rest(ctx)
		}
		return err
	}
}

// yielding returns a Pace that, after each turn, stands back for up to factor
// times as long while others are at work. Turns differ a thousandfold in length,
// so merely alternating would starve the jobs with short ones.
func (p *pacer) yielding(ctx context.Context, pace stripe.Pace, factor int, others func() bool) stripe.Pace {
	return func(work func() error) error {
		var began time.Time
		err := pace(func() error { began = p.now(); return work() })
		if err != nil {
			return err
		}
		for left := time.Duration(factor) * p.now().Sub(began); left >= minRest && others() && ctx.Err() == nil; left -= yieldStep {
			p.sleep(ctx, min(left, yieldStep))
		}
		return nil
	}
}

// between returns a function for work that is not cut into pieces. It paces the
// time since it last returned as if that had been a turn.
func (p *pacer) between(ctx context.Context) func() {
	last := p.now()
	return func() {
		worked := p.now().Sub(last)
		_ = p.pace(ctx, nil)(func() error { p.charge(worked); return nil }) // It fails only as ctx ends.
		last = p.now()
	}
}

func (p *pacer) charge(worked time.Duration) {
	p.owed += time.Duration(float64(worked) * (1/p.share - 1))
}

// rest sleeps off what is owed, but stops when the clients do.
func (p *pacer) rest(ctx context.Context) {
	for p.owed >= minRest && ctx.Err() == nil {
		if requested := p.requested.Swap(false); p.transferred() || requested {
			p.busyUntil = p.now().Add(busyPeriod)
		}
		if !p.now().Before(p.busyUntil) {
			p.owed = 0
			return
		}
		step := min(p.owed, busyPeriod)
		p.sleep(ctx, step)
		p.owed -= step
	}
}
