package platform

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/meta"
)

// listedParkedKeys is the most that Parked returns.
const listedParkedKeys = 1000

// ParkedKey is a key whose next message has failed. It is retried, and the key's later messages wait for it.
type ParkedKey struct {
	Bucket string `json:"bucket"`
	Key    string `json:"key"`
	// VersionID is that of the message that failed. Messages counts it and those that wait behind it.
	VersionID string    `json:"version_id"`
	Messages  int64     `json:"messages"`
	Since     time.Time `json:"since"`
	Attempts  int64     `json:"attempts"`
	Error     string    `json:"error"`
}

// Selection names one parked key, or all of an endpoint's.
type Selection struct {
	Bucket string `json:"bucket,omitempty"`
	Key    string `json:"key,omitempty"`
	All    bool   `json:"all,omitempty"`
}

// Selected counts what a Selection has found.
type Selected struct {
	Keys     int64 `json:"keys"`
	Messages int64 `json:"messages"`
}

// Queue is one endpoint's, as the operator sees it. It works through the metadata, and so from any node.
type Queue struct {
	store meta.Store
	id    meta.QueueID
}

// FindQueue returns the queue of an endpoint, which may since have been deleted.
func FindQueue(store meta.Store, registry *accounts.Registry, tenant, urn string) (Queue, error) {
	accountID := registry.AccountID(tenant)
	q := Queue{store, meta.QueueOf(accountID, urn)}
	_, err := store.Get(nil, q.id.StateKey())
	if errors.Is(err, meta.ErrNotFound) {
		_, err = registry.Endpoint(tenant, accountID, urn)
	}
	return q, err
}

// Failures returns the messages that were last given up, oldest first.
func (q Queue) Failures() ([]Failure, error) {
	failures := []Failure{}
	lower, upper := q.id.Failures()
	err := scan(q.store, lower, upper, func(_, record []byte) (bool, error) {
		failures = append(failures, Failure{})
		return true, json.Unmarshal(record, &failures[len(failures)-1])
	})
	slices.SortFunc(failures, func(a, b Failure) int { return cmp.Compare(a.Number, b.Number) })
	return failures, err
}

// Parked returns the keys that have been parked longest, oldest first.
func (q Queue) Parked() ([]ParkedKey, error) {
	keys := []ParkedKey{}
	keepOldest := func() {
		slices.SortFunc(keys, func(a, b ParkedKey) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.Key, b.Key)) })
		keys = keys[:min(len(keys), listedParkedKeys)]
	}
	err := scanParked(q.store, q.id, func(_ meta.Subject, record *parkedRecord) bool {
		if keys = append(keys, record.ParkedKey); len(keys) == 2*listedParkedKeys {
			keepOldest()
		}
		return true
	})
	keepOldest()
	return keys, err
}

// Retry has parked keys tried at the worker's next look, whatever is left of their rest.
func (q Queue) Retry(which Selection) (Selected, error) {
	return q.order(which, func(*parkedRecord) order { return order{} })
}

// Drop has the messages that Parked counts for some keys given up. Later ones are still delivered.
func (q Queue) Drop(which Selection) (Selected, error) {
	return q.order(which, func(record *parkedRecord) order { return order{DropThrough: record.LastStamp} })
}

func (q Queue) order(which Selection, orderFor func(*parkedRecord) order) (selected Selected, err error) {
	if which.All != (which.Bucket == "") || which.All != (which.Key == "") {
		return selected, fmt.Errorf("%w: name a bucket and a key, or else all parked keys", accounts.ErrInvalid)
	}
	orders := map[meta.Subject]order{}
	err = scanParked(q.store, q.id, func(subject meta.Subject, record *parkedRecord) bool {
		if which.All || record.Bucket == which.Bucket && record.Key == which.Key {
			orders[subject] = orderFor(record)
			selected.Keys++
			selected.Messages += record.Messages
		}
		return true
	})
	if err == nil && !which.All && len(orders) == 0 {
		err = fmt.Errorf("%w: the key %q of the bucket %q is not parked", accounts.ErrNotFound, which.Key, which.Bucket)
	}
	for page := range slices.Chunk(slices.Collect(maps.Keys(orders)), roundEntries) {
		if err == nil {
			err = q.leaveOrders(page, orders)
		}
	}
	return selected, err
}

func (q Queue) leaveOrders(subjects []meta.Subject, orders map[meta.Subject]order) error {
	batch := meta.Batch{Frees: true} // Dropping messages may be the way out of a full store.
	for _, subject := range subjects {
		text, err := json.Marshal(orders[subject])
		if err != nil {
			return err
		}
		batch.Writes = append(batch.Writes, meta.Write{Key: q.id.OrderKey(subject), Value: text})
	}
	return q.store.Commit(&batch)
}
