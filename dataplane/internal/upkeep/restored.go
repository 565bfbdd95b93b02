package upkeep

import (
	"errors"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// RestoredKey marks metadata that came from a backup. To that, all that was written
// later is garbage, so no space is given back until the operator has confirmed it.
func RestoredKey() []byte { return meta.NodeKey("restored") }

// AwaitsConfirmation reports whether the metadata has the mark. It is only ever set
// while no node runs.
func (k *Keeper) AwaitsConfirmation() (bool, error) {
	if k.confirmed.Load() {
		return false, nil
	}
	_, err := k.Meta.Get(nil, RestoredKey())
	if errors.Is(err, meta.ErrNotFound) {
		k.confirmed.Store(true)
		return false, nil
	}
	return err == nil, err
}

// Confirm removes the mark.
func (k *Keeper) Confirm() error {
	return k.Meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: RestoredKey(), Delete: true}}, Frees: true})
}

func (k *Keeper) onceConfirmed(step func(stripe.Pace) error) func(stripe.Pace) error {
	return func(pace stripe.Pace) error {
		if waiting, err := k.AwaitsConfirmation(); waiting || err != nil {
			return err
		}
		return step(pace)
	}
}
