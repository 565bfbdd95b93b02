package engine

import (
	"slices"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// LossSearch says where and how FindLosses looks. An error from one of its functions ends the search.
type LossSearch struct {
	// Bucket is "" for all.
	Bucket string
	// Quick reads no blocks. It finds what drives that are out of service or
	// were emptied have taken with them, but not what has rotted.
	Quick bool
	Found func(Loss) error
	// Progress is called often, with how many versions and uploads have been checked.
	Progress func(checked int64) error
}

// FindLosses names the versions and uploads that cannot be read now, while the node
// serves. It changes nothing, and its memory does not grow with the store or the loss.
func (e *Engine) FindLosses(search LossSearch) (checked int64, err error) {
	// Close must wait for the search, whose reads use the stripes' memory.
	e.background.Add(1)
	defer e.background.Done()
	paced := e.Upkeep.Pace(e.running)
	pace := func(work func() error) error {
		if err := search.Progress(checked); err != nil {
			return err
		}
		return paced(work)
	}
	var surveyed *stripe.Health
	if search.Quick {
		health, err := e.Stripes.Survey(pace)
		if err != nil {
			return 0, err
		}
		surveyed = &health
	}
	err = e.Objects.WalkHoldings(search.Bucket, func(batch []object.Holding) error {
		if err := pace(e.running.Err); err != nil {
			return err
		}
		var ids []meta.ExtentID
		for i := range batch {
			ids = append(ids, batch[i].Extents...)
		}
		lost, err := e.Stripes.FindLost(pace, ids, surveyed)
		for i := 0; i < len(batch) && err == nil; i++ {
			err = e.reportIfLost(&batch[i], lost, search.Found)
			checked++
		}
		return err
	})
	return checked, err
}

func (e *Engine) reportIfLost(h *object.Holding, lost map[meta.ExtentID]bool, report func(Loss) error) error {
	unreadable := func(h *object.Holding) bool {
		return h.Damaged || e.Keys.GivenUp(&h.Encryption) || slices.ContainsFunc(h.Extents, func(id meta.ExtentID) bool { return lost[id] })
	}
	if !unreadable(h) {
		return nil
	}
	now, err := e.Objects.Reload(*h)
	if err != nil || now == nil || !unreadable(now) {
		return err
	}
	return report(Loss(now.Holder))
}
