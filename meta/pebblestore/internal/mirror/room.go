package mirror

import (
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// Deleting gives metadata's space back only through a compaction, which first needs
// room for its output. So a mirror counts as low while there is still room for that,
// and a compaction that has none fails instead of stalling the log behind it.

const (
	// compactionCategory is how pebble marks the tables that a compaction writes.
	compactionCategory vfs.DiskWriteCategory = "pebble-compaction"
	// workingReserves times the reserve is about the most that one compaction writes.
	workingReserves = 4
	// logShare is the share of the reserve that compactions leave to the log and its flushes.
	logShare = 4
	// starvedIntervals is how many retry intervals compactions rest after one had no room.
	starvedIntervals = 10
)

// short reports whether the drive's mirror may take only writes that free space.
func (d *drive) short() bool { return d.low.Load() || d.cramped.Load() }

// storedBytes requires f.mu.
func (f *FS) storedBytes() (sum int64) {
	for _, n := range f.nodes {
		sum += n.storedBytes.Load()
	}
	return sum
}

// workingBytes is the room that a compaction of a store of this size may need.
func (f *FS) workingBytes(storedBytes int64) int64 {
	return min(storedBytes, workingReserves*f.cfg.ReserveBytes)
}

// reserveOn returns the ballast of a mirror on a volume.
func (f *FS) reserveOn(volume disk.Volume) int64 {
	return min(f.cfg.ReserveBytes, volume.TotalBytes/16)
}

// measureRoom notes which mirrors are cramped, and returns how much a compaction may
// still write. A drive that does not answer is left for the next write to find.
func (f *FS) measureRoom() (leastBytes int64) {
	f.mu.Lock()
	members, needBytes := f.members, f.workingBytes(f.storedBytes())
	f.mu.Unlock()
	f.unmeasuredBytes.Store(0)
	volumes, errs := onEach(f, members, func(m *member) (disk.Volume, error) { return m.drive.disk.Volume(".") })
	leastBytes = math.MaxInt64
	for i, m := range members {
		if errs[i] != nil {
			continue
		}
		var sharers int64
		for j := range members {
			if errs[j] == nil && volumes[j].Device == volumes[i].Device {
				sharers++
			}
		}
		roomBytes := volumes[i].FreeBytes/sharers + m.drive.ballastBytes.Load() - f.reserveOn(volumes[i])/logShare
		m.drive.cramped.Store(roomBytes < needBytes)
		leastBytes = min(leastBytes, roomBytes)
	}
	return leastBytes
}

// makeWay is called before the writer's pending bytes go to the drives. It fails
// only for a compaction that has no room for them.
func (w *writer) makeWay() error {
	f, sizeBytes := w.fs, int64(len(w.pending))
	if w.err != nil || !w.compacting && f.unmeasuredBytes.Add(sizeBytes) < flushBytes/2 {
		return w.err
	}
	if f.measureRoom() < sizeBytes && w.compacting {
		w.err, w.pending = ErrNoSpace, nil
		f.starvedAt.Store(new(time.Now()))
	}
	return w.err
}

// restIfStarved holds a compaction back for a while after one had no room, since
// pebble repeats a failed one at once, and for ever.
func (f *FS) restIfStarved() {
	starvedAt := f.starvedAt.Load()
	if starvedAt == nil {
		return
	}
	f.mu.Lock()
	patient, changed := f.patient, f.changed
	f.mu.Unlock()
	if !patient { // The store is opening or closing.
		return
	}
	select {
	case <-changed:
	case <-time.After(starvedIntervals*f.cfg.RetryInterval - time.Since(*starvedAt)):
	}
}
