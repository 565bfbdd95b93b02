package ilm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

const (
	// pageVersions bounds a turn, and what a walk holds in memory.
	pageVersions = 256
	// newestVersions is how many versions of a key one write or deletion can concern.
	newestVersions = 2
	tasksAtOnce    = 8
	// maxRouteFailures is how often in a row a route may fail before its pools are probed.
	// If one of them fails that too, the walk stops trying the route.
	maxRouteFailures = 2 * tasksAtOnce
)

// route is the cloud pools that a move reads from and writes to.
type route struct{ from, to string }

// task is a deletion, or else a move.
type task struct {
	object.Verdict
	discard bool
	to      stripe.Placement
}

// walk is one pass of a lane, or one round of its queue.
type walk struct {
	*Service
	shift
	ctx  context.Context
	lane *lane

	// slots bounds the tasks that run, and running waits for them.
	slots   chan struct{}
	running sync.WaitGroup

	mu       sync.Mutex
	failure  error
	failures map[route]int
	dead     map[route]bool
}

// shift is what background work changes things through.
type shift struct {
	objects *object.Store
	meta    meta.Store
	pace    stripe.Pace
}

func (s *Service) newWalk(ctx context.Context, l *lane, through shift) *walk {
	return &walk{Service: s, ctx: ctx, lane: l, shift: through, slots: make(chan struct{}, tasksAtOnce), failures: map[route]int{}, dead: map[route]bool{}}
}

// note records a failure. The walk goes on past it.
func (w *walk) note(where string, err error) {
	if err == nil || errors.Is(err, object.ErrNoSuchBucket) || errors.Is(err, object.ErrBucketReplaced) {
		return
	}
	err = fmt.Errorf("%s: %w", where, err)
	w.lane.fail(w.cfg.Now(), err)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.failure = cmp.Or(w.failure, err)
}

// drainQueue does the work of the keys that are queued now.
func (s *Service) drainQueue(ctx context.Context, l *lane, through shift) error {
	w := s.newWalk(ctx, l, through)
	w.startQueued()
	return w.endQueued()
}

// followQueue is drainQueue, and also takes up the keys that are queued while a slow move goes on.
func (s *Service) followQueue(ctx context.Context, l *lane, through shift) error {
	w := s.newWalk(ctx, l, through)
	for w.startQueued(); len(w.slots) > 0 && ctx.Err() == nil; w.startQueued() {
		select {
		case <-ctx.Done():
		case <-time.After(s.cfg.Tick):
		}
	}
	return w.endQueued()
}

func (w *walk) startQueued() {
	var queue map[queuedKey]bool
	l := w.lane
	l.locked(func() { queue, l.queue, l.status.Queued = l.queue, nil, len(l.queue)+len(w.slots) })
	for k, allVersions := range queue {
		if w.ctx.Err() != nil {
			break
		}
		v := visit{walk: w, name: k.bucket, only: []byte(k.key), query: object.Query{Prefix: []byte(k.key), Limit: newestVersions}}
		if allVersions {
			v.query.Limit = pageVersions
		}
		w.note(k.bucket, v.run(func() bool { return allVersions }))
	}
}

func (w *walk) endQueued() error {
	w.running.Wait()
	w.lane.locked(func() { w.lane.status.Queued = 0 })
	return w.failure
}

// passIfDue first does what a pass that was cut short has left, so that frequent
// restarts cannot starve the last keys, and then makes a whole one.
func (s *Service) passIfDue(ctx context.Context, l *lane, through shift) error {
	began := s.cfg.Now()
	if s.state.Load().idle() || !l.begin(began) {
		return nil
	}
	defer func() { l.end(began, s.cfg.Now()) }()
	w := s.newWalk(ctx, l, through)
	if position, err := s.cfg.Meta.Get(nil, l.positionKey()); err == nil {
		bucket, after, _ := bytes.Cut(position, []byte("/"))
		w.note("listing buckets", w.buckets(string(bucket), after))
	}
	w.note("listing buckets", w.buckets("", nil))
	if l.pool == "" {
		w.note("surveying", s.cfg.AfterPass(w.pace))
	}
	return w.failure
}

func (l *lane) positionKey() []byte { return meta.NodeKey("ilm-position/" + l.pool) }

// savePosition only orders the work, so its failure stops nothing. nil ends a pass.
func (w *walk) savePosition(position []byte) {
	write := meta.Write{Key: w.lane.positionKey(), Value: position, Delete: position == nil}
	_ = w.meta.Commit(&meta.Batch{Writes: []meta.Write{write}, Frees: true})
}

// buckets visits all from a position on.
func (w *walk) buckets(first string, after []byte) error {
	defer w.running.Wait()
	for last := ""; ; {
		buckets, err := w.cfg.Objects.BucketsAfter(last)
		if err = cmp.Or(err, w.ctx.Err()); err != nil {
			return err
		}
		if len(buckets) == 0 {
			w.running.Wait()
			if _, err := w.cfg.Meta.Get(nil, w.lane.positionKey()); err == nil && w.ctx.Err() == nil {
				w.savePosition(nil)
			}
			return nil
		}
		for _, b := range buckets {
			if last = b.Name; b.Name < first || w.ctx.Err() != nil {
				continue
			}
			v := visit{walk: w, name: b.Name, query: object.Query{Limit: pageVersions}}
			if b.Name == first {
				v.query.After = after
			}
			w.note(b.Name, v.run(func() bool { w.savePosition(append([]byte(b.Name+"/"), v.query.After...)); return true }))
		}
	}
}

// start runs a task beside others, so that their commits share syncs.
func (w *walk) start(t *task) {
	w.slots <- struct{}{}
	w.running.Go(func() {
		defer func() { <-w.slots }()
		if err := w.perform(t); errors.Is(err, object.ErrOutdated) {
			w.lane.enqueue(queuedKey{t.Bucket.Name, string(t.Key)}, !t.IsLatest)
		} else if err != nil {
			w.note(fmt.Sprintf("%s/%s", t.Bucket.Name, t.Key), err)
		}
	})
}

func (w *walk) perform(t *task) error {
	if t.discard {
		if err := w.pace(w.ctx.Err); err != nil {
			return err
		}
		deleted, err := w.objects.Discard(&t.Verdict)
		if deleted {
			w.lane.locked(func() { w.lane.status.Deleted++ })
		}
		return err
	}
	r := route{string(t.Version.CloudPool), t.to.Cloud}
	w.mu.Lock()
	dead := w.dead[r]
	w.mu.Unlock()
	if dead {
		return nil // Its failures have called for another pass.
	}
	movedBytes, err := w.objects.Move(w.ctx, &t.Verdict, t.to, w.pace)
	if errors.Is(err, cloud.ErrUnavailable) {
		w.routeFailed(r)
	} else if err == nil && movedBytes > 0 {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.failures[r] = 0
		w.lane.locked(func() { w.lane.status.Moved++; w.lane.status.MovedBytes += movedBytes })
	}
	return err
}

// routeFailed tells a pool that is down from a run of objects that it refuses, which must not stop others.
func (w *walk) routeFailed(r route) {
	w.mu.Lock()
	w.failures[r]++
	suspect := w.failures[r]%maxRouteFailures == 0
	w.mu.Unlock()
	if !suspect || w.works(w.ctx, r.from) && w.works(w.ctx, r.to) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.dead[r] = true
}
