package upkeep

import (
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
)

// Status is the state of the background work.
type Status struct {
	// Health is that of the last survey, which ended at SurveyedAt. It is Stale
	// if drives have changed since, or there has been no survey.
	Health     stripe.Health
	SurveyedAt time.Time
	Stale      bool
	// DegradedSince is set if extents have been written with shards missing since that survey began.
	DegradedSince bool

	// Unverified is set from a restore or a loss until a scrub has read all data and found none lost.
	Unverified bool

	Repair Progress
	Scrub  ScrubStatus
	// MendedOnRead counts the shards that were written anew after reads met
	// damage, since the node started.
	MendedOnRead int64

	surveyedChanges, surveyedDegradedWrites int64
	// verified is what was last found out about the data after verifiedSetbacks.
	verified         bool
	verifiedSetbacks uint64
}

// Progress is how far a job has come, in bytes of objects' data.
type Progress struct {
	Running               bool
	DoneBytes, TotalBytes int64
	// Remaining is an estimate from the pace so far, or zero if there is none.
	Remaining time.Duration

	began      time.Time
	firstBytes int64
}

func (p *Progress) begin(now time.Time, doneBytes, totalBytes int64) {
	*p = Progress{Running: true, DoneBytes: doneBytes, TotalBytes: max(doneBytes, totalBytes), began: now, firstBytes: doneBytes}
}

func (p *Progress) advance(now time.Time, sizeBytes int64) {
	p.DoneBytes += sizeBytes
	p.TotalBytes = max(p.TotalBytes, p.DoneBytes)
	p.Remaining = time.Duration(float64(now.Sub(p.began)) * float64(p.TotalBytes-p.DoneBytes) / float64(max(1, p.DoneBytes-p.firstBytes)))
}

func (p *Progress) end() { p.Running, p.Remaining = false, 0 }

// Status returns the present state. Its map must not be changed.
func (k *Keeper) Status() Status {
	k.mu.Lock()
	defer k.mu.Unlock()
	status := k.status
	status.Stale = status.SurveyedAt.IsZero() || status.surveyedChanges != k.Drives.ChangeCount()
	status.DegradedSince = status.surveyedDegradedWrites != k.Stripes.DegradedWrites()
	status.Unverified = !status.verified || status.verifiedSetbacks != k.History.Setbacks()
	return status
}

func (k *Keeper) update(change func(*Status)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	change(&k.status)
}
