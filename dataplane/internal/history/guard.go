package history

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/meta"
)

// ErrNothingToConfirm reports a store that no confirmation would change.
var ErrNothingToConfirm = errors.New("the metadata is current, and no restore is waiting to be confirmed")

// Config is what a Guard is made from.
type Config struct {
	Store  meta.Store
	Drives *drive.Set
	// ReadOnly holds the store, and lets clients read it whatever its history.
	ReadOnly bool
	// Exempt, if set, begins the keys that are written even while the store is held.
	Exempt []byte
	Now    func() time.Time
	Random io.Reader
	Logger *slog.Logger
}

// Guard is a node's metadata store, which takes commits only while the node's
// drives agree that it is current. It is safe for concurrent use.
type Guard struct {
	meta.Store
	cfg       Config
	node      uuid.UUID
	ownPrefix []byte

	hold atomic.Pointer[hold]
	// written is set by each commit, and cleared by the mark that follows it.
	written    atomic.Bool
	quarantine atomic.Pointer[summary]

	// turn is held from reading the history to noting the next mark.
	turn sync.Mutex
	// reviewing orders the readings of the quarantine.
	reviewing sync.Mutex

	// mu guards the rest, and is never held during I/O.
	mu sync.Mutex
	// past is as last read, with this run's marks since.
	past *past
	// marks has every drive that has been in service. It is replaced, never modified.
	marks Marks
	// last is this run's latest mark that is known to be committed.
	last mark
	// changed is closed and replaced when a hold begins or ends.
	changed chan struct{}
}

// Open compares the metadata with the drives, and holds the store or begins a run.
// From then on a drive enters service only if its mark fits the history.
func Open(cfg Config) (*Guard, error) {
	g := &Guard{Store: cfg.Store, cfg: cfg, node: cfg.Drives.Node(), ownPrefix: stateKey(), changed: make(chan struct{})}
	var err error
	if g.marks, err = ReadMarks(cfg.Drives.Present()); err != nil {
		return nil, err
	}
	if err := g.look(); err != nil {
		return nil, fmt.Errorf("reading the store's history: %w", err)
	}
	cfg.Drives.SetAdmission(g.admit)
	// A store that takes no commits for now still serves reads. The next step tries again.
	if err := g.advance(g.Store); err != nil && !errors.Is(err, ErrHeld) {
		g.written.Store(true)
		cfg.Logger.Warn("the history cannot be marked yet", "error", err)
	}
	_ = g.review() // The next step reports a failure.
	return g, nil
}

func (g *Guard) clustered() bool { return g.node != uuid.Nil }

func (g *Guard) known() (*past, Marks, mark) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.past, g.marks, g.last
}

// Run marks the history and tends the quarantine at every interval, until ctx ends.
func (g *Guard) Run(ctx context.Context, interval time.Duration) {
	// A long quarantine is read less often, so that this takes a twentieth of the time at most.
	const restFactor = 20
	var running sync.WaitGroup
	defer running.Wait()
	for name, step := range map[string]func() (rest time.Duration, err error){
		"marking the history": func() (time.Duration, error) { return 0, g.Mark() },
		"tending the quarantine": func() (time.Duration, error) {
			began := time.Now()
			err := g.Tend()
			return min(restFactor*time.Since(began), time.Minute), err
		},
	} {
		running.Go(func() { g.repeat(ctx, name, interval, step) })
	}
}

func (g *Guard) repeat(ctx context.Context, name string, interval time.Duration, step func() (time.Duration, error)) {
	var rest time.Duration
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(interval, rest)):
		}
		var err error
		if rest, err = step(); err != nil && !failing && !errors.Is(err, ErrHeld) {
			g.cfg.Logger.Warn("background work failed, and will be tried again", "job", name, "error", err)
		}
		failing = err != nil
	}
}

// Mark brings the drives' marks up to date. An idle single node writes nothing. In a
// cluster it also finds out whether a hold has begun or ended, and always marks,
// since other nodes write to these drives.
func (g *Guard) Mark() error {
	g.turn.Lock()
	defer g.turn.Unlock()
	if g.clustered() {
		if err := g.look(); err != nil {
			return err
		}
	}
	if !g.written.Swap(false) && !g.clustered() {
		g.note()
		return nil
	}
	err := g.advance(g.Store)
	if err != nil {
		g.written.Store(true)
	}
	return err
}

