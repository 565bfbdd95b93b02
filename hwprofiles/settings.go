package hwprofiles

import (
	"fmt"
	"math/bits"
	"time"
)

// setting ties a key of a profile file to a field of one Profile.
type setting struct {
	key     string
	comment string
	value   value
}

// settings is the one list that reading, checking and writing all follow.
func (p *Profile) settings() []setting {
	return []setting{
		{"block_size", "One drive's share of a stripe: the unit of writing, reading and checksumming.",
			size(&p.BlockBytes, 4*kib, 16*mib)},
		{"segment_size", "The size of a preallocated segment file.",
			size(&p.SegmentBytes, mib, 64*gib)},
		{"alignment", "The multiple that direct I/O rounds offsets and lengths to.",
			size(&p.AlignBytes, 512, 4*kib)},
		{"queue_depth", "The writes that one drive has in flight.",
			count(&p.QueueDepth, 1, 1024)},
		{"commit_window", "The longest that a busy node holds a sync back so that more writes share it.",
			duration(&p.CommitWindow, time.Second)},
		{"direct_reads", "Whether reads bypass the page cache, as writes do.",
			toggle{&p.DirectReads}},
		{"small_object_threshold", "Objects below this size are stored as whole copies, not erasure coded.",
			size(&p.SmallObjectBytes, 0, mib)},
		{"stripes_in_flight", "The stripe buffers that one upload may hold.",
			count(&p.StripesInFlight, 1, 1024)},
		{"hash_lanes", "The most MD5 streams that one SIMD engine hashes at once. 1 turns lanes off.",
			count(&p.HashLanes, 1, 16)},
		{"pollers", "The number of epoll loops.",
			count(&p.Pollers, 1, 1024)},
		{"memory_budget", "The bound on the payload buffers of all requests together.",
			size(&p.MemoryBudgetBytes, 4*kib, tib)},
		{"metadata_cache", "The size of the metadata engine's block cache.",
			size(&p.MetadataCacheBytes, mib, tib)},
		{"background_share", "The fraction of time that background work may take while clients are served.",
			fraction{&p.BackgroundShare}},
	}
}

// Validate returns an error that names the first setting out of its bounds, by
// its key in a profile file.
func (p Profile) Validate() error {
	if keys, reason := p.firstFault(); reason != nil {
		return fmt.Errorf("%s: %w", keys[0], reason)
	}
	return nil
}

// firstFault returns a broken rule: the key at fault, then any other key that
// the rule compares it with.
func (p Profile) firstFault() (keys []string, reason error) {
	for _, s := range p.settings() {
		if err := s.value.check(); err != nil {
			return []string{s.key}, err
		}
	}
	const minSegmentBlocks = 4
	block, align := int64(p.BlockBytes), int64(p.AlignBytes)
	conflict := func(key string, got int64, rule, otherKey string, other int64) ([]string, error) {
		return []string{key, otherKey}, fmt.Errorf("%s must be %s %s, which is %s", FormatSize(got), rule, otherKey, FormatSize(other))
	}
	switch {
	case bits.OnesCount64(uint64(align)) != 1:
		return []string{"alignment"}, fmt.Errorf("%s is not a power of two", FormatSize(align))
	case block%align != 0:
		return conflict("block_size", block, "a multiple of", "alignment", align)
	case p.SegmentBytes%align != 0:
		return conflict("segment_size", p.SegmentBytes, "a multiple of", "alignment", align)
	case p.SegmentBytes < minSegmentBlocks*block:
		return conflict("segment_size", p.SegmentBytes, fmt.Sprintf("at least %d times", minSegmentBlocks), "block_size", block)
	case p.MemoryBudgetBytes < block:
		return conflict("memory_budget", p.MemoryBudgetBytes, "at least", "block_size", block)
	}
	return nil, nil
}
