package platform

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

const (
	// A request gives up its lane after slowTime, and goes on beside the others.
	slowTime = 250 * time.Millisecond
	// maxFinished stops requests while their outcomes cannot be committed, since a restart would repeat them.
	maxFinished = 4 * roundEntries
)

// flight is one request, with the next message of each of its keys.
type flight struct {
	link  *link
	keys  []*keyQueue
	items []*item
	began time.Time
	// retry marks a further try at a parked key, and drop a message that the operator has given up.
	retry, drop bool
	// cancelled says that the worker was stopping when the request ended.
	cancelled bool
}

// traffic is a worker's requests.
type traffic struct {
	// ready has the keys whose next message may go, oldest first.
	ready []*keyQueue
	// lanes has the flights that count against the link's lanes, oldest first.
	lanes   []*flight
	flights int
	landed  chan *flight
}

// deliver starts requests and takes their answers for some time, or until enough reports true.
func (w *worker) deliver(ctx context.Context, d time.Duration, enough func() bool) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for ctx.Err() == nil {
		for len(w.landed) > 0 {
			w.land(<-w.landed)
		}
		w.launch(ctx)
		if enough() {
			return
		}
		select {
		case f := <-w.landed:
			w.land(f)
		case <-timer.C:
			return
		case <-ctx.Done():
		}
	}
}

// launch starts as many requests as there is room for.
func (w *worker) launch(ctx context.Context) {
	now := w.Now()
	for len(w.lanes) > 0 && now.Sub(w.lanes[0].began).Abs() >= slowTime {
		w.lanes = w.lanes[1:]
	}
	for l := w.link; l != nil && len(w.lanes) < l.lanes && l.flights < l.maxFlights() && len(w.finished) < maxFinished; {
		f := w.nextFlight(now)
		if f == nil {
			return
		}
		w.lanes = append(w.lanes, f)
		w.flights++
		l.flights++
		go func() {
			w.send(ctx, f)
			f.cancelled = ctx.Err() != nil
			w.landed <- f
		}()
	}
}

// nextFlight returns nil if no key may go now.
func (w *worker) nextFlight(now time.Time) *flight {
	if k := w.nextRetry(now); k != nil {
		f := &flight{link: w.link, began: now, retry: true}
		w.board(f, k)
		return f
	}
	if len(w.ready) == 0 {
		return nil
	}
	f := &flight{link: w.link, began: now}
	for len(w.ready) > 0 && len(f.keys) < w.link.groupSize {
		k := w.ready[0]
		alone := k.parked != nil || k.dropsNext()
		if alone && len(f.keys) > 0 {
			break
		}
		w.ready[0], w.ready = nil, w.ready[1:]
		w.board(f, k)
		if alone {
			break
		}
	}
	return f
}

func (k *keyQueue) dropsNext() bool { return k.unfinished()[0].stamp <= k.dropThrough }

func (w *worker) board(f *flight, k *keyQueue) {
	next := &k.unfinished()[0]
	it := next.item
	if it == nil {
		it = &item{stamp: next.stamp, subject: k.subject}
	} else {
		next.item = nil
		w.kept--
	}
	k.flying, f.drop = true, k.dropsNext()
	f.keys, f.items = append(f.keys, k), append(f.items, it)
}

// send runs beside the worker, and so changes nothing but the flight's items.
func (w *worker) send(ctx context.Context, f *flight) {
	var group []*item
	for _, it := range f.items {
		switch err := w.fetch(it); {
		case errors.Is(err, meta.ErrCorrupt), f.drop && errors.Is(err, meta.ErrNewerFormat):
			it.finish(finalError{err})
		case err != nil || it.Event == meta.EventSilent:
			it.finish(err)
		case f.drop:
			it.finish(w.abandon(it, errDropped))
		default:
			group = append(group, it)
		}
	}
	if len(group) == 1 {
		group[0].finish(f.link.send(ctx, group[0]))
	} else if len(group) > 1 {
		// An error does not say which message is at fault, so none is given up before it has gone alone.
		err := f.link.sendGroup(ctx, group)
		for _, it := range group {
			it.done, it.err = err == nil, err
		}
	}
}

func (w *worker) fetch(it *item) error {
	if it.decoded {
		return nil
	}
	record, err := w.store.Get(nil, w.id.EntryKey(it.stamp, it.subject))
	if err != nil {
		return err
	}
	return it.decode(record)
}

// land takes up the outcome of a request.
func (w *worker) land(f *flight) {
	w.flights--
	f.link.flights--
	if f.link != w.link {
		f.link.closeIfIdle()
	}
	// A throttled request keeps its lane, which slows the others down as the endpoint has asked.
	if i := slices.Index(w.lanes, f); i >= 0 && !remote.Throttled(f.items[0].err) {
		w.lanes = slices.Delete(w.lanes, i, i+1)
	}
	if f.retry {
		w.retryEnded(f.items[0].done)
	}
	for i, it := range f.items {
		k := f.keys[i]
		k.flying = false
		switch {
		case it.done:
			w.finished = append(w.finished, it)
			k.finished++
			more := len(k.unfinished()) > 0
			if more {
				w.ready = append(w.ready, k)
			}
			if more && k.dropsNext() {
				w.changedKeys[k.subject] = true // It stays parked, which keeps the order in the store.
			} else {
				w.unpark(k)
			}
		case f.cancelled, f.link != w.link, k.dropsNext() && !f.drop:
			w.ready = append(w.ready, k)
		default:
			w.park(k, it)
		}
	}
}
