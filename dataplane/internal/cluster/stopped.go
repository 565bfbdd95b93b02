package cluster

import (
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

// ErrRunning reports a node that runs where none may.
var ErrRunning = errors.New("a node is running")

// Stopped returns a store whose commits fail with ErrRunning unless every node is
// stopped. After a crash it takes them a session's lifetime to be sure of that.
func Stopped(store meta.Store) meta.Store { return stoppedStore{store} }

type stoppedStore struct{ meta.Store }

func (s stoppedStore) Commit(b *meta.Batch) error {
	if err := endSilent(s.Store, func(uuid.UUID) bool { return true }, time.Sleep); err != nil {
		return err
	}
	lower, upper := meta.PrefixRange(key(sessionKind, ""))
	return s.Store.Commit(with(b, meta.Condition{Kind: meta.Empty, Key: lower, Value: upper}))
}

// endSilent watches the chosen nodes' sessions for a lifetime, and ends them. It
// returns ErrRunning as soon as one shows life.
func endSilent(store meta.Store, chosen func(uuid.UUID) bool, sleep func(time.Duration)) error {
	first, err := Read(store)
	for v, waited := first, time.Duration(0); err == nil; waited += Interval {
		var silent []uuid.UUID
		for id, session := range v.Sessions {
			if !chosen(id) {
				continue
			}
			if before := first.Sessions[id]; before == nil || before.ID != session.ID || first.Beats[id].Count != v.Beats[id].Count {
				return ErrRunning
			}
			silent = append(silent, id)
		}
		if len(silent) == 0 {
			return nil
		}
		if waited >= Lifetime {
			if err := endSessions(store, v, silent...); !errors.Is(err, meta.ErrConflict) {
				return err
			}
		}
		sleep(Interval)
		v, err = Read(store)
	}
	return err
}

func endSessions(store meta.Store, v *View, nodes ...uuid.UUID) error {
	return attempt(store, func(tx *meta.Txn) error {
		for _, id := range nodes {
			v.end(tx, id)
		}
		return nil
	})
}
