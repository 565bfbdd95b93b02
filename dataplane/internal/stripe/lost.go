package stripe

import (
	"errors"
	"slices"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// lostPageExtents is how many records FindLost holds at once.
const lostPageExtents = 256

// FindLost returns those of the extents that cannot be read, or are not live. It reads
// all their blocks, unless it is given a survey to go by, and changes nothing.
func (s *Store) FindLost(pace Pace, ids []meta.ExtentID, surveyed *Health) (map[meta.ExtentID]bool, error) {
	lost := map[meta.ExtentID]bool{}
	note := ScrubOptions{Report: func(f Finding) {
		if f.Lost {
			lost[f.ID] = true
		}
	}}
	for page := range slices.Chunk(ids, lostPageExtents) {
		var unread []*mending
		for _, id := range page {
			switch e, err := s.load(id, meta.ExtentLive); {
			case errors.Is(err, ErrGone), errors.Is(err, meta.ErrCorrupt), errors.Is(err, pebblestore.ErrDamaged):
				lost[id] = true
			case err != nil:
				return nil, err
			case e.Cloud.Present():
			case surveyed == nil:
				unread = append(unread, &mending{extent: e, scrubbed: true})
			default:
				_, margin := s.assess(e, surveyed.vanished)
				note.Report(Finding{ID: id, Lost: margin < 0})
			}
		}
		if err := inTurns(pace, unread, func(turn []*mending) error { return s.scrub(turn, note) }); err != nil {
			return nil, err
		}
	}
	return lost, nil
}