// look reads the history, and begins or ends a hold. It needs the turn.
func (g *Guard) look() error {
	p, err := readPast(g.Store, g.node)
	if errors.Is(err, meta.ErrBehind) {
		g.setHold(&hold{reason: behindReason})
	}
	if err != nil {
		return err
	}
	g.mu.Lock()
	g.past = p
	marks, last := g.marks, g.last
	g.mu.Unlock()
	dissent := p.dissent(marks, g.node)
	ownObjection := p.Objection != nil && p.Objection.Node == g.node
	switch {
	case dissent != "" && !g.clustered():
		g.setHold(&hold{reason: dissent + "."})
	case dissent != "":
		dissent = fmt.Sprintf("The database is older than the drives. On node %.8s, %s.", g.node, dissent)
		g.setHold(&hold{reason: dissent + " " + objectionAdvice})
		if p.Objection == nil {
			incarnation, _ := marks.highest()
			g.object(p, &objection{g.node, incarnation, dissent})
		}
	case p.judge(last) == ahead: // No drive had taken this mark.
		g.setHold(&hold{reason: behindReason})
	case p.restored != nil:
		g.setHold(&hold{reason: restoredReason, reads: true, restored: true})
	case p.Objection != nil && !ownObjection:
		g.setHold(&hold{reason: p.Objection.Reason + " " + objectionAdvice})
	default:
		g.setHold(nil)
	}
	if dissent == "" && ownObjection {
		g.object(p, nil)
	}
	return nil
}

// object tells the other nodes to hold the store, or with nil that they need not.
// If that fails, the next look tries again.
func (g *Guard) object(p *past, o *objection) {
	_ = meta.Update(g.Store, func(tx *meta.Txn) error {
		return edit(tx, stateKey(), func(s *state) error {
			if s.Incarnation != p.Incarnation || s.Objection != nil && s.Objection.Node != g.node {
				return meta.ErrConflict
			}
			s.Objection = o
			return nil
		})
	})
}

// errRewound reports that the store has lost a mark since it was last looked at.
var errRewound = errors.New("the metadata has gone back in time")

// advance commits the next mark, and notes it on the drives. It needs the turn.
func (g *Guard) advance(through meta.Store) error {
	if err := g.Held(); err != nil {
		return err
	}
	p, marks, last := g.known()
	next := mark{node: g.node, incarnation: p.Incarnation, run: last.run, atMillis: g.cfg.Now().UnixMilli()}
	begins := last == mark{} || last.incarnation != p.Incarnation
	if begins {
		if err := binary.Read(g.cfg.Random, binary.LittleEndian, &next.run); err != nil {
			return err
		}
	}
	var committed line
	var rewound []string
	err := meta.Update(through, func(tx *meta.Txn) error {
		return edit(tx, lineKey(g.node), func(l *line) error {
			if i := l.find(last.run); !begins && (i < 0 || l.Runs[i].Last < last.number) {
				return errRewound
			}
			_, highest := marks.highest()
			next.number, l.AtMillis = max(l.last(), highest)+1, next.atMillis
			l.include(next)
			l.trim(marks)
			if !g.clustered() {
				rewound = l.noteDrives(marks, g.cfg.Drives)
			}
			committed = *l
			return nil
		})
	})
	if errors.Is(err, errRewound) || errors.Is(err, meta.ErrBehind) {
		return errors.Join(err, g.look())
	}
	if err != nil {
		return err
	}
	if len(rewound) > 0 {
		g.cfg.Logger.Warn("drives have been put back from an older copy, so all data will be scrubbed", "drives", someOf(rewound))
	}
	g.mu.Lock()
	g.last, g.past = next, p.with(g.node, &committed)
	g.mu.Unlock()
	g.note()
	return nil
}

// Confirm accepts the metadata as it is, and gives up every write that it lacks.
// The other nodes of a cluster follow at their next Mark.
func (g *Guard) Confirm() error {
	g.turn.Lock()
	defer g.turn.Unlock()
	if g.cfg.ReadOnly {
		return &hold{reason: "A node that was started with --read-only confirms nothing."}
	}
	if err := g.look(); err != nil {
		return err
	}
	if g.Held() == nil {
		return ErrNothingToConfirm
	}
	_, marks, _ := g.known()
	err := meta.Update(g.Store, func(tx *meta.Txn) error {
		tx.Delete(RestoredKey())
		return errors.Join(edit(tx, stateKey(), func(s *state) error {
			incarnation, _ := marks.highest()
			if s.Objection != nil {
				incarnation = max(incarnation, s.Objection.Incarnation)
			}
			*s = state{Incarnation: max(s.Incarnation, incarnation) + 1}
			return nil
		}), edit(tx, lineKey(g.node), func(l *line) error {
			// These drives vouch for the metadata from now on, even if a crash keeps the next mark from them.
			for _, w := range slices.DeleteFunc(slices.Clone(marks), func(w witness) bool { return w.mark == mark{} }) {
				l.include(w.mark)
			}
			return nil
		}))
	})
	if err != nil {
		return err
	}
	g.cfg.Logger.Warn("the operator has confirmed the metadata, and given up the writes that it lacks")
	if err := g.look(); err != nil {
		return err
	}
	return g.advance(g.Store)
}
