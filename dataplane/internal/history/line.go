package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

// keptRuns is how many runs a line remembers, besides those that a drive is still in.
const keptRuns = 32

// The records are JSON.
func stateKey() []byte              { return meta.NodeKey("history") }
func lineKey(node uuid.UUID) []byte { return meta.NodeKey("history/" + node.String()) }

// RestoredKey is present from a restore until the operator has confirmed it.
func RestoredKey() []byte { return meta.NodeKey("restored") }

// state is what all nodes share.
type state struct {
	Incarnation uint64 `json:"incarnation"`
	// Objection is set by a cluster's node whose drives have seen more than the metadata.
	Objection *objection `json:"objection,omitempty"`
}

type objection struct {
	Node        uuid.UUID `json:"node"`
	Incarnation uint64    `json:"incarnation"`
	Reason      string    `json:"reason"`
}

// line is one node's runs, oldest first. Only that node adds to it. It is one
// record, so that no mixture of two copies' files can hold the runs of both.
type line struct {
	Runs []run `json:"runs"`
	// Forgotten is the highest number of the runs that are no longer listed.
	Forgotten uint64 `json:"forgotten,omitempty"`
	AtMillis  int64  `json:"at"`
	// Noted has the number that each of a single node's drives is known to have taken.
	Noted map[uuid.UUID]uint64 `json:"noted,omitempty"`
	// Rewinds counts the drives that have come back with less, the last at RewoundMillis.
	Rewinds       uint64 `json:"rewinds,omitempty"`
	RewoundMillis int64  `json:"rewound_at,omitempty"`
}

type run struct {
	ID   uint64 `json:"id"`
	Last uint64 `json:"last"`
}

// restoration is the value of RestoredKey.
type restoration struct {
	// Number is the highest that the drives had seen at the time.
	Number uint64 `json:"number"`
}

// RestoredRecord returns the value of RestoredKey for metadata that is restored onto
// these drives. A cluster's restore has no drives at hand, and gives none.
func (marks Marks) RestoredRecord() []byte {
	if marks == nil {
		return []byte("unconfirmed")
	}
	_, number := marks.highest()
	record, _ := json.Marshal(restoration{number}) // A number always encodes.
	return record
}

func (l *line) find(id uint64) int {
	return slices.IndexFunc(l.Runs, func(r run) bool { return r.ID == id })
}

func (l *line) last() (number uint64) {
	for _, r := range l.Runs {
		number = max(number, r.Last)
	}
	return number
}

// include makes a mark part of the line.
func (l *line) include(m mark) {
	if i := l.find(m.run); i >= 0 {
		l.Runs[i].Last = max(l.Runs[i].Last, m.number)
	} else {
		l.Runs = append(l.Runs, run{m.run, m.number})
	}
}

// trim forgets old runs, unless a drive is still in them.
func (l *line) trim(marks Marks) {
	surplus := len(l.Runs) - keptRuns
	l.Runs = slices.DeleteFunc(l.Runs, func(r run) bool {
		if surplus--; surplus < 0 || slices.ContainsFunc(marks, func(w witness) bool { return w.mark.run == r.ID }) {
			return false
		}
		l.Forgotten = max(l.Forgotten, r.Last)
		return true
	})
}

// decode takes what a Get returned. An absent record leaves into as it is.
func decode(into any, record []byte, err error) error {
	if errors.Is(err, meta.ErrNotFound) {
		return nil
	}
	if err == nil && json.Unmarshal(record, into) != nil {
		return fmt.Errorf("%w: a record of the store's history", meta.ErrCorrupt)
	}
	return err
}

func load(store meta.Store, key []byte, into any) error {
	record, err := store.Get(nil, key)
	return decode(into, record, err)
}

// edit changes a record within a transaction, which may use the store's reserve of space.
func edit[T any](tx *meta.Txn, key []byte, change func(*T) error) error {
	var value T
	record, err := tx.Get(key)
	if err := decode(&value, record, err); err != nil {
		return err
	}
	if err := change(&value); err != nil {
		return err
	}
	if record, err = json.Marshal(value); err != nil {
		return err
	}
	tx.Frees()
	tx.Put(key, record)
	return nil
}
