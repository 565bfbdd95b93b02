package platform

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/penstock/penstock/meta"
)

// outcomes is what a worker has yet to commit.
type outcomes struct {
	// finished has each key's entries in their order.
	finished []*item
	// changedKeys are those whose parked record is to be written or deleted.
	changedKeys map[meta.Subject]bool
	lastError   error
}

// settle removes the entries that are finished, and records parked keys and errors, in one commit.
func (w *worker) settle() error {
	if len(w.finished) == 0 && len(w.changedKeys) == 0 && w.lastError == nil {
		return nil
	}
	var changed []meta.Subject
	for subject := range w.changedKeys {
		if changed = append(changed, subject); len(changed) == maxFinished {
			break
		}
	}
	var state queueState
	var record []byte
	err := meta.Update(w.store, func(tx *meta.Txn) (err error) {
		if current, err := tx.Get(w.id.StateKey()); err != nil || !bytes.Equal(current, w.record) {
			return cmp.Or(err, errRival)
		}
		if state, err = w.stage(tx, changed); err != nil {
			return err
		}
		record, err = json.Marshal(state)
		tx.Put(w.id.StateKey(), record)
		tx.Add(w.id.StateKey(), meta.Counters{-int64(len(w.finished))})
		tx.Frees()
		return err
	})
	if err == nil {
		w.state, w.record = state, record
		w.forget(changed)
	}
	return err
}

// stage writes the outcomes, and returns the queue's state after them.
func (w *worker) stage(tx *meta.Txn, changed []meta.Subject) (queueState, error) {
	state := w.state
	state.Parked = int64(w.parkedKeys)
	if w.lastError != nil {
		state.LastError, state.LastErrorAt = errorText(w.lastError), w.Now().UTC()
	}
	for _, it := range w.finished {
		if err := w.remove(tx, it, &state); err != nil {
			return state, err
		}
	}
	for _, subject := range changed {
		k := w.keys[subject]
		if k.parked == nil {
			tx.Delete(w.id.ParkedKey(subject))
			tx.Delete(w.id.OrderKey(subject))
			continue
		}
		k.parked.Messages, k.parked.LastStamp = int64(len(k.unfinished())), k.entries[len(k.entries)-1].stamp
		text, err := json.Marshal(k.parked)
		if err != nil {
			return state, err
		}
		tx.Put(w.id.ParkedKey(subject), text)
	}
	return state, nil
}

// forget lets go of what a commit has settled.
func (w *worker) forget(changed []meta.Subject) {
	release := func(k *keyQueue) {
		if len(k.entries) == 0 && k.parked == nil && !w.changedKeys[k.subject] {
			delete(w.keys, k.subject)
		}
	}
	for _, subject := range changed {
		delete(w.changedKeys, subject)
		release(w.keys[subject])
	}
	for _, it := range w.finished {
		k := w.keys[it.subject]
		k.entries, k.finished = k.entries[1:], k.finished-1
		release(k)
	}
	w.known -= len(w.finished)
	w.finished, w.lastError = nil, nil
}

// errorText bounds what an endpoint can have stored.
func errorText(err error) string { return fmt.Sprintf("%.600s", err) }

func (w *worker) remove(tx *meta.Txn, it *item, state *queueState) error {
	tx.Delete(w.id.EntryKey(it.stamp, it.subject))
	if it.HasTail {
		// A tail that has moved on belongs to a later entry, and must not be a
		// condition: a busy key would fail this commit for ever.
		key, own := w.id.TailKey(it.subject), binary.BigEndian.AppendUint64(nil, it.stamp)
		if tail, err := w.store.Get(nil, key); bytes.Equal(tail, own) {
			tx.Expect(key, own)
			tx.Delete(key)
		} else if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return err
		}
	}
	if it.err == nil {
		state.Delivered++
		return nil
	}
	state.Failed++
	state.LastError, state.LastErrorAt = errorText(it.err), w.Now().UTC()
	failure, err := json.Marshal(Failure{state.Failed, state.LastErrorAt, string(it.Bucket), string(it.Key), it.VersionID().String(), state.LastError})
	tx.Put(w.id.FailureKey(uint16(state.Failed%keptFailures)), failure)
	return err
}
