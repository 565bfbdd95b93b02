package stripe

import (
	"cmp"
	"slices"
	"sync"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/meta"
)

// sinkBufferBytes is the most that a sink writes at once.
const sinkBufferBytes = 1 << 20

// sink writes blocks back to back into one reserved range. It copies them
// through a buffer, since they may have been written under another alignment.
type sink struct {
	shard      drive.Shard
	sizeBytes  int64
	alignBytes int
	memory     *memory
	buf        buffer
	filled     int
	// flushedBytes have gone to the drive.
	flushedBytes int64
	holds        []held
}

// held is a shard of a job, and its position in a sink.
type held struct {
	job    *mending
	shard  int
	offset int64
}

func (s *Store) newSink(d *drive.Drive, kind drive.Kind, sizeBytes int64, compacting bool) (*sink, error) {
	k := &sink{alignBytes: s.profile.AlignBytes, memory: s.memory}
	k.sizeBytes = int64(roundUp(int(sizeBytes), k.alignBytes))
	reserve := d.Reserve
	if compacting {
		reserve = d.ReserveToCompact
	}
	return k, reserve(&k.shard, kind, k.sizeBytes)
}

// begin notes that what is written next is a shard of the job.
func (k *sink) begin(job *mending, shard int) {
	k.holds = append(k.holds, held{job, shard, k.flushedBytes + int64(k.filled)})
}

func (k *sink) write(p []byte) {
	for len(p) > 0 {
		if k.buf.bytes == nil {
			k.buf = k.memory.atOnce(int(min(sinkBufferBytes, k.sizeBytes-k.flushedBytes)))
		}
		n := copy(k.buf.bytes[k.filled:], p)
		if p, k.filled = p[n:], k.filled+n; k.filled == len(k.buf.bytes) {
			k.flush()
		}
	}
}

// flush writes the buffer out. Only the last one may be partly filled.
func (k *sink) flush() {
	if k.buf.bytes == nil {
		return
	}
	data := k.buf.bytes[:roundUp(k.filled, k.alignBytes)]
	clear(data[k.filled:])
	var written sync.WaitGroup
	written.Add(1)
	k.shard.Write(data, k.flushedBytes, &written)
	written.Wait()
	k.buf.release()
	k.filled, k.flushedBytes = 0, k.flushedBytes+int64(len(data))
}

// syncSinks makes the sinks durable, and tells the jobs where their shards are.
func syncSinks(sinks []*sink) {
	var durable sync.WaitGroup
	durable.Add(len(sinks))
	for _, k := range sinks {
		k.shard.Sync(&durable)
	}
	durable.Wait()
	for _, k := range sinks {
		d, segment, start := k.shard.Place()
		err := k.shard.Err()
		for _, h := range k.holds {
			if h.job.err = cmp.Or(h.job.err, err); err == nil {
				h.job.placed[h.shard] = meta.Location{Drive: d.ID(), Segment: uint64(segment), Offset: start + h.offset}
			}
		}
	}
}

// rewriteStriped writes a job's shards, a stripe at a time.
func (s *Store) rewriteStriped(m *mending) (sinks []*sink) {
	var wanted shardSet
	for shard, d := range m.targets {
		if d == nil {
			continue
		}
		k, err := s.newSink(d, drive.Striped, m.extent.ShardBytes(), m.replacesInPlace())
		if err != nil {
			m.err = err
			continue
		}
		k.begin(m, shard)
		wanted.add(shard)
		sinks = append(sinks, k)
	}
	for stripe := 0; wanted != 0 && stripe < m.extent.Stripes(); stripe++ {
		f, err := s.fetchBlocks(m, stripe, wanted)
		if err != nil {
			m.err = err
			for _, k := range sinks {
				k.holds = nil
			}
			break
		}
		for _, k := range sinks {
			k.write(f.blocks[k.holds[0].shard])
		}
		f.release()
	}
	for _, k := range sinks {
		k.flush()
	}
	return sinks
}

// rewritePacked packs the jobs' copies densely, with one sink for each drive.
func (s *Store) rewritePacked(jobs []*mending) (sinks []*sink) {
	copies := make([][]byte, len(jobs))
	inParallel(len(jobs), mendPackedWorkers, func(i int) {
		f, err := s.fetchBlocks(jobs[i], 0, 0)
		if err != nil {
			jobs[i].err = err
			return
		}
		copies[i] = slices.Clone(f.blocks[slices.IndexFunc(f.blocks, func(block []byte) bool { return block != nil })])
		f.release()
	})
	for _, d := range s.drives.Drives() {
		var sizeBytes int64
		for i, m := range jobs {
			if slices.Contains(m.targets, d) {
				sizeBytes += int64(len(copies[i]))
			}
		}
		if sizeBytes == 0 {
			continue
		}
		k, err := s.newSink(d, drive.Packed, sizeBytes, jobs[0].replacesInPlace())
		for i, m := range jobs {
			switch shard := slices.Index(m.targets, d); {
			case shard < 0 || copies[i] == nil:
			case err != nil:
				m.err = err
			default:
				k.begin(m, shard)
				k.write(copies[i])
			}
		}
		if err == nil {
			k.flush()
			sinks = append(sinks, k)
		}
	}
	return sinks
}

// fetchBlocks returns a fetch with the wanted blocks of a stripe: read if they
// are only moving, and otherwise computed from k others. With none wanted, it
// has any k. Of a stripe that is lost for good, it has the remains.
func (s *Store) fetchBlocks(m *mending, stripe int, wanted shardSet) (*fetch, error) {
	f, err := s.fetchWhole(m.extent, stripe)
	if err != nil {
		return nil, err
	}
	// Copies are read through the page cache, since neighbours share their pages.
	f.fromDevice, f.checking = !m.extent.packed(), m.scrubbed
	if wanted != 0 && wanted&m.lost == 0 && f.readAll(wanted) == 0 {
		return f, nil
	}
	if err = f.recover(m.lost, wanted); err == nil {
		return f, nil
	}
	f.release()
	if remains := s.remainsOf(m.extent, stripe, cmp.Or(wanted, m.shards())); remains != nil {
		return remains, nil
	}
	return nil, err
}
