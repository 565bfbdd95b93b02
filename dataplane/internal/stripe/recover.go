package stripe

import (
	"fmt"
	"os"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/telemetry"
)

// recoverStripe returns a fetch with all the data blocks of a stripe, made from
// any k shards. It asks the suspect ones last.
func (r *Reader) recoverStripe(stripe int) (*fetch, error) {
	e := r.extent
	buf, err := r.buffer(e.Shards() * e.slotBytes(stripe))
	if err != nil {
		return nil, err
	}
	f := r.store.newFetch(e, stripe, buf)
	f.watch = r.watch
	if err := f.recover(r.suspect, 1<<e.Data-1); err != nil {
		f.release()
		return nil, err
	}
	return f, nil
}

// fetchWhole returns a fetch with room for every block of a stripe.
func (s *Store) fetchWhole(e *extent, stripe int) (*fetch, error) {
	buf, err := s.memory.get(e.Shards() * e.slotBytes(stripe))
	if err != nil {
		return nil, err
	}
	return s.newFetch(e, stripe, buf), nil
}

// recover gets k blocks, and computes the wanted ones that are not among them.
func (f *fetch) recover(suspect, wanted shardSet) error {
	untried := slices.DeleteFunc(f.store.preference(f.extent, suspect), func(shard int) bool { return f.covers(f.stripe, shard) })
	if err := f.gather(untried); err != nil {
		return err
	}
	return f.rebuild(wanted)
}

// readAll reads the given blocks, and returns those that it did not get.
func (f *fetch) readAll(shards shardSet) (missed shardSet) {
	for shard := range f.blocks {
		if shards.has(shard) {
			f.start(shard)
		}
	}
	for f.pending != 0 && f.collect(f.store.drives.Timeout()) {
	}
	return f.pending | f.failed
}

// preference orders the shards by how good a source each is likely to be.
func (s *Store) preference(e *extent, suspect shardSet) []int {
	order := make([]int, 0, e.Shards())
	var later []int
	for shard := range e.Shards() {
		if s.ready(e, shard) && !suspect.has(shard) {
			order = append(order, shard)
		} else {
			later = append(later, shard)
		}
	}
	return append(order, later...)
}

// gather reads shards in the given order until it has k of them. It asks for
// another whenever one fails or keeps it waiting.
func (f *fetch) gather(order []int) error {
	need, extra := f.extent.Data, 0
	for {
		have, coming := f.count()
		switch {
		case have >= need:
			return nil
		case have+coming < need+extra && len(order) > 0:
			f.start(order[0])
			order = order[1:]
		case have+coming < need:
			return f.unreadable(have, f.cause)
		case len(order) > 0:
			if !f.collect(f.store.latency.patience()) {
				extra += coming
			}
		case !f.collect(f.store.drives.Timeout()):
			return f.unreadable(have, os.ErrDeadlineExceeded)
		}
	}
}

func (f *fetch) count() (have, coming int) {
	for shard, block := range f.blocks {
		if block != nil {
			have++
		} else if f.pending.has(shard) {
			coming++
		}
	}
	return have, coming
}

func (f *fetch) unreadable(have int, cause error) error {
	return fmt.Errorf("%w: extent %x, stripe %d: %d of the %d needed (%w)", ErrUnreadable, f.extent.id, f.stripe, have, f.extent.Data, cause)
}

// rebuild computes the wanted blocks that were not read, and verifies them as
// if they had been.
func (f *fetch) rebuild(wanted shardSet) error {
	e := f.extent
	var absent shardSet
	for shard, block := range f.blocks {
		if block == nil && wanted.has(shard) {
			absent.add(shard)
			if f.slots < e.Shards() { // Else the coder allocates.
				f.blocks[shard] = f.nextSlot()[:0]
			}
		}
	}
	f.pending = 0 // Reads that are still under way have been given up on.
	if absent == 0 {
		return nil
	}
	defer f.watch.Enter(f.watch.Enter(telemetry.Encode))
	coder, err := f.store.coder(e.Scheme)
	if err != nil {
		return err
	}
	if absent>>e.Data == 0 {
		err = coder.ReconstructData(f.blocks)
	} else {
		err = coder.Reconstruct(f.blocks)
	}
	for shard, block := range f.blocks {
		if err == nil && absent.has(shard) {
			err = f.verify(shard, block).err
		}
	}
	if err != nil {
		return fmt.Errorf("%w: extent %x, stripe %d: rebuilding: %w", ErrUnreadable, e.id, f.stripe, err)
	}
	return nil
}
