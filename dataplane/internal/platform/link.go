package platform

import (
	"context"
	"errors"
	"reflect"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

const (
	// Lanes are the requests that an endpoint gets at once, not counting slow ones. Kafka's share batches.
	messageLanes, transferLanes, kafkaLanes = 16, 8, remote.MaxPartitionRecords
	// flightsPerLane bounds the requests that are under way, slow ones included.
	flightsPerLane = 16
	// transfersPerLane does so where each request holds buffers of the store.
	transfersPerLane = 4
)

// link is the way to an endpoint, for as long as its definition stays the same.
type link struct {
	endpoint accounts.Endpoint
	// gone says that the endpoint has been deleted.
	gone bool
	// send delivers one entry, and sendGroup up to groupSize in one request.
	send      func(context.Context, *item) error
	sendGroup func(context.Context, []*item) error
	groupSize int
	close     func()

	lanes, flights int
	// transfers is the dispatcher's, if the link copies objects.
	transfers chan struct{}
}

func (l *link) maxFlights() int {
	switch {
	case l.transfers == nil:
		return l.lanes * flightsPerLane
	case len(l.transfers) < cap(l.transfers)/2:
		return l.lanes * transfersPerLane
	}
	return l.lanes
}

func (l *link) closeIfIdle() {
	if l.flights == 0 && l.close != nil {
		l.close()
	}
}

// finalError is an error on this side that no retry would mend.
type finalError struct{ error }

func (h finalError) Unwrap() error { return h.error }

func permanent(err error) bool { return remote.Permanent(err) || errors.As(err, new(finalError)) }

func (it *item) finish(err error) { it.done, it.err = err == nil || permanent(err), err }

// setLink gives every parked key a try at the new link. Requests on the old one run to their end.
func (w *worker) setLink(l *link) {
	if w.link != nil {
		w.link.closeIfIdle()
		w.wake(func(*keyQueue) bool { return true })
	}
	w.link, w.lanes = l, nil
}

// connect keeps the link in step with the endpoint's definition.
func (w *worker) connect() error {
	endpoint, err := w.Accounts.Endpoint(w.state.Tenant, w.state.AccountID, w.state.URN)
	gone := errors.Is(err, accounts.ErrNotFound)
	if err != nil && !gone {
		return err
	}
	if w.link != nil && w.link.gone == gone && reflect.DeepEqual(endpoint, w.link.endpoint) {
		return nil
	}
	l := &link{endpoint: endpoint, gone: gone, lanes: messageLanes, groupSize: 1}
	if gone {
		l.send = func(_ context.Context, it *item) error { return w.abandon(it, errEndpointDeleted) }
	} else if err := w.open(l); err != nil {
		w.setLink(nil)
		return err
	}
	w.setLink(l)
	return nil
}

func (w *worker) open(l *link) error {
	urn, err := remote.ParseURN(l.endpoint.URN)
	if err != nil {
		return err
	}
	switch urn.Kind {
	case remote.KindS3:
		err = w.linkBucket(l, urn.Resource)
	case remote.KindES:
		err = w.linkIndex(l, w.state.AccountID)
	case remote.KindKafka, remote.KindSNS, remote.KindWebhook:
		err = linkTopic(l, urn.Kind, w.state.AccountID)
	}
	return err
}

var errEndpointDeleted = errors.New("the endpoint has been deleted")

// abandon gives up an entry, and marks a version that waits for it as failed.
func (w *worker) abandon(e *item, reason error) error {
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
	return finalError{reason}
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
