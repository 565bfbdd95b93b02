package drive

import (
	"sync"
	"sync/atomic"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// guests is the segments of a local drive that other nodes are writing.
type guests struct {
	mu     sync.Mutex
	open   map[SegmentID]*guest
	closed bool
}

type guest struct {
	file      disk.File
	sizeBytes int64
	syncing   sync.Mutex
	unsynced  atomic.Bool

	// The lock of the guests guards the rest. A dismissed guest is closed by its
	// last user.
	users, idleProbes int
	dismissed         bool
}

// keep returns the open segment, or else the offered one, until leave.
func (gs *guests) keep(id SegmentID, offered *guest) *guest {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.open[id]
	if g == nil {
		if g = offered; g == nil {
			return nil
		}
		if gs.open == nil {
			gs.open = map[SegmentID]*guest{}
		}
		if g.dismissed = gs.closed; !gs.closed {
			gs.open[id] = g
		}
	}
	g.users++
	g.idleProbes = 0
	return g
}

func (gs *guests) leave(g *guest) {
	gs.mu.Lock()
	g.users--
	last := g.dismissed && g.users == 0
	gs.mu.Unlock()
	if last {
		_ = g.file.Close()
	}
}

// closeIf calls match with the lock held.
func (gs *guests) closeIf(match func(SegmentID, *guest) bool) {
	var closing []*guest
	gs.mu.Lock()
	for id, g := range gs.open {
		if match(id, g) {
			delete(gs.open, id)
			g.dismissed = true
			g.users++
			closing = append(closing, g)
		}
	}
	gs.mu.Unlock()
	for _, g := range closing {
		gs.leave(g)
	}
}

func (gs *guests) closeAll() {
	gs.mu.Lock()
	gs.closed = true
	gs.mu.Unlock()
	gs.closeIf(func(SegmentID, *guest) bool { return true })
}
