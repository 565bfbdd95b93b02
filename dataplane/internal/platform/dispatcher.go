// Package platform delivers what package object puts in the outbox:
// notifications, search documents, CloudMirror copies and cross-grid replicas.
// It also reads the bucket configurations that ask for them.
//
// Each endpoint has a queue and a worker of its own. An entry is removed only
// after it was delivered or recorded as given up, so delivery is at least once.
// A key whose message fails is parked, and retried while the others go on.
package platform

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

// pollInterval is how soon entries that another node wrote are noticed.
const pollInterval = time.Second

// Config is what a Dispatcher is made from. Every field is required.
type Config struct {
	Objects  *object.Store
	Accounts *accounts.Registry
	Now      func() time.Time
	Logger   *slog.Logger
}

// Dispatcher empties the outbox.
type Dispatcher struct {
	Config
	mu sync.RWMutex
	// bells wake the workers, and newQueue has Run look for queues without one.
	bells    map[meta.QueueID]chan struct{}
	newQueue chan struct{}
	// transfers holds a token for each object that is being read for an endpoint.
	// Once half are taken, an endpoint gets at most transferLanes, so slow ones leave room for others.
	transfers chan struct{}
}

const maxTransfers = 32 * transferLanes

// NewDispatcher returns a Dispatcher, which does nothing until Run.
func NewDispatcher(cfg Config) *Dispatcher {
	return &Dispatcher{Config: cfg, bells: map[meta.QueueID]chan struct{}{}, newQueue: make(chan struct{}, 1), transfers: make(chan struct{}, maxTransfers)}
}

// Wake says that a queue may have new entries. It never blocks.
func (d *Dispatcher) Wake(id meta.QueueID) {
	d.mu.RLock()
	bell := d.bells[id]
	d.mu.RUnlock()
	if bell == nil {
		bell = d.newQueue
	}
	select {
	case bell <- struct{}{}:
	default:
	}
}

// Run delivers until ctx ends, and returns when all its workers have.
func (d *Dispatcher) Run(ctx context.Context, store meta.Store) {
	var workers sync.WaitGroup
	defer workers.Wait()
	running := map[meta.QueueID]bool{}
	for ctx.Err() == nil {
		lower, upper := meta.AllQueues()
		err := scan(store, lower, upper, func(key, _ []byte) (bool, error) {
			var id meta.QueueID
			if copy(id[:], key[len(lower):]); !running[id] {
				running[id] = true
				bell := make(chan struct{}, 1)
				d.mu.Lock()
				d.bells[id] = bell
				d.mu.Unlock()
				workers.Go(func() { d.serve(ctx, store, id, bell) })
			}
			return true, nil
		})
		if err != nil {
			d.Logger.Warn("the outbox cannot be read", "error", err)
		}
		pause(ctx, pollInterval, d.newQueue)
	}
}

// pause waits for the time to pass, or for a bell, which may be nil.
func pause(ctx context.Context, d time.Duration, bell <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-bell:
	}
}

func scan(store meta.Store, lower, upper []byte, visit func(key, value []byte) (bool, error)) error {
	it, err := store.Scan(lower, upper)
	if err != nil {
		return err
	}
	for more := true; more && err == nil && it.Next(); {
		more, err = visit(it.Key(), it.Value())
	}
	return errors.Join(err, it.Close())
}

// queueState is a queue's record. Only its worker changes it, in every commit
// that removes entries: so one condition on it rules out a rival worker.
type queueState struct {
	Tenant    string `json:"tenant"`
	AccountID string `json:"account_id"`
	URN       string `json:"urn"`
	Totals
}

// Totals is what has become of an endpoint's messages.
type Totals struct {
	// Delivered counts the entries that are done with, and Failed those that were given up.
	Delivered int64 `json:"delivered"`
	Failed    int64 `json:"failed"`
	// Parked counts the keys that wait for a retry.
	Parked      int64     `json:"parked"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
}

func readState(store meta.Store, id meta.QueueID) (state queueState, record []byte, err error) {
	if record, err = store.Get(nil, id.StateKey()); err == nil && json.Unmarshal(record, &state) != nil {
		err = fmt.Errorf("%w: outbox queue %x", meta.ErrCorrupt, id)
	}
	return state, record, err
}

// openQueue makes an endpoint's queue known, which it must be before a bucket names it.
func openQueue(store meta.Store, state queueState) error {
	key := meta.QueueOf(state.AccountID, state.URN).StateKey()
	return meta.Update(store, func(tx *meta.Txn) error {
		if _, err := tx.Get(key); !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		record, err := json.Marshal(state)
		tx.Put(key, record)
		return err
	})
}
