package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

const (
	// Interval is the time between heartbeats.
	Interval = 500 * time.Millisecond
	// Lifetime is how long a session outlasts its last heartbeat.
	Lifetime = 5 * time.Second
	// maxStep is the most that one round counts towards any wait, so that a node
	// which was paused itself does not take the others for silent.
	maxStep = 2 * Interval
)

// Config is what a Member is made from. Every field is required.
type Config struct {
	Store meta.Store
	// Self returns the node's ID, address, host and drives as they are now.
	Self func() Node
	// Reaches reports whether there is a connection to another node.
	Reaches func(node uuid.UUID) bool
	// OnView is given each view that a round has read, with this node's session in it or nil.
	OnView func(*View, *Session)
	// ReadOnly leaves the leases to the other nodes, while any of them is fit to lead.
	ReadOnly bool
	// Now need only be monotonic.
	Now    func() time.Time
	Sleep  func(time.Duration)
	Logger *slog.Logger
}

// Member is a process's part in a cluster.
type Member struct {
	cfg         Config
	id, process uuid.UUID
	latest      atomic.Pointer[standing]
	// behind is set if the last round found that the database had lost commits.
	behind atomic.Bool

	// turn is held for a round, and guards the rest.
	turn      sync.Mutex
	lastRound time.Time
	watches   map[uuid.UUID]*watch
	// grace is how much longer no silence counts.
	grace time.Duration
	// cutOffFor is how long the node has reached no majority of the running nodes.
	cutOffFor time.Duration
	// steadyFor is how long the fittest nodes have been those in fittest.
	fittest   []uuid.UUID
	steadyFor time.Duration
	jobs      []*job
	working   sync.WaitGroup
}

// standing is the outcome of the last round that succeeded.
type standing struct {
	view *View
	// fault says why the node has no session.
	fault error
	at    time.Time
}

// watch is how long another node's heartbeat has been seen to stand still.
type watch struct {
	session   uuid.UUID
	count     int64
	silentFor time.Duration
}

var (
	// ErrCutOff reports a node that is on the smaller side of a partition.
	ErrCutOff = errors.New("the node reaches no majority of the running nodes")
	errTwin   = errors.New("another process is running as this node; are its drives a copy?")
	// errBehind names no host, since anyone may ask whether a node is ready.
	errBehind = fmt.Errorf("%w; bring back the newer database, or if it is gone for good, "+
		"restart every node and then run 'penstock admin metadata confirm'", meta.ErrBehind)
	errEnded = errors.New("the node's session has ended")
)

// Join makes the node a member, and begins its session. Rounds must follow, by Run.
func Join(cfg Config) (*Member, error) {
	self := cfg.Self()
	m := &Member{cfg: cfg, id: self.ID, process: uuid.New(), watches: map[uuid.UUID]*watch{}}
	if err := Register(cfg.Store, self); err != nil {
		return nil, err
	}
	v, err := Read(cfg.Store)
	if err != nil {
		return nil, err
	}
	// This process has locked the folders, so an earlier one in the same place is dead.
	if was := v.Node(m.id); was.Host == self.Host && was.Address == self.Address && sharesFolder(was.Drives, self.Drives) {
		if err := endSessions(cfg.Store, v, m.id); err != nil && !errors.Is(err, meta.ErrConflict) {
			return nil, err
		}
	}
	if err := endSilent(cfg.Store, func(id uuid.UUID) bool { return id == m.id }, cfg.Sleep); errors.Is(err, ErrRunning) {
		return nil, errTwin
	} else if err != nil {
		return nil, err
	}
	m.lastRound = cfg.Now()
	if err := m.Round(); err != nil {
		return nil, err
	}
	return m, m.Fault()
}

func sharesFolder(a, b []Drive) bool {
	return slices.ContainsFunc(a, func(d Drive) bool { return d.Dir != "" && slices.Contains(b, d) })
}

// View returns the cluster as of the last round.
func (m *Member) View() *View { return m.latest.Load().view }

// Fault says why the node cannot take part now, or returns nil.
func (m *Member) Fault() error {
	if m.behind.Load() {
		return errBehind
	}
	s := m.latest.Load()
	if m.cfg.Now().Sub(s.at) > Lifetime {
		return errors.New("the metadata database cannot be reached")
	}
	return s.fault
}

// Run makes rounds until ctx ends.
func (m *Member) Run(ctx context.Context) {
	ticker := time.NewTicker(Interval)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := m.Round()
		if err != nil && !failing {
			m.cfg.Logger.Warn("the heartbeat failed, and will be tried again", "error", err)
		}
		failing = err != nil
	}
}

// Round beats once, reads the cluster, ends silent sessions and settles the leases.
func (m *Member) Round() error {
	m.turn.Lock()
	defer m.turn.Unlock()
	now := m.cfg.Now()
	step := min(now.Sub(m.lastRound), maxStep)
	m.lastRound = now
	err := m.round(step)
	m.behind.Store(errors.Is(err, meta.ErrBehind))
	if err != nil {
		// The others have probably lost the database too, and may find it again later.
		m.grace = Lifetime
	}
	return err
}

