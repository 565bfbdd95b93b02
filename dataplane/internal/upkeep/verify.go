package upkeep

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

const verificationRecordName = "verification"

// verification says whether the records' word on the data can be taken without a scrub.
// It cannot after a restore, since they may name space that has been given back, nor
// after a drive has been put back from a copy, nor after a loss, which a scrub that has
// only begun would hide. It is stored as JSON.
type verification struct {
	// Setbacks is how many of the history's this record knows of.
	Setbacks uint64 `json:"incarnation"`
	// ScrubOwed is set until a scrub has read everything, and found nothing lost.
	ScrubOwed bool `json:"scrub_owed"`
	// Discounted is the start of the last scrub that does not count for that.
	Discounted time.Time `json:"discounted,omitzero"`
}

// after returns what becomes of the record, given the stored state of the latest scrub.
func (v verification) after(setbacks uint64, scrub ScrubRecord, unreadable bool) verification {
	switch {
	case v.Setbacks != setbacks, scrub.Lost > 0, v.ScrubOwed && unreadable:
		return verification{setbacks, true, scrub.StartedAt}
	case v.ScrubOwed && !scrub.EndedAt.IsZero() && !scrub.StartedAt.Equal(v.Discounted):
		return verification{Setbacks: setbacks}
	}
	return v
}

// verify keeps the record, and starts a scrub that is owed. After a loss it leaves that
// to the operator, since the next scrub would only find the same.
func (k *Keeper) verify(stripe.Pace) error {
	// The status is read first, so a scrub that it shows as idle has stored its end.
	status, setbacks := k.Status(), k.History.Setbacks()
	var stored verification
	var scrub ScrubRecord
	if err := errors.Join(k.readRecord(verificationRecordName, &stored), k.readRecord(scrubRecordName, &scrub)); err != nil {
		return err
	}
	unreadable := status.Health.Unreadable > 0
	next := stored.after(setbacks, scrub, unreadable)
	k.update(func(s *Status) {
		s.verified, s.verifiedSetbacks = !next.ScrubOwed && !k.History.Restored(), setbacks
	})
	if k.History.Held() != nil {
		return nil
	}
	if next.Setbacks != stored.Setbacks || next.ScrubOwed != stored.ScrubOwed || !next.Discounted.Equal(stored.Discounted) {
		record, err := json.Marshal(next)
		if err == nil {
			err = k.Meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: meta.NodeKey(verificationRecordName), Value: record}}, Frees: true})
		}
		if err != nil {
			return err
		}
	}
	if next.ScrubOwed && scrub.Lost == 0 && !unreadable && !status.Scrub.Running && !status.Scrub.Requested && !scrub.unfinished() {
		k.StartScrub()
	}
	return nil
}

// readRecord leaves into as it is if there is no such record.
func (k *Keeper) readRecord(name string, into any) error {
	stored, err := k.Meta.Get(nil, meta.NodeKey(name))
	if errors.Is(err, meta.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := json.Unmarshal(stored, into); err != nil {
		return fmt.Errorf("%w: %s: %w", meta.ErrCorrupt, name, err)
	}
	return nil
}
