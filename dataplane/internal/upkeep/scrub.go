package upkeep

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
)

const (
	// ScrubInterval is the time from the end of one scrub to the next.
	ScrubInterval = 14 * 24 * time.Hour
	// checkpointInterval is how much of a scrub a restart may repeat.
	checkpointInterval = 10 * time.Second
	scrubRecordName    = "scrub"
)

// ScrubStatus describes the running scrub, or the last one.
type ScrubStatus struct {
	Progress
	// Requested is set from StartScrub until that scrub begins.
	Requested bool
	ScrubRecord
}

// ScrubRecord is the part of a scrub's state that outlives a restart. It is
// stored as JSON.
type ScrubRecord struct {
	// StartedAt is zero before the first scrub, and EndedAt while one is running.
	StartedAt time.Time `json:"started_at,omitzero"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	NextAt    time.Time `json:"next_at"`
	// Cursor is the last extent that the running scrub has finished.
	Cursor       meta.ExtentID `json:"cursor,omitzero"`
	CheckedBytes int64         `json:"checked_bytes"`
	// The shards that were found damaged and mended, and the extents found lost.
	Damaged int64 `json:"damaged"`
	Mended  int64 `json:"mended"`
	Lost    int64 `json:"lost"`
	// MetadataFault is what could not be mended in the metadata's mirrors.
	MetadataFault string `json:"metadata_fault,omitempty"`
}

func (r *ScrubRecord) unfinished() bool { return !r.StartedAt.IsZero() && r.EndedAt.IsZero() }

// StartScrub has a scrub begin now, or after the one that is running.
func (k *Keeper) StartScrub() { k.update(func(s *Status) { s.Scrub.Requested = true }) }

func (k *Keeper) scrubber(ctx context.Context) func(stripe.Pace) error {
	loaded := false
	return func(pace stripe.Pace) error {
		if !loaded {
			if err := k.loadScrub(); err != nil {
				return err
			}
			loaded = true
		}
		status := k.Status()
		if s := status.Scrub; status.SurveyedAt.IsZero() || !s.unfinished() && !s.Requested && k.Now().Before(s.NextAt) {
			return nil
		}
		return k.scrub(ctx, pace)
	}
}

func (k *Keeper) loadScrub() error {
	stored, err := k.Meta.Get(nil, meta.NodeKey(scrubRecordName))
	if errors.Is(err, meta.ErrNotFound) {
		k.update(func(s *Status) { s.Scrub.NextAt = k.Now().Add(ScrubInterval) })
		return k.saveScrub()
	}
	if err != nil {
		return err
	}
	var record ScrubRecord
	if err := json.Unmarshal(stored, &record); err != nil {
		return fmt.Errorf("%w: scrub: %w", meta.ErrCorrupt, err)
	}
	k.update(func(s *Status) { s.Scrub.ScrubRecord = record })
	return nil
}

func (k *Keeper) saveScrub() error {
	if k.History.Held() != nil { // A held store is only checked.
		return nil
	}
	record, err := json.Marshal(k.Status().Scrub.ScrubRecord)
	if err != nil {
		return err
	}
	return k.Meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: meta.NodeKey(scrubRecordName), Value: record}}, Frees: true})
}

// scrub begins or resumes a scrub: the metadata's mirrors, then every extent.
func (k *Keeper) scrub(ctx context.Context, pace stripe.Pace) error {
	var after meta.ExtentID
	k.update(func(s *Status) {
		if !s.Scrub.unfinished() {
			s.Scrub = ScrubStatus{ScrubRecord: ScrubRecord{StartedAt: k.Now()}}
		}
		s.Scrub.begin(k.Now(), s.Scrub.CheckedBytes, s.Health.Bytes)
		after = s.Scrub.Cursor
	})
	defer k.update(func(s *Status) { s.Scrub.end() })
	switch err := k.Meta.Scrub(k.pacer.between(ctx)); {
	case disk.OutOfDescriptors(err): // It says nothing against the mirrors, so the scrub is tried again.
		return err
	case err != nil && ctx.Err() == nil:
		k.noteMetadataFault(err)
	}
	var saved time.Time
	err := k.Stripes.Scrub(pace, stripe.ScrubOptions{After: after, Mend: k.History.Held() == nil, Report: k.noteScrubbed, Checkpoint: func(id meta.ExtentID) error {
		k.update(func(s *Status) { s.Scrub.Cursor = id })
		if time.Since(saved) < checkpointInterval {
			return nil
		}
		saved = time.Now()
		return k.saveScrub()
	}})
	if gaps, ok := errors.AsType[stripe.Gaps](err); ok {
		k.noteMetadataFault(gaps)
	} else if err != nil {
		return err
	}
	k.update(func(s *Status) {
		s.Scrub.Cursor, s.Scrub.EndedAt, s.Scrub.NextAt = meta.ExtentID{}, k.Now(), k.Now().Add(ScrubInterval)
		s.Scrub.TotalBytes = s.Scrub.DoneBytes
	})
	return k.saveScrub()
}

func (k *Keeper) noteMetadataFault(fault error) {
	k.Logger.Error("scrubbing the metadata", "error", fault)
	k.update(func(s *Status) { s.Scrub.MetadataFault = fault.Error() })
}

// lostForGood leaves out what only waits for drives, which the survey reports for as long as it lasts.
func lostForGood(f stripe.Finding) bool { return f.Lost && !f.AwaitsDrives }

func (k *Keeper) noteScrubbed(f stripe.Finding) {
	k.logFinding(f)
	k.update(func(s *Status) {
		s.Scrub.advance(k.Now(), f.SizeBytes)
		s.Scrub.CheckedBytes += f.SizeBytes
		s.Scrub.Damaged += int64(f.Damaged)
		s.Scrub.Mended += int64(f.Mended)
		if lostForGood(f) {
			s.Scrub.Lost++
		}
	})
}

func (k *Keeper) mendSuspects(pace stripe.Pace) error {
	news := false
	err := k.Stripes.MendSuspects(pace, func(f stripe.Finding) {
		k.logFinding(f)
		k.update(func(s *Status) {
			s.MendedOnRead += int64(f.Mended)
			// Reads may meet one extent many times, so it is left to a scrub to count them.
			aheadOfScrub := s.Scrub.unfinished() && bytes.Compare(f.ID[:], s.Scrub.Cursor[:]) > 0
			if lostForGood(f) && s.Scrub.Lost == 0 && !aheadOfScrub {
				s.Scrub.Lost, news = 1, !s.Scrub.NextAt.IsZero()
			}
		})
	})
	if news && !k.clustered() { // There the record is another node's to write.
		return errors.Join(err, k.saveScrub())
	}
	return err
}

func (k *Keeper) logFinding(f stripe.Finding) {
	switch {
	case lostForGood(f):
		k.Logger.Error("an extent has too few good shards; 'penstock admin lost' names its objects", "extent", hex.EncodeToString(f.ID[:]))
	case f.Damaged > 0:
		k.Logger.Warn("an extent had damaged shards", "extent", hex.EncodeToString(f.ID[:]), "damaged", f.Damaged, "mended", f.Mended)
	}
}
