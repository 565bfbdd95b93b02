package platform

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

const (
	// A lane is a series of requests. All entries of a key take the same one.
	messageLanes, transferLanes = 16, 8
	// laneErrors is how many keys a lane tries in vain before it leaves the rest to the next round.
	laneErrors = 2
	// roundTime ends a round with a slow endpoint, so that its progress is committed.
	roundTime = time.Second
)

// link is the way to an endpoint, for as long as its definition stays the same.
type link struct {
	endpoint accounts.Endpoint
	lanes    int
	// send delivers one entry. If batch is set it goes first, and reports whether send is to try what it left.
	send  func(context.Context, *item) error
	batch func(context.Context, []item) (singly bool)
	// burst, if set, sends entries of different keys at once. It returns how many of the first have arrived.
	burst func(context.Context, []*item) int
	close func()
}

// hopeless is an error on this side that no retry would mend.
type hopeless struct{ error }

func (h hopeless) Unwrap() error { return h.error }

func permanent(err error) bool { return remote.Permanent(err) || errors.As(err, new(hopeless)) }

func (it *item) finish(err error) { it.done, it.err = err == nil || permanent(err), err }

func (w *worker) disconnect() {
	if w.link != nil && w.link.close != nil {
		w.link.close()
	}
	w.link, w.parked = nil, nil
}

func (w *worker) connect(state *queueState) error {
	endpoint, err := w.Accounts.Endpoint(state.Tenant, state.AccountID, state.URN)
	if err == nil && w.link != nil && reflect.DeepEqual(endpoint, w.link.endpoint) {
		return nil
	}
	if w.disconnect(); errors.Is(err, accounts.ErrNotFound) {
		w.link = &link{lanes: messageLanes, send: w.abandon}
		return nil
	}
	if err != nil {
		return err
	}
	urn, err := remote.ParseURN(endpoint.URN)
	if err != nil {
		return err
	}
	l := &link{endpoint: endpoint, lanes: messageLanes}
	switch urn.Kind {
	case remote.KindS3:
		err = w.linkBucket(l, urn.Resource)
	case remote.KindES:
		err = w.linkIndex(l, state.AccountID)
	case remote.KindKafka, remote.KindSNS, remote.KindWebhook:
		err = linkTopic(l, urn.Kind, state.AccountID)
	}
	if err == nil {
		w.link = l
	}
	return err
}

// abandon gives up an entry whose endpoint is gone.
func (w *worker) abandon(_ context.Context, e *item) error {
	var o object.Object
	if e.TimeMillis == 0 { // Or it is a notification.
		b, err := w.find(e, &o)
		if b != nil && o.Replication.Status == meta.ReplicationPending && w.replicatesTo(b) {
			err = w.Objects.SettleReplication(b, e.Key, &o.Object, meta.ReplicationFailed)
		}
		if err != nil && !errors.Is(err, object.ErrDeleteMarker) {
			return err
		}
	}
	return hopeless{errors.New("the endpoint has been deleted")}
}

func (w *worker) replicatesTo(b *object.Bucket) bool {
	routing, _ := w.Objects.Routing(b, meta.ReplicationDocument)
	for i := 0; routing != nil && i < len(routing.Targets); i++ {
		if routing.Targets[i].Queue == w.id {
			return true
		}
	}
	return false
}

// find describes an entry's version in o. It returns a nil bucket if there is no
// such version now, with ErrDeleteMarker if a marker has its ID.
func (d *Dispatcher) find(e *item, o *object.Object) (*object.Bucket, error) {
	b, err := d.Objects.Bucket(e.Bucket)
	if err == nil && b.ID != e.BucketID {
		return nil, nil
	}
	if err == nil {
		err = d.Objects.Describe(b, e.Key, e.VersionID().Append(nil), o)
	}
	if err != nil {
		return nil, unlessGone(err)
	}
	return b, nil
}

func unlessGone(err error) error {
	for _, gone := range [...]error{object.ErrNoSuchBucket, object.ErrBucketReplaced, object.ErrNoSuchKey, object.ErrNoSuchVersion} {
		if errors.Is(err, gone) {
			return nil
		}
	}
	return err
}

func (w *worker) deliver(ctx context.Context, state *queueState) {
	if err := w.connect(state); err != nil {
		w.items[0].done, w.items[0].err = false, err
		return
	}
	if w.link.batch != nil && !w.link.batch(ctx, w.items) {
		return
	}
	var lanes sync.WaitGroup
	count, end := min(w.link.lanes, len(w.items)), time.Now().Add(roundTime)
	for lane := range count {
		lanes.Go(func() { w.runLane(ctx, lane, count, end) })
	}
	lanes.Wait()
}

// runLane sends its share of the items. A key whose entry fails holds up only its own later ones.
func (w *worker) runLane(ctx context.Context, lane, lanes int, end time.Time) {
	share := make([]*item, 0, 2*len(w.items)/lanes)
	for i := range w.items {
		if it := &w.items[i]; int(it.subject[0])%lanes == lane && !it.done {
			share = append(share, it)
		}
	}
	if w.link.burst != nil && !w.sendBursts(ctx, share, end) {
		return
	}
	stalled, failures := map[meta.Subject]bool{}, 0
	for _, it := range share {
		if it.done || stalled[it.subject] {
			continue
		}
		if it.Event == meta.EventSilent {
			it.done = true
			continue
		}
		if it.finish(w.link.send(ctx, it)); !it.done {
			if stalled[it.subject] = true; !w.parked.takes(it) {
				failures++
			}
		}
		if failures >= laneErrors || time.Now().After(end) {
			return
		}
	}
}

// sendBursts sends the first entry of each key, until one fails. So two of a key are
// never on their way together. It reports whether to go on with the rest.
func (w *worker) sendBursts(ctx context.Context, share []*item, end time.Time) bool {
	firsts, seen := make([]*item, 0, len(share)), make(map[meta.Subject]bool, len(share))
	for _, it := range share {
		if _, rejected := w.parked[it.subject]; !rejected && !seen[it.subject] && it.Event != meta.EventSilent {
			firsts = append(firsts, it)
		}
		seen[it.subject] = true
	}
	for len(firsts) > 1 {
		delivered := w.link.burst(ctx, firsts)
		if delivered == 0 {
			break
		}
		for _, it := range firsts[:delivered] {
			it.done = true
		}
		if firsts = firsts[delivered:]; time.Now().After(end) {
			return false
		}
	}
	return true
}
