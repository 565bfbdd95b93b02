package ilm

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
)

const (
	passInterval = time.Hour
	// The wait after a failure doubles from firstRetry to lastRetry.
	firstRetry = time.Second
	lastRetry  = 5 * time.Minute
	// restFactor is how much longer than a pass took the next waits, unless it is asked for.
	restFactor = 4
	// maxQueued bounds a lane's queue. A pass finds what did not fit, or was lost in a crash.
	maxQueued = 1 << 16
)

// Pass is the state of the background work for the drives or for one cloud pool.
type Pass struct {
	// CloudPool is "" for the drives.
	CloudPool string `json:"cloud_pool"`
	// Requested is set until a pass that was asked for has begun.
	Requested bool      `json:"requested"`
	Running   bool      `json:"running"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	// Judged and Failed count versions since the last pass began. While a pass runs,
	// Failed is at least what it was before, since those versions may still fail.
	Judged int64 `json:"judged"`
	Failed int64 `json:"failed"`
	// Queued counts the keys that wait to be judged. The rest count since the node started.
	Queued     int    `json:"queued"`
	Moved      int64  `json:"moved"`
	MovedBytes int64  `json:"moved_bytes"`
	Deleted    int64  `json:"deleted"`
	LastError  string `json:"last_error,omitempty"`
}

type queuedKey struct{ bucket, key string }

// lane is the work that waits for one cloud pool, or for none. Each has a pass and a
// queue of its own, so that a slow pool holds up no other.
type lane struct {
	pool string

	mu     sync.Mutex
	status Pass
	// queue says of each key whether all its versions are to be judged.
	queue       map[queuedKey]bool
	due, rested time.Time
	retry       time.Duration
	// failedBefore is status.Failed from before the pass that is running.
	failedBefore int64
}

func (l *lane) locked(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
}

func (l *lane) enqueue(k queuedKey, allVersions bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queue == nil {
		l.queue = map[queuedKey]bool{}
	}
	if len(l.queue) < maxQueued {
		l.queue[k] = l.queue[k] || allVersions
	} else {
		l.due = time.Time{}
	}
}

func (l *lane) dueAt(at time.Time) {
	l.locked(func() {
		if at.Before(l.due) {
			l.due = at
		}
	})
}

func (l *lane) fail(now time.Time, err error) {
	var retry time.Duration
	l.locked(func() { l.status.Failed++; l.status.LastError, retry = err.Error(), max(l.retry, firstRetry) })
	l.dueAt(now.Add(retry))
}

// begin reports whether a pass is due, and if so notes its start.
func (l *lane) begin(now time.Time) (due bool) {
	l.locked(func() {
		if due = l.status.Requested || !now.Before(l.due) && !now.Before(l.rested); due {
			l.failedBefore = l.status.Failed
			l.status.Requested, l.status.Running, l.status.Judged, l.status.Failed = false, true, 0, 0
			l.due = now.Add(passInterval)
		}
	})
	return due
}

func (l *lane) end(began, now time.Time) {
	l.locked(func() {
		l.status.Running, l.status.EndedAt, l.failedBefore = false, now, 0
		l.rested = now.Add(min(restFactor*now.Sub(began), passInterval))
		if l.retry = min(2*max(l.retry, firstRetry), lastRetry); l.status.Failed == 0 {
			l.retry, l.status.LastError = 0, ""
		} else {
			l.rested = now.Add(min(restFactor*now.Sub(began), lastRetry))
		}
	})
}

// idle reports whether there can be nothing to move or delete.
func (st *state) idle() bool { return st.fault != nil || st.ActivatedAt.IsZero() }

// StartPass has every object judged anew, after any pass that is running. In a
// cluster it concerns only the node that leads.
func (s *Service) StartPass() {
	st := s.state.Load()
	for _, l := range st.lanes {
		if s.cfg.Announce == nil || s.leading.Load() {
			l.locked(func() { l.status.Requested = !st.idle() })
		}
	}
}

// Passes returns the state of the work for the drives, then for each cloud pool.
func (s *Service) Passes() (passes []Pass) {
	lanes := s.state.Load().lanes
	for _, name := range slices.Sorted(maps.Keys(lanes)) {
		l := lanes[name]
		l.locked(func() {
			pass := l.status
			pass.CloudPool, pass.Queued, pass.Failed = name, pass.Queued+len(l.queue), max(pass.Failed, l.failedBefore)
			passes = append(passes, pass)
		})
	}
	return passes
}

// Step does all that is due, one lane after another, and returns the first failure of each.
// It is for a caller that does not use Run. Calls must not overlap.
func (s *Service) Step(ctx context.Context, pace stripe.Pace) error {
	err, through := s.Refresh(), shift{s.cfg.Objects, s.cfg.Meta, pace}
	lanes := s.state.Load().lanes
	for _, name := range slices.Sorted(maps.Keys(lanes)) {
		err = errors.Join(err, s.drainQueue(ctx, lanes[name], through), s.passIfDue(ctx, lanes[name], through))
	}
	return err
}

// Run works until ctx ends, with all lanes side by side.
func (s *Service) Run(ctx context.Context, paceFor func(context.Context) stripe.Pace) {
	s.run(ctx, shift{objects: s.cfg.Objects, meta: s.cfg.Meta}, paceFor, s.followQueue, s.passIfDue)
}

// run repeats the steps for each lane.
func (s *Service) run(ctx context.Context, through shift, paceFor func(context.Context) stripe.Pace, steps ...func(context.Context, *lane, shift) error) {
	var running sync.WaitGroup
	defer running.Wait()
	stops := map[*lane]context.CancelFunc{}
	s.repeat(ctx, func() error {
		err := s.Refresh()
		lanes := s.state.Load().lanes
		for l, stop := range stops {
			if lanes[l.pool] != l {
				stop()
				delete(stops, l)
			}
		}
		for _, l := range lanes {
			if stops[l] != nil {
				continue
			}
			ctx, stop := context.WithCancel(ctx)
			stops[l] = stop
			for _, step := range steps {
				running.Go(func() {
					s.repeat(ctx, func() error { return step(ctx, l, shift{through.objects, through.meta, paceFor(ctx)}) })
				})
			}
		}
		return err
	})
}

func (s *Service) repeat(ctx context.Context, step func() error) {
	const logInterval = time.Minute
	ticker := time.NewTicker(s.cfg.Tick)
	defer ticker.Stop()
	for logged := (time.Time{}); ctx.Err() == nil; {
		if err := step(); err != nil && ctx.Err() == nil && time.Since(logged) > logInterval {
			logged = time.Now()
			s.cfg.Logger.Warn("ILM work failed, and will be tried again", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}
