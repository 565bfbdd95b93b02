package admin

import (
	"math"
	"net/http"
	"runtime"
	"time"

	"github.com/penstock/penstock/dataplane/internal/upkeep"
)

// Status is the state of a node's drives and data.
type Status struct {
	// WritesRefused is set if this node refuses all writes, or those of large objects.
	WritesRefused bool `json:"writes_refused"`
	// Held is set while nothing is written or freed, because the metadata may be out of
	// date or the node was started to read only.
	Held bool `json:"held"`
	// Healthy is set if there is nothing to do or to wait for. Verdict says why writes
	// are refused, if they are, and then what else matters most.
	Healthy bool   `json:"healthy"`
	Verdict string `json:"verdict"`
	// Erasure is the scheme for new data, as K+M.
	Erasure       string  `json:"erasure"`
	Drives        []Drive `json:"drives"`
	Mirrors       int     `json:"mirrors"`
	WantedMirrors int     `json:"wanted_mirrors"`

	// The counts of extents, and each drive's StoredBytes, are those of the survey
	// that ended at SurveyedAt. It is Stale if drives have changed since.
	SurveyedAt        time.Time `json:"surveyed_at,omitzero"`
	Stale             bool      `json:"stale"`
	Extents           int64     `json:"extents"`
	DataBytes         int64     `json:"data_bytes"`
	DegradedExtents   int64     `json:"degraded_extents"`
	UnreadableExtents int64     `json:"unreadable_extents"`
	// MetadataGaps counts the ranges of extents' records that are damaged on every mirror.
	MetadataGaps int `json:"metadata_gaps"`
	// UnderprotectedExtents have less parity than Erasure, and are yet to be rewritten.
	UnderprotectedExtents int64 `json:"underprotected_extents"`
	// Survives is how many more drives may fail with all data and metadata readable,
	// also what is written now. It is 0 while the survey is Stale.
	Survives int `json:"survives"`
	// WidestExtent is the most drives that one extent needs.
	WidestExtent int `json:"widest_extent"`

	Repair Progress `json:"repair"`
	Scrub  Scrub    `json:"scrub"`
	// MendedOnRead counts the shards rewritten after reads, since the start.
	MendedOnRead int64 `json:"mended_on_read"`
	// Restored is set until metadata that came from a backup has been confirmed.
	Restored bool `json:"restored"`
	// Unverified is set from a restore or a loss until a scrub has read all data and found none lost.
	Unverified bool `json:"unverified"`
	// Quarantine is what is kept for a day although no record names it.
	Quarantine Quarantine `json:"quarantine"`
	// Warnings are sentences on what the operator should put right.
	Warnings []string `json:"warnings,omitempty"`
	// ClusterStatus is nil on a single node.
	*ClusterStatus
	// Goroutines counts those of the process.
	Goroutines int `json:"goroutines"`
}

// Quarantine counts segments and superseded metadata mirrors.
type Quarantine struct {
	Items int   `json:"items"`
	Bytes int64 `json:"bytes"`
}

// Progress is how far a job has come, in bytes of objects' data.
type Progress struct {
	Running    bool  `json:"running"`
	DoneBytes  int64 `json:"done_bytes"`
	TotalBytes int64 `json:"total_bytes"`
	// RemainingSeconds is an estimate, or zero if there is none.
	RemainingSeconds int64 `json:"remaining_seconds"`
}

// Scrub describes the running scrub, or the last one.
type Scrub struct {
	Progress
	// Requested is set until a scrub that was asked for has begun.
	Requested bool      `json:"requested"`
	StartedAt time.Time `json:"started_at,omitzero"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	NextAt    time.Time `json:"next_at,omitzero"`
	// Damaged and Mended count shards, and Lost counts extents.
	Damaged int64 `json:"damaged"`
	Mended  int64 `json:"mended"`
	Lost    int64 `json:"lost"`
	// MetadataFault is what could not be mended in the metadata's mirrors.
	MetadataFault string `json:"metadata_fault,omitempty"`
}

func (s *server) getStatus(*http.Request, []byte) (any, error) { return s.status(), nil }

func (s *server) startScrub(*http.Request, []byte) (any, error) {
	if err := s.Engine.StartScrub(); err != nil {
		return nil, refuse(http.StatusServiceUnavailable, "%v", err)
	}
	return s.status(), nil
}

func (s *server) status() Status {
	// The survey's staleness is read last, so that it covers any change of drives
	// that the list shows.
	scheme, drives, mirrors := s.Engine.Drives.Scheme(), s.Engine.Drives.Status(), s.Engine.Meta.Mirrors()
	work, refusal := s.Engine.Protection(), s.Engine.Refusal()
	status := Status{
		WritesRefused: refusal != "", Erasure: scheme.String(), Mirrors: len(mirrors), WantedMirrors: s.Engine.Drives.WantedMirrors(),
		SurveyedAt: work.SurveyedAt, Stale: work.Stale, Extents: work.Health.Extents, DataBytes: work.Health.Bytes,
		DegradedExtents: work.Health.Degraded, UnreadableExtents: work.Health.Unreadable, UnderprotectedExtents: work.Health.Underprotected,
		Repair: progressOf(work.Repair), Scrub: scrubOf(work.Scrub), MendedOnRead: work.MendedOnRead,
		Survives: work.Survives, MetadataGaps: work.Health.Gaps, WidestExtent: work.Health.Widest,
		Goroutines: runtime.NumGoroutine(),
	}
	for _, d := range drives {
		status.Drives = append(status.Drives, driveOf(d, mirrors, work.Health.DriveBytes))
	}
	if s.Engine.Cluster != nil {
		s.addCluster(&status, work)
	}
	status.Warnings, status.Restored = s.Engine.Warnings(), s.Engine.History.Restored()
	status.Held, status.Unverified = s.Engine.History.Held() != nil, work.Unverified
	status.Quarantine.Items, status.Quarantine.Bytes = s.Engine.History.Quarantined()
	status.Healthy, status.Verdict = findings{
		Status: &status, refusal: refusal, parity: scheme.Parity, degradedSince: work.DegradedSince, canDrain: s.Engine.CanDrainOffline(),
	}.judge()
	return status
}

func progressOf(p upkeep.Progress) Progress {
	return Progress{p.Running, p.DoneBytes, p.TotalBytes, int64(math.Ceil(p.Remaining.Seconds()))}
}

func scrubOf(s upkeep.ScrubStatus) Scrub {
	scrub := Scrub{
		Progress: progressOf(s.Progress), Requested: s.Requested, StartedAt: s.StartedAt, EndedAt: s.EndedAt, NextAt: s.NextAt,
		Damaged: s.Damaged, Mended: s.Mended, Lost: s.Lost, MetadataFault: s.MetadataFault,
	}
	// Progress does not outlive a restart, but the bytes checked do.
	scrub.DoneBytes, scrub.TotalBytes = s.CheckedBytes, max(s.CheckedBytes, s.TotalBytes)
	return scrub
}
