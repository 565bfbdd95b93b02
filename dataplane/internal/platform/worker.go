package platform

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	// A round reads at most roundEntries, and is due early once as many are finished.
	roundEntries = 1024
	// linger lets entries gather between rounds, which keeps scans and commits few.
	linger = 50 * time.Millisecond

	firstBackoff, maxBackoff = 100 * time.Millisecond, 10 * time.Second
)

// errRival ends a worker whose picture of its queue may be out of date.
var errRival = errors.New("the queue has changed under its worker, as when another node delivers from it")

// worker empties one queue. It sorts the entries by key, and has at most one message of
// each key under way, so a key that fails or is slow holds up only itself.
//
// All of its state belongs to one goroutine, which alternates between a round with the
// metadata and starting requests. Each request has a goroutine, and no round waits for one.
type worker struct {
	*Dispatcher
	store meta.Store
	id    meta.QueueID
	bell  chan struct{}

	// state is the queue's record as it is stored. record is nil until it has been read.
	state    queueState
	record   []byte
	polledAt time.Time
	link     *link

	intake
	traffic
	parking
	outcomes
}

func (d *Dispatcher) newWorker(store meta.Store, id meta.QueueID, bell chan struct{}) *worker {
	return &worker{
		Dispatcher: d, store: store, id: id, bell: bell,
		intake:   intake{keys: map[meta.Subject]*keyQueue{}},
		traffic:  traffic{landed: make(chan *flight, roundEntries)},
		outcomes: outcomes{changedKeys: map[meta.Subject]bool{}},
	}
}

// serve delivers from a queue until ctx ends.
func (d *Dispatcher) serve(ctx context.Context, store meta.Store, id meta.QueueID, bell chan struct{}) {
	for ctx.Err() == nil {
		d.newWorker(store, id, bell).run(ctx)
		pause(ctx, pollInterval, nil)
	}
}

// run returns when ctx ends or a rival shows, with no request under way.
func (w *worker) run(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer w.stop()
	defer cancel()
	var backoff time.Duration
	for rung := true; ctx.Err() == nil; rung = w.await(ctx) {
		err := w.round(rung)
		if err == nil {
			backoff = 0
			w.deliver(ctx, linger, w.roundDue)
			continue
		}
		if backoff == 0 && ctx.Err() == nil {
			w.Logger.Warn("an endpoint's queue cannot be worked on, and will be tried again", "queue", w.name(), "error", err)
		}
		if errors.Is(err, errRival) {
			return
		}
		w.polledAt = time.Time{} // So the next round does again whatever has failed.
		backoff = min(max(2*backoff, firstBackoff), maxBackoff)
		w.deliver(ctx, backoff/2+rand.N(backoff/2), func() bool { return false })
	}
}

func (w *worker) name() string { return w.state.Tenant + " " + w.state.URN }

// await reports whether there may be new entries. A worker with nothing to do waits for some.
func (w *worker) await(ctx context.Context) (rung bool) {
	if len(w.keys) == 0 && !w.behind {
		pause(ctx, pollInterval, w.bell)
		return true
	}
	select {
	case <-w.bell:
		return true
	default:
		return false
	}
}

// roundDue reports whether waiting for the next round would leave the endpoint idle.
func (w *worker) roundDue() bool {
	return len(w.finished) >= roundEntries || w.behind && w.wantsEntries()
}

// round commits what has happened since the last, and reads what is new. Without
// news it touches the metadata only once in a pollInterval.
func (w *worker) round(rung bool) error {
	if w.record == nil {
		if err := w.load(); err != nil {
			return err
		}
	}
	now := w.Now()
	poll := now.Sub(w.polledAt).Abs() >= pollInterval
	if poll {
		w.polledAt = now
	}
	if poll || len(w.finished) > 0 || len(w.changedKeys) >= roundEntries {
		if err := w.settle(); err != nil {
			return err
		}
	}
	w.behind = w.behind || rung || poll
	reading := w.behind && w.wantsEntries()
	if reading {
		if err := w.read(now); err != nil {
			return err
		}
	}
	if len(w.keys) == 0 || !poll && !reading {
		return nil
	}
	if err := w.connect(); err != nil {
		w.lastError = err
		return err
	}
	if poll && w.parkedKeys > 0 {
		return w.takeOrders()
	}
	return nil
}

func (w *worker) load() error {
	state, record, err := readState(w.store, w.id)
	if err == nil {
		err = w.loadParked()
	}
	if err == nil {
		w.state, w.record = state, record
	}
	return err
}

// stop waits for the requests, which have been cancelled, and commits those that ended in time.
func (w *worker) stop() {
	for w.flights > 0 {
		w.land(<-w.landed)
	}
	w.setLink(nil)
	if len(w.finished) > 0 {
		_ = w.settle() // If it fails, those messages are sent again.
	}
}
