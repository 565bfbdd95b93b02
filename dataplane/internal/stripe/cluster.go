package stripe

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/meta"
)

// Cluster is how a store learns what the stores of other nodes are using.
type Cluster interface {
	// AskOthers reads the live sessions from the metadata, with no cache, and has
	// each but its own run Store.Answer. It returns the answers that it got, and
	// an error if any is missing.
	AskOthers(question []byte) (answers [][]byte, err error)
}

// session is the time for which other nodes respect this one's holds.
type session struct{ fence func(*meta.Txn) }

var errNoSession = fmt.Errorf("%w: the node has not joined its cluster yet", ErrUnavailable)

// SetSession is called once a new session's record is committed. fence makes a
// commit depend on that session, and is applied to each that names its shards.
func (s *Store) SetSession(fence func(*meta.Txn)) {
	// Segments from before may have been swept, so none may serve the new session.
	s.drives.Seal()
	s.session.Store(&session{fence})
}

// currentSession must be called before reserving. It is nil on a single node.
func (s *Store) currentSession() (*session, error) {
	current := s.session.Load()
	if current == nil && s.cluster != nil {
		return nil, errNoSession
	}
	return current, nil
}

func (n *session) stage(tx *meta.Txn) {
	if n != nil {
		n.fence(tx)
	}
}

// Leased returns the same store, using the metadata through a lease. Only the
// original is closed.
func (s *Store) Leased(through meta.Store) *Store { return &Store{meta: through, state: s.state} }

// question asks for one or more parts of an answer.
type question struct {
	Holds bool            `json:"holds,omitempty"`
	Pins  []meta.ExtentID `json:"pins,omitempty"`
	News  bool            `json:"news,omitempty"`
}

type answer struct {
	// Holds is the segments to which writes may yet be recorded. Commits that
	// name any other have taken effect, or never will.
	Holds map[uuid.UUID][]drive.SegmentID `json:"holds,omitempty"`
	// Writer comes with Holds.
	Writer drive.Writer    `json:"writer,omitempty"`
	Pinned []meta.ExtentID `json:"pinned,omitempty"`
	News   news            `json:"news,omitzero"`
}

// news is what wakes background work. Drops and DegradedWrites count from the
// start of a Run; GarbageBytes is handed over, and a sweep finds it even if lost.
type news struct {
	Run            [8]byte `json:"run"`
	Drops          int64   `json:"drops"`
	DegradedWrites int64   `json:"degraded_writes"`
	GarbageBytes   int64   `json:"garbage_bytes"`
}

// Answer answers what another node's store asked through its Cluster.
func (s *Store) Answer(encoded []byte) ([]byte, error) {
	var q question
	if err := json.Unmarshal(encoded, &q); err != nil {
		return nil, fmt.Errorf("reading another node's question: %w", err)
	}
	var a answer
	if q.Holds {
		a.Holds, a.Writer = s.drives.Holds(), s.drives.Writer()
		if err := s.Barrier(); err != nil {
			return nil, err
		}
	}
	a.Pinned = slices.DeleteFunc(q.Pins, func(id meta.ExtentID) bool { return s.pins.add(id, 0) == 0 })
	if q.News {
		a.News = news{s.idPrefix, s.drops.Load(), s.degradedWrites.Load(), s.GarbageBytes()}
		s.garbageBytes.Add(-a.News.GarbageBytes)
	}
	return json.Marshal(a)
}

// ask returns the answers that there are, even with an error.
func (s *Store) ask(q question) (answers []answer, err error) {
	if s.cluster == nil {
		return nil, nil
	}
	encoded, err := json.Marshal(q)
	if err != nil {
		return nil, err
	}
	replies, err := s.cluster.AskOthers(encoded)
	for _, reply := range replies {
		var a answer
		if bad := json.Unmarshal(reply, &a); bad != nil {
			err = errors.Join(err, bad)
		} else {
			answers = append(answers, a)
		}
	}
	if err != nil {
		err = fmt.Errorf("asking the other nodes: %w", err)
	}
	return answers, err
}

// heldElsewhere returns the segments that other nodes hold, and the processes that those are.
func (s *Store) heldElsewhere() (held []segmentKey, writers []drive.Writer, err error) {
	answers, err := s.ask(question{Holds: true})
	for _, a := range answers {
		writers = append(writers, a.Writer)
		for id, segments := range a.Holds {
			for _, segment := range segments {
				held = append(held, segmentKey{id, segment})
			}
		}
	}
	return held, writers, err
}

// pinnedElsewhere must be called after the extents were seen to be freed. A
// reader pins before it looks, so one that pins later finds them gone.
func (s *Store) pinnedElsewhere(extents []*extent) (map[meta.ExtentID]bool, error) {
	var q question
	for _, e := range extents {
		q.Pins = append(q.Pins, e.id)
	}
	answers, err := s.ask(q)
	pinned := map[meta.ExtentID]bool{}
	for _, a := range answers {
		for _, id := range a.Pinned {
			pinned[id] = true
		}
	}
	return pinned, err
}

// Quiet reports whether no write to a draining drive can still be recorded, by
// any node. If a Survey that begins afterwards finds nothing on it, it may retire.
func (s *Store) Quiet(id uuid.UUID) (bool, error) {
	if d := s.drives.Drive(id); d == nil || d.Busy() {
		return false, nil
	}
	held, _, err := s.heldElsewhere()
	if err != nil || slices.ContainsFunc(held, func(key segmentKey) bool { return key.drive == id }) {
		return false, err
	}
	err = s.Barrier()
	return err == nil, err
}

// hearsay is what Gather has learnt of other nodes.
type hearsay struct {
	mu                    sync.Mutex
	last                  map[[8]byte]news
	drops, degradedWrites int64
}

func (h *hearsay) counts() (drops, degradedWrites int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.drops, h.degradedWrites
}

// Gather adds other nodes' news to Drops, GarbageBytes and DegradedWrites. The
// node that does the background work calls it at every tick.
func (s *Store) Gather() error {
	answers, err := s.ask(question{News: true})
	h := &s.hearsay
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.last
	if err == nil || before == nil { // Runs that have ended are forgotten.
		h.last = map[[8]byte]news{}
	}
	for _, a := range answers {
		n, was := a.News, before[a.News.Run]
		h.drops += max(0, n.Drops-was.Drops)
		h.degradedWrites += max(0, n.DegradedWrites-was.DegradedWrites)
		s.garbageBytes.Add(n.GarbageBytes)
		h.last[n.Run] = n
	}
	return err
}