func (m *Member) round(step time.Duration) error {
	v, err := Read(m.cfg.Store)
	if err != nil {
		return err
	}
	unreachable := slices.DeleteFunc(v.running(), func(id uuid.UUID) bool { return id == m.id || m.cfg.Reaches(id) })
	if m.cutOffFor += step; !v.CutOff(m.id, unreachable) {
		m.cutOffFor = 0
	}
	had := m.session(v)
	if err := m.beat(v, unreachable); err != nil && !errors.Is(err, meta.ErrConflict) {
		return err
	} else if err != nil || had == nil || m.resigns() {
		if v, err = Read(m.cfg.Store); err != nil {
			return err
		}
	}
	m.publish(v)
	return errors.Join(m.expire(v, step), m.settleLeases(v, step))
}

// session returns this process's, or nil.
func (m *Member) session(v *View) *Session {
	if s := v.Sessions[m.id]; s != nil && s.Process == m.process {
		return s
	}
	return nil
}

// resigns reports whether the node has been cut off for so long that its session
// only keeps the others from giving space back. Nodes that merely died have lost
// their sessions by then, and no longer count.
func (m *Member) resigns() bool { return m.cutOffFor >= 2*Lifetime }

// beat begins, prolongs or ends the session, and keeps the node's record current.
func (m *Member) beat(v *View, unreachable []uuid.UUID) error {
	session, stored := m.session(v), v.Node(m.id)
	switch {
	case stored == nil || stored.Removed || session == nil && (v.Sessions[m.id] != nil || m.resigns()):
		return nil
	case m.resigns():
		return endSessions(m.cfg.Store, v, m.id)
	}
	beat, self := Beat{Unreachable: unreachable, ReadOnly: m.cfg.ReadOnly}, m.cfg.Self()
	return attempt(m.cfg.Store, func(tx *meta.Txn) (err error) {
		sessionKey := key(sessionKind, m.id.String())
		if session == nil {
			tx.Expect(sessionKey, nil)
			err = put(tx, sessionKey, Session{ID: uuid.New(), Process: m.process})
		} else {
			tx.Expect(sessionKey, session.record)
			beat.Count = v.Beats[m.id].Count + 1
		}
		if session == nil || !slices.Equal(stored.Drives, self.Drives) {
			err = errors.Join(err, editNode(tx, m.id, func(n *Node) { n.Address, n.Host, n.Drives = self.Address, self.Host, self.Drives }))
		}
		return errors.Join(err, put(tx, key(beatKind, m.id.String()), beat))
	})
}

func (m *Member) publish(v *View) {
	next := &standing{view: v, at: m.cfg.Now()}
	switch n := v.Node(m.id); {
	case m.session(v) != nil:
	case n == nil || n.Removed:
		next.fault = ErrRemoved
	case v.Sessions[m.id] != nil:
		next.fault = errTwin
	case m.resigns():
		next.fault = ErrCutOff
	default:
		next.fault = errEnded
	}
	m.cfg.OnView(v, m.session(v))
	if was := m.latest.Swap(next); was != nil && next.fault != nil && !errors.Is(was.fault, next.fault) {
		m.cfg.Logger.Error("the node has left the cluster", "cause", next.fault)
	}
}

// expire ends the sessions whose heartbeats have stood still for a lifetime.
func (m *Member) expire(v *View, step time.Duration) (err error) {
	if m.grace > 0 {
		m.grace, m.watches = m.grace-step, nil
		return nil
	}
	watches := map[uuid.UUID]*watch{}
	for id, s := range v.Sessions {
		if s.Process == m.process {
			continue
		}
		w := m.watches[id]
		if w != nil && w.session == s.ID && w.count == v.Beats[id].Count {
			w.silentFor += step
		} else {
			w = &watch{session: s.ID, count: v.Beats[id].Count}
		}
		if watches[id] = w; w.silentFor < Lifetime {
			continue
		}
		if failure := endSessions(m.cfg.Store, v, id); failure == nil {
			m.cfg.Logger.Warn("a node has stopped beating, and its session is ended", "node", id)
		} else if !errors.Is(failure, meta.ErrConflict) {
			err = fmt.Errorf("ending a session: %w", failure)
		}
	}
	m.watches = watches
	return err
}

// StopJobs ends the jobs for good, and waits for them. The session goes on.
func (m *Member) StopJobs() {
	m.turn.Lock()
	for _, j := range m.jobs {
		j.stop()
	}
	m.jobs = nil
	m.turn.Unlock()
	m.working.Wait()
}

// Leave stops the jobs, and gives up the session and the leases. Run must have returned.
func (m *Member) Leave() error {
	m.StopJobs()
	return meta.Update(m.cfg.Store, func(tx *meta.Txn) error {
		v, err := Read(m.cfg.Store)
		if err == nil && m.session(v) != nil {
			v.end(tx, m.id)
		}
		return err
	})
}
