package drive

import (
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// idleProbes is for how many probes a segment may go unread before it is closed.
const idleProbes = 10

// openSegmentLimit is how many segments each drive may keep open for reading.
// Together they take at most an eighth of the process's descriptors.
func openSegmentLimit(drives int) int {
	const fewest, most = 2, 512
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return fewest
	}
	return int(max(fewest, min(most, limit.Cur/8/uint64(drives))))
}

// reader keeps a drive's segments open for reading.
type reader struct {
	service *service
	// errors counts the reads that have failed in a row.
	errors atomic.Int32
	probes atomic.Int64

	mu     sync.RWMutex
	files  map[readKey]*openFile
	closed bool
}

type readKey struct {
	segment SegmentID
	direct  bool
}

type openFile struct {
	disk.File
	// usedAt is the count of probes when it was last looked up.
	usedAt atomic.Int64
}

func (rd *reader) lookup(key readKey) *openFile {
	rd.mu.RLock()
	defer rd.mu.RUnlock()
	f, now := rd.files[key], rd.probes.Load()
	if f != nil && f.usedAt.Load() != now {
		f.usedAt.Store(now)
	}
	return f
}

func (rd *reader) open(key readKey) (*openFile, error) {
	if f := rd.lookup(key); f != nil {
		return f, nil
	}
	flags := disk.ReadOnly
	if key.direct {
		flags |= disk.Direct
	}
	opened, err := rd.service.files.Open(key.segment.path(), flags)
	if err != nil {
		return nil, err
	}
	kept, surplus := rd.keep(key, &openFile{File: opened})
	if surplus != nil {
		_ = surplus.Close()
	}
	if kept == nil {
		return nil, ErrOffline
	}
	return kept, nil
}

// keep caches a file. It returns the file to use, and one to close.
func (rd *reader) keep(key readKey, f *openFile) (kept, surplus *openFile) {
	rd.mu.Lock()
	defer rd.mu.Unlock()
	if earlier := rd.files[key]; earlier != nil || rd.closed {
		return earlier, f
	}
	if rd.files == nil {
		rd.files = map[readKey]*openFile{}
	}
	if len(rd.files) >= rd.service.drive.cfg.maxOpenSegments {
		for victim, file := range rd.files { // Map order picks one at random.
			delete(rd.files, victim)
			surplus = file
			break
		}
	}
	f.usedAt.Store(rd.probes.Load())
	rd.files[key] = f
	return f, surplus
}

// closeIf closes the files that match. Reads that still use one open it again.
func (rd *reader) closeIf(match func(readKey, *openFile) bool) {
	var closing []*openFile
	rd.mu.Lock()
	for key, f := range rd.files {
		if match(key, f) {
			delete(rd.files, key)
			closing = append(closing, f)
		}
	}
	rd.mu.Unlock()
	for _, f := range closing {
		_ = f.Close()
	}
}

// forget closes a segment, whose space the file system keeps while it is open.
func (rd *reader) forget(id SegmentID) {
	rd.closeIf(func(key readKey, _ *openFile) bool { return key.segment == id })
}

// closeIdle is called at each probe.
func (rd *reader) closeIdle() {
	now := rd.probes.Add(1)
	rd.closeIf(func(_ readKey, f *openFile) bool { return now-f.usedAt.Load() > idleProbes })
}

func (rd *reader) closeAll() {
	rd.mu.Lock()
	rd.closed = true
	rd.mu.Unlock()
	rd.closeIf(func(readKey, *openFile) bool { return true })
}
