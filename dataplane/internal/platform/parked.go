package platform

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	// restLevels is how many lengths a key's rest has, doubling from firstBackoff to maxBackoff.
	restLevels = 8
	// A retry costs a credit, and an endpoint earns one in each retrySpacing, up to savedRetries.
	// One that succeeds earns two. So a dead endpoint is asked seldom, and a mended one soon at full speed.
	retrySpacing = 50 * time.Millisecond
	savedRetries = 32
)

var errDropped = errors.New("the operator dropped the message")

// parking holds the keys whose next message has failed.
type parking struct {
	// resting has a list for each length of rest, so each is in order of retryAt. The lists
	// take turns: a key that failed once does not queue behind all that have failed for days.
	resting   [restLevels][]*keyQueue
	nextLevel int
	// parkedKeys counts the keys with a parked record. Of those, unreadKeys were parked
	// before this worker began, and none of their entries has been read yet.
	parkedKeys, unreadKeys int

	retries    int
	credits    int
	creditedAt time.Time
}

// parkedRecord is what the store says of a parked key.
type parkedRecord struct {
	ParkedKey
	// LastStamp is that of the last of its Messages.
	LastStamp uint64 `json:"last_stamp"`
}

// order is what the operator has asked for a parked key: a retry now, or with DropThrough to give up entries.
type order struct {
	DropThrough uint64 `json:"drop_through,omitempty"`
}

func (w *worker) park(k *keyQueue, it *item) {
	if k.parked == nil {
		if w.parkedKeys == 0 {
			w.Logger.Warn("a message for an endpoint failed, and its key is parked to be retried", "queue", w.name(), "error", it.err)
		}
		w.parkedKeys++
		k.parked = &parkedRecord{ParkedKey: ParkedKey{Since: w.Now().UTC()}}
	}
	if it.decoded {
		k.parked.Bucket, k.parked.Key, k.parked.VersionID = string(it.Bucket), string(it.Key), it.VersionID().String()
	}
	k.parked.Attempts++
	k.parked.Error, w.lastError, w.changedKeys[k.subject] = errorText(it.err), it.err, true
	w.rest(k, w.Now())
}

func (w *worker) rest(k *keyQueue, from time.Time) {
	level := min(max(k.parked.Attempts, 1), restLevels) - 1
	k.retryAt = from.Add(min(firstBackoff<<level, maxBackoff))
	w.resting[level] = append(w.resting[level], k)
}

func (w *worker) unpark(k *keyQueue) {
	if k.parked != nil {
		k.parked, w.changedKeys[k.subject] = nil, true
		w.parkedKeys--
	}
}

// nextRetry returns a key whose rest is over, or nil. Retries get at most half of the
// lanes and of the flights, so keys that stall again and again leave room for the others.
func (w *worker) nextRetry(now time.Time) *keyQueue {
	if w.parkedKeys == 0 {
		return nil
	}
	if earned := int(min(now.Sub(w.creditedAt).Abs()/retrySpacing, savedRetries)); earned > 0 {
		w.credits, w.creditedAt = max(w.credits, min(w.credits+earned, savedRetries)), now
	}
	if w.credits == 0 || w.retries >= w.link.maxFlights()/2 || len(w.ready) > 0 && w.retriesInLanes() >= w.link.lanes/2 {
		return nil
	}
	for range restLevels {
		w.nextLevel = (w.nextLevel + 1) % restLevels
		list := &w.resting[w.nextLevel]
		if len(*list) == 0 || now.Before((*list)[0].retryAt) {
			continue
		}
		k := (*list)[0]
		(*list)[0], *list = nil, (*list)[1:]
		w.credits--
		w.retries++
		return k
	}
	return nil
}

func (w *worker) retriesInLanes() (n int) {
	for _, f := range w.lanes {
		if f.retry {
			n++
		}
	}
	return n
}

func (w *worker) retryEnded(done bool) {
	w.retries--
	if done {
		w.credits = min(w.credits+2, roundEntries)
	}
}

// wake ends the rest of the chosen keys.
func (w *worker) wake(chosen func(*keyQueue) bool) {
	for level, list := range w.resting {
		for _, k := range list {
			if chosen(k) {
				w.ready = append(w.ready, k)
			}
		}
		w.resting[level] = slices.DeleteFunc(list, chosen)
	}
}

// loadParked takes up the keys that an earlier worker parked, so that they do not go before healthy ones.
func (w *worker) loadParked() error {
	return scanParked(w.store, w.id, func(subject meta.Subject, record *parkedRecord) bool {
		if w.keys[subject] == nil {
			w.keys[subject] = &keyQueue{subject: subject, parked: record}
			w.parkedKeys++
			w.unreadKeys++
		}
		return true
	})
}

// forgetUnread is called when all entries are known. A parked key without any was
// delivered by a release that keeps no parked records.
func (w *worker) forgetUnread() {
	if w.unreadKeys == 0 {
		return
	}
	for _, k := range w.keys {
		if len(k.entries) == 0 {
			w.unpark(k)
		}
	}
	w.unreadKeys = 0
}

// scanParked visits the parked records. They only describe, so a damaged one reads as empty.
func scanParked(store meta.Store, id meta.QueueID, visit func(meta.Subject, *parkedRecord) bool) error {
	lower, upper := id.Parked()
	return scan(store, lower, upper, func(key, text []byte) (bool, error) {
		var subject meta.Subject
		copy(subject[:], key[len(lower):])
		record := new(parkedRecord)
		if json.Unmarshal(text, record) != nil {
			*record = parkedRecord{}
		}
		return visit(subject, record), nil
	})
}

// takeOrders carries out the operator's orders.
func (w *worker) takeOrders() error {
	for {
		orders, err := w.claimOrders()
		if err != nil || len(orders) == 0 {
			return err
		}
		for subject, o := range orders {
			if k := w.keys[subject]; k != nil && k.parked != nil {
				k.dropThrough = max(k.dropThrough, o.DropThrough)
			}
		}
		w.wake(func(k *keyQueue) bool { _, ordered := orders[k.subject]; return ordered })
	}
}

// claimOrders returns the orders that are new. An order to drop stays in the store for as
// long as its key is parked, so that a later worker would finish it. The others are removed.
func (w *worker) claimOrders() (orders map[meta.Subject]order, err error) {
	lower, upper := w.id.Orders()
	err = meta.Update(w.store, func(tx *meta.Txn) error {
		tx.Frees()
		orders = map[meta.Subject]order{}
		removed := 0
		return scan(w.store, lower, upper, func(key, text []byte) (bool, error) {
			var subject meta.Subject
			copy(subject[:], key[len(lower):])
			var o order
			if json.Unmarshal(text, &o) != nil {
				o = order{} // A damaged order counts as a retry, which gives nothing up.
			}
			switch k := w.keys[subject]; {
			case o.DropThrough == 0 || k == nil || k.parked == nil:
				tx.Expect(key, text)
				tx.Delete(key)
				orders[subject] = o
				removed++
			case o.DropThrough > k.dropThrough:
				orders[subject] = o
			}
			return removed < roundEntries, nil
		})
	})
	return orders, err
}
