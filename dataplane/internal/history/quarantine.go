package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
)

// QuarantineTime is how long data is kept that no record names and no commit is known to have freed.
const QuarantineTime = 24 * time.Hour

const (
	quarantinePrefix = "quarantine/"
	segmentPrefix    = "segments/"
	// pageItems is how many of the quarantine's records one commit writes.
	pageItems = 1000
)

// Item is something on a drive, by its path there: a segment, or superseded metadata.
type Item struct {
	Drive uuid.UUID
	name  string
}

// Segment returns a segment's Item.
func Segment(d uuid.UUID, id drive.SegmentID) Item {
	return Item{d, fmt.Sprintf("%s%016x", segmentPrefix, uint64(id))}
}

// Segment returns false for superseded metadata.
func (i Item) Segment() (drive.SegmentID, bool) {
	digits, isSegment := strings.CutPrefix(i.name, segmentPrefix)
	id, err := strconv.ParseUint(digits, 16, 64)
	return drive.SegmentID(id), isSegment && err == nil
}

func (i Item) key() []byte { return meta.NodeKey(quarantinePrefix + i.Drive.String() + "/" + i.name) }

// term is an item's record. It is in the metadata, so that a restart does not
// begin the day anew, and any node of a cluster can tell.
type term struct {
	UntilMillis int64 `json:"until"`
	Bytes       int64 `json:"bytes"`
}

// summary is the quarantine as it was last read.
type summary struct {
	items int
	bytes int64
	// segmentsDue says that a sweep would release something.
	segmentsDue bool
}

// Quarantined returns how many segments and superseded mirrors are being kept, and their size.
func (g *Guard) Quarantined() (items int, bytes int64) {
	if s := g.quarantine.Load(); s != nil {
		return s.items, s.bytes
	}
	return 0, 0
}

// SegmentsDue reports whether a sweep would release segments from the quarantine.
func (g *Guard) SegmentsDue() bool {
	s := g.quarantine.Load()
	return s != nil && s.segmentsDue
}

func (g *Guard) terms() (map[Item]term, error) {
	lower, upper := meta.PrefixRange(meta.NodeKey(quarantinePrefix))
	it, err := g.Scan(lower, upper)
	if err != nil {
		return nil, err
	}
	terms := map[Item]term{}
	for err == nil && it.Next() {
		var item Item
		var t term
		id, name, _ := strings.Cut(string(it.Key()[len(lower):]), "/")
		if item.Drive, err = uuid.Parse(id); err == nil {
			item.name, err = name, decode(&t, it.Value(), nil)
		}
		terms[item] = t
	}
	return terms, errors.Join(err, it.Close())
}

// due reports whether an item's term is over, or its drive needs the space. An
// item on a drive that is away waits for it, and one on a former drive is forgotten.
func (g *Guard) due(item Item, t term) bool {
	expired := g.cfg.Now().UnixMilli() >= t.UntilMillis
	d := g.cfg.Drives.Drive(item.Drive)
	if d == nil {
		return expired
	}
	return d.Online() && (expired || d.OutOfSpace())
}

func (g *Guard) review() error {
	g.reviewing.Lock()
	defer g.reviewing.Unlock()
	terms, err := g.terms()
	if err != nil {
		return err
	}
	s := &summary{items: len(terms)}
	for item, t := range terms {
		_, isSegment := item.Segment()
		s.bytes, s.segmentsDue = s.bytes+t.Bytes, s.segmentsDue || isSegment && g.due(item, t)
	}
	g.quarantine.Store(s)
	return nil
}

// commitTerms writes the records, and deletes those that are nil.
func (g *Guard) commitTerms(through meta.Store, terms map[Item]*term) error {
	if len(terms) == 0 {
		return nil
	}
	for page := range slices.Chunk(slices.Collect(maps.Keys(terms)), pageItems) {
		b := &meta.Batch{Frees: true}
		for _, item := range page {
			record, _ := json.Marshal(terms[item]) // Numbers always encode.
			if terms[item] == nil {
				record = nil
			}
			b.Writes = append(b.Writes, meta.Write{Key: item.key(), Value: record, Delete: record == nil})
		}
		if err := through.Commit(b); err != nil {
			return err
		}
	}
	return g.review()
}

