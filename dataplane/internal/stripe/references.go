package stripe

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/penstock/penstock/meta"
)

// Shares adds references for a transaction that may run several times, however
// many they are. Release it when the transaction has ended.
type Shares struct {
	store *Store
	ahead draft
	// refs is what ahead was begun for.
	refs []meta.ExtentRef
}

// fewShares is the most references that the transaction adds by itself.
const fewShares = 32

// NewShares returns Shares that hold nothing yet.
func (s *Store) NewShares() *Shares { return &Shares{store: s} }

// Stage adds a reference to each extent, or returns ErrGone. It may make commits
// of its own, so it must come before the transaction reads any of the extents.
func (sh *Shares) Stage(tx *meta.Txn, refs []meta.ExtentRef) error {
	if len(refs) <= fewShares {
		return sh.store.Share(tx, refs)
	}
	if !slices.Equal(refs, sh.refs) {
		sh.Release()
		sh.refs = refs
	}
	for sh.ahead.refs < len(refs) {
		rest := refs[sh.ahead.refs:]
		err := sh.ahead.extend(sh.store, func(tx *meta.Txn) ([]meta.ExtentRef, error) {
			added, err := addReferences(tx, rest, 1, commitRecordBytes)
			return rest[:added], err
		})
		if err != nil {
			sh.Release() // The commit may be in doubt, so the list cannot be continued.
			return err
		}
	}
	sh.ahead.takeOver(tx)
	return nil
}

// Release gives up the references that no commit has taken.
func (sh *Shares) Release() { sh.ahead.release(sh.store) }

// Share adds a reference to each of a few extents, or returns ErrGone.
func (s *Store) Share(tx *meta.Txn, refs []meta.ExtentRef) error {
	_, err := addReferences(tx, refs, 1, math.MaxInt)
	return err
}

// Drop takes a reference from each extent. Those left with none move to the
// table of freed extents, from which their space is given back. Once the
// transaction is large, the rest of the references go on a list for Reclaim.
func (s *Store) Drop(tx *meta.Txn, refs []meta.ExtentRef) error {
	if len(refs) == 0 {
		return nil
	}
	s.drops.Add(1)
	roomBytes := commitRecordBytes
	// A small object's record is about the size of the list that would stand for it.
	if len(refs) > 1 || !s.isSmall(refs[0].SizeBytes) {
		roomBytes -= tx.SizeBytes()
	}
	dropped, err := addReferences(tx, refs, -1, roomBytes)
	if err == nil && dropped < len(refs) {
		list := s.newID()
		tx.Put(markKey(list), wholeMark())
		stagePages(tx, list, 0, refs[dropped:])
	}
	return err
}

// recordCostBytes is what an extent's record costs a commit beyond its own size.
const recordCostBytes = 1 << 10

// addReferences goes on until the records have used up roomBytes, and returns
// how many of refs it has done.
func addReferences(tx *meta.Txn, refs []meta.ExtentRef, delta int64, roomBytes int) (done int, err error) {
	var e meta.Extent
	var scratch []byte
	for ; done < len(refs) && roomBytes > 0; done++ {
		ref := refs[done]
		key := ref.ID.Key(meta.ExtentLive)
		record, err := tx.Get(key[:])
		roomBytes -= len(record) + recordCostBytes
		if errors.Is(err, meta.ErrNotFound) {
			if delta > 0 {
				return done, ErrGone
			}
			// A rival dropped it first. Then it has also changed the record that
			// named the extent, and this transaction will run again.
			continue
		}
		if err != nil {
			return done, err
		}
		if err := e.Decode(record); err != nil {
			return done, fmt.Errorf("extent %x: %w", ref.ID, err)
		}
		if e.References += delta; e.References == 0 {
			tx.Delete(key[:])
			key = ref.ID.Key(meta.ExtentFreed)
		}
		scratch = e.Append(scratch[:0])
		tx.Put(key[:], scratch)
	}
	return done, nil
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
