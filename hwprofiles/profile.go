// Package hwprofiles describes how a node uses its hardware: the sizes and
// depths of every buffer and queue on the data path.
package hwprofiles

import "time"

// Profile holds the tunable sizes and depths of a node. A profile shapes new
// writes only: a store opens under any profile.
type Profile struct {
	// Name identifies the profile in the banner and in reports.
	Name string

	// BlockBytes is one drive's share of a stripe: the unit of writing,
	// reading and checksumming.
	BlockBytes int
	// SegmentBytes is the size of a preallocated segment file.
	SegmentBytes int64
	// AlignBytes is the multiple that direct I/O rounds offsets and lengths to.
	AlignBytes int
	// QueueDepth is the number of writes that one drive has in flight.
	QueueDepth int
	// CommitWindow is the longest that a busy node holds a sync back so that
	// more writes can share it.
	CommitWindow time.Duration
	// DirectReads bypasses the page cache for reads, as it is for writes.
	DirectReads bool
	// SmallObjectBytes is the size below which an object is stored as whole
	// copies instead of being erasure coded.
	SmallObjectBytes int
	// StripesInFlight is the number of stripe buffers that one upload may hold.
	StripesInFlight int

	// HashLanes is the most MD5 streams that one SIMD engine hashes at once.
	// One turns lanes off.
	HashLanes int
	// Pollers is the number of epoll loops.
	Pollers int
	// MemoryBudgetBytes bounds the payload buffers of all requests together.
	MemoryBudgetBytes int64
	// MetadataCacheBytes sizes the metadata engine's block cache.
	MetadataCacheBytes int64
	// BackgroundShare is the fraction of time, above 0 and up to 1, that
	// background work may take while clients are being served.
	BackgroundShare float64
}