// Keep puts items into the quarantine. It takes the size of each.
func (g *Guard) Keep(through meta.Store, sizes map[Item]int64) error {
	until := g.cfg.Now().Add(QuarantineTime)
	terms := map[Item]*term{}
	var bytes int64
	for item, size := range sizes {
		terms[item], bytes = &term{until.UnixMilli(), size}, bytes+size
		g.cfg.Logger.Debug("quarantined", "drive", item.Drive, "name", item.name, "bytes", size)
	}
	err := g.commitTerms(through, terms)
	if err == nil && len(terms) > 0 {
		g.cfg.Logger.Info("data that the metadata does not name is kept in quarantine", "items", len(terms), "bytes", bytes, "until", until)
	}
	return err
}

// ReleaseSegments takes the segments that are due out of the quarantine. It returns
// every segment that was in it, with true if it stays.
func (g *Guard) ReleaseSegments(through meta.Store) (stays map[Item]bool, err error) {
	terms, err := g.terms()
	if err != nil {
		return nil, err
	}
	stays, released := map[Item]bool{}, map[Item]*term{}
	for item, t := range terms {
		if _, isSegment := item.Segment(); !isSegment {
			continue
		}
		if stays[item] = !g.due(item, t); !stays[item] {
			released[item] = nil
		}
	}
	if len(released) == 0 {
		return stays, g.review()
	}
	g.cfg.Logger.Info("segments leave the quarantine", "segments", len(released))
	return stays, g.commitTerms(through, released)
}

// EndQuarantine ends every item's term now, and returns how many there are and their size.
func (g *Guard) EndQuarantine() (items int, bytes int64, err error) {
	if err := g.Held(); err != nil {
		return 0, 0, err
	}
	terms, err := g.terms()
	if err != nil {
		return 0, 0, err
	}
	ended := map[Item]*term{}
	for item, t := range terms {
		ended[item], bytes = &term{Bytes: t.Bytes}, bytes+t.Bytes
	}
	return len(ended), bytes, g.commitTerms(g, ended)
}

// Tend puts the superseded metadata on this node's drives into the quarantine,
// deletes what of it is due, and renews the counts.
func (g *Guard) Tend() error {
	if g.Held() != nil {
		return g.review()
	}
	terms, err := g.terms()
	if err != nil {
		return err
	}
	arrived, gone := map[Item]int64{}, map[Item]*term{}
	for _, d := range g.cfg.Drives.Local() {
		sizes, err := supersededSizes(d, terms)
		if err != nil { // The probe deals with a drive that fails.
			continue
		}
		for item := range terms {
			_, isSegment := item.Segment()
			if _, there := sizes[item]; item.Drive == d.ID() && !isSegment && !there {
				gone[item] = nil
			}
		}
		for item, size := range sizes {
			if _, known := terms[item]; !known {
				arrived[item] = size
			}
		}
	}
	for item, t := range terms {
		d := g.cfg.Drives.Drive(item.Drive)
		if _, isSegment := item.Segment(); isSegment || !g.due(item, t) || d != nil && d.Remote() {
			continue
		}
		if d != nil {
			if err := g.purge(d, item); err != nil {
				return err
			}
		}
		gone[item] = nil
	}
	return errors.Join(g.commitTerms(g, gone), g.Keep(g, arrived), g.review())
}

func (g *Guard) purge(d *drive.Drive, item Item) error {
	permit, err := g.Permit(g)
	if err != nil {
		return err
	}
	g.cfg.Logger.Info("superseded metadata leaves the quarantine", "drive", d.Dir(), "name", item.name)
	return permit.purge(d, item.name)
}

// supersededSizes lists a drive's superseded metadata, and measures what is not yet known.
func supersededSizes(d *drive.Drive, known map[Item]term) (map[Item]int64, error) {
	result := make(chan map[Item]int64, 1)
	err := d.InFolder(func(files disk.FS) error {
		names, err := files.List(drive.SupersededName)
		sizes := map[Item]int64{}
		for _, name := range names {
			item := Item{d.ID(), drive.SupersededName + "/" + name}
			t, ok := known[item]
			if sizes[item] = t.Bytes; !ok {
				sizes[item] = treeBytes(files, item.name)
			}
		}
		if result <- sizes; errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return <-result, nil
}

// treeBytes counts what it can read.
func treeBytes(fsys disk.FS, path string) (bytes int64) {
	if names, err := fsys.List(path); err == nil {
		for _, name := range names {
			bytes += treeBytes(fsys, filepath.Join(path, name))
		}
		return bytes
	}
	file, err := fsys.Open(path, disk.ReadOnly)
	if err != nil {
		return 0
	}
	defer func() { _ = file.Close() }()
	info, _ := file.Stat()
	return info.AllocatedBytes
}
