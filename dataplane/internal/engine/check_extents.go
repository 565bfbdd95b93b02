package engine

import (
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

// ledger balances reference counts against references in fixed memory. Each
// extent has a random odd weight and a cell. Its count is added to the cell and
// each reference is taken from it, so only a cell with a wrong count stays open.
type ledger struct {
	seed  maphash.Seed
	cells [1 << 16]uint64
}

func newLedger() *ledger { return &ledger{seed: maphash.MakeSeed()} }

func (l *ledger) cell(id meta.ExtentID) (cell *uint64, weight uint64) {
	hash := maphash.Comparable(l.seed, id)
	return &l.cells[hash>>48], hash | 1
}

func (l *ledger) add(id meta.ExtentID, references int64) {
	cell, weight := l.cell(id)
	*cell += weight * uint64(references)
}

func (l *ledger) inDoubt(id meta.ExtentID) bool {
	cell, _ := l.cell(id)
	return *cell != 0
}

func (l *ledger) balanced() bool {
	return !slices.ContainsFunc(l.cells[:], func(sum uint64) bool { return sum != 0 })
}

// eachExtent visits a table's records, with the error of any that is damaged.
func (c *checker) eachExtent(state meta.ExtentState, visit func(meta.ExtentID, *meta.Extent, error)) error {
	it, err := c.meta.Scan(state.Range())
	if err != nil {
		return err
	}
	var e meta.Extent
	for it.Next() {
		c.Progress("extent records", 0, 0)
		id, err := decodeExtent(it, &e)
		visit(id, &e, err)
	}
	return it.Close()
}

func decodeExtent(it meta.Iterator, e *meta.Extent) (meta.ExtentID, error) {
	id, _, err := meta.ParseExtentKey(it.Key())
	if err == nil {
		err = e.Decode(it.Value())
	}
	return id, err
}

func (c *checker) checkExtentRecords() error {
	liveErr := c.eachExtent(meta.ExtentLive, func(id meta.ExtentID, e *meta.Extent, err error) {
		if err == nil {
			c.report.Extents++
			c.report.DataBytes += e.SizeBytes
			c.ledger.add(id, e.References)
			err = checkLive(e)
		}
		if err != nil {
			c.fault(fmt.Errorf("extent %x: %w", id, err))
		}
	})
	return errors.Join(liveErr, c.eachExtent(meta.ExtentFreed, func(id meta.ExtentID, _ *meta.Extent, err error) {
		key := id.Key(meta.ExtentLive)
		if _, getErr := c.meta.Get(nil, key[:]); getErr == nil {
			err = errors.New("it is live as well")
		}
		if err != nil {
			c.fault(fmt.Errorf("freed extent %x: %w", id, err))
		}
	}))
}

func checkLive(e *meta.Extent) error {
	if e.References == 0 {
		return errors.New("it is live, with a count of no references")
	}
	for i, l := range e.Locations {
		if !l.Missing() && slices.ContainsFunc(e.Locations[:i], func(other meta.Location) bool { return other.Drive == l.Drive }) {
			return fmt.Errorf("two of its shards are on drive %s", l.Drive)
		}
	}
	return nil
}

func (c *checker) judgeReference(ref meta.ExtentRef) object.Condition {
	var e meta.Extent
	key := ref.ID.Key(meta.ExtentLive)
	record, err := c.meta.Get(nil, key[:])
	if err == nil {
		err = e.Decode(record)
	}
	if err == nil {
		if c.ledger.add(ref.ID, -1); e.SizeBytes != ref.SizeBytes {
			err = fmt.Errorf("it has %d bytes, not %d", e.SizeBytes, ref.SizeBytes)
		}
	}
	if err != nil {
		c.fault(fmt.Errorf("a reference to extent %x: %w", ref.ID, err))
		return object.Lost
	}
	if err := c.checkCloudObject(&e); err != nil {
		c.fault(fmt.Errorf("extent %x: %w", ref.ID, err))
	}
	if slices.ContainsFunc(e.Locations, c.outOfReach) {
		return max(object.Degraded, c.harmed[ref.ID])
	}
	return c.harmed[ref.ID]
}

// checkCloudObject sees that an extent's cloud object is held and not due for
// deletion. A check is offline, so it does not ask the pool.
func (c *checker) checkCloudObject(e *meta.Extent) error {
	if !e.Cloud.Present() {
		return nil
	}
	if _, err := c.meta.Get(nil, e.Cloud.Key(meta.CloudHeld)); err != nil {
		return fmt.Errorf("the record of its object in cloud pool %q: %w", e.Cloud.Pool, err)
	}
	if _, err := c.meta.Get(nil, e.Cloud.Key(meta.CloudLoose)); !errors.Is(err, meta.ErrNotFound) {
		return errors.Join(fmt.Errorf("its object in cloud pool %q is due for deletion", e.Cloud.Pool), err)
	}
	return nil
}

func (c *checker) outOfReach(l meta.Location) bool {
	d := c.drives.Drive(l.Drive)
	return l.Missing() || d == nil || !d.Online()
}

// checkReferences walks the store again if the ledger is open, and counts
// exactly the references to the extents in doubt.
func (c *checker) checkReferences() error {
	if c.ledger.balanced() {
		return nil
	}
	found := map[meta.ExtentID]int64{}
	err := c.audit(object.Auditor{
		Fault:  func(error) {},
		Holder: func(object.Holder, object.Condition) { c.Progress("references", 0, 0) },
		Reference: func(ref meta.ExtentRef) object.Condition {
			if c.ledger.inDoubt(ref.ID) {
				found[ref.ID]++
			}
			return object.Sound
		},
	})
	if err != nil {
		return err
	}
	return c.eachExtent(meta.ExtentLive, func(id meta.ExtentID, e *meta.Extent, err error) {
		if err == nil && c.ledger.inDoubt(id) && found[id] != e.References {
			c.fault(fmt.Errorf("extent %x has %d references, but is counted with %d", id, found[id], e.References))
		}
	})
}

// decodableExtents hides damaged records from a scrub, which would end at the first.
type decodableExtents struct{ meta.Store }

func (s decodableExtents) Scan(lower, upper []byte) (meta.Iterator, error) {
	it, err := s.Store.Scan(lower, upper)
	if err != nil {
		return nil, err
	}
	return &decodableIterator{Iterator: it}, nil
}

type decodableIterator struct {
	meta.Iterator
	scratch meta.Extent
}

func (it *decodableIterator) Next() bool {
	for it.Iterator.Next() {
		if _, err := decodeExtent(it, &it.scratch); err == nil {
			return true
		}
	}
	return false
}
