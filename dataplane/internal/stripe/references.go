package stripe

import (
	"errors"
	"fmt"
	"sync"

	"github.com/penstock/penstock/meta"
)

// Share adds a reference to each extent, or returns ErrGone.
func (s *Store) Share(tx *meta.Txn, refs []meta.ExtentRef) error { return addReferences(tx, refs, 1) }

// Drop takes a reference from each extent. Those left with none move to the
// table of freed extents, from which their space is given back.
func (s *Store) Drop(tx *meta.Txn, refs []meta.ExtentRef) error {
	s.drops.Add(1)
	return addReferences(tx, refs, -1)
}

func addReferences(tx *meta.Txn, refs []meta.ExtentRef, delta int64) error {
	var e meta.Extent
	var scratch []byte
	for _, ref := range refs {
		key := ref.ID.Key(meta.ExtentLive)
		record, err := tx.Get(key[:])
		if errors.Is(err, meta.ErrNotFound) {
			if delta > 0 {
				return ErrGone
			}
			// A rival dropped it first. Then it has also changed the record that
			// named the extent, and this transaction will run again.
			continue
		}
		if err != nil {
			return err
		}
		if err := e.Decode(record); err != nil {
			return fmt.Errorf("extent %x: %w", ref.ID, err)
		}
		if e.References += delta; e.References == 0 {
			tx.Delete(key[:])
			key = ref.ID.Key(meta.ExtentFreed)
		}
		scratch = e.Append(scratch[:0])
		tx.Put(key[:], scratch)
	}
	return nil
}

// pins counts the readers of each extent. A freed extent keeps its space and
// its record for as long as it is pinned.
type pins [16]struct {
	mu     sync.Mutex
	counts map[meta.ExtentID]int
}

func (p *pins) add(id meta.ExtentID, delta int) (count int) {
	part := &p[int(id[len(id)-1])%len(p)]
	part.mu.Lock()
	defer part.mu.Unlock()
	if count = part.counts[id] + delta; count == 0 {
		delete(part.counts, id)
		return 0
	}
	if part.counts == nil {
		part.counts = map[meta.ExtentID]int{}
	}
	part.counts[id] = count
	return count
}

// extent is a record as it was read. It is not modified afterwards, so reads
// that were given up on may go on using it.
type extent struct {
	id     meta.ExtentID
	record []byte
	meta.Extent
}

// load reads an extent's record from the first of the tables that has it.
func (s *Store) load(id meta.ExtentID, states ...meta.ExtentState) (*extent, error) {
	for _, state := range states {
		key := id.Key(state)
		record, err := s.meta.Get(nil, key[:])
		if errors.Is(err, meta.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		return decodeExtent(id, record)
	}
	return nil, ErrGone
}

func decodeExtent(id meta.ExtentID, record []byte) (*extent, error) {
	e := &extent{id: id, record: record}
	if err := e.Decode(record); err != nil {
		return nil, fmt.Errorf("extent %x: %w", id, err)
	}
	return e, nil
}
