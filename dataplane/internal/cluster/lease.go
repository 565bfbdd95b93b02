package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

const (
	// vacancy is how long a free lease is left to the node that should have it.
	vacancy = 3 * Interval
	// spreadAfter is how long the nodes must be steady before a lease is handed to
	// that node, since a handover interrupts the work.
	spreadAfter = time.Minute
)

// Work runs until ctx ends. Commits through fenced fail once its right to run has ended.
type Work func(ctx context.Context, fenced meta.Store)

// job is work that one node does, or without a name every node.
type job struct {
	name string
	work Work
	// freeFor is how long the lease has had no holder.
	freeFor time.Duration
	run     *run
}

// run is one call of a job's work.
type run struct {
	// term is the lease's, or the ID of the session.
	term   uuid.UUID
	cancel context.CancelFunc
	// watchdog cancels it when rounds fail or hang.
	watchdog *time.Timer
	ended    chan struct{}
}

func (j *job) stop() {
	if j.run != nil {
		j.run.watchdog.Stop()
		j.run.cancel()
	}
}

// idle reports whether no call of the work is left.
func (j *job) idle() bool {
	if j.run != nil {
		select {
		case <-j.run.ended:
			j.stop()
			j.run = nil
		default:
		}
	}
	return j.run == nil
}

// Lead has work run whenever this node holds the named lease. Every node must
// name the same leases in the same order. Calls of one work never overlap.
func (m *Member) Lead(name string, work Work) {
	m.turn.Lock()
	defer m.turn.Unlock()
	m.jobs = append(m.jobs, &job{name: name, work: work})
}

// Attend has work run whenever this node has a session.
func (m *Member) Attend(work Work) { m.Lead("", work) }

// CutOff reports whether a node that lacks these connections is on the smaller side
// of the running nodes. Of two halves, that with the lowest ID counts as the larger.
func (v *View) CutOff(node uuid.UUID, unreachable []uuid.UUID) bool {
	running := v.running()
	beyond := slices.DeleteFunc(slices.Clone(running), func(id uuid.UUID) bool { return !slices.Contains(unreachable, id) })
	within := len(running) - len(beyond)
	if v.Sessions[node] == nil {
		within++
	}
	return len(beyond) > within || len(beyond) == within && beyond[0] == running[0]
}

// bestConnected returns the running nodes with the fewest broken links. Either end may report one.
// A read-only node can do no job but to survey, so it ranks below all the others.
func (v *View) bestConnected() (best []uuid.UUID) {
	running, fewest := v.running(), 2*MaxNodes
	for _, a := range running {
		broken := 0
		if v.Beats[a].ReadOnly {
			broken = MaxNodes
		}
		for _, b := range running {
			if slices.Contains(v.Beats[a].Unreachable, b) || slices.Contains(v.Beats[b].Unreachable, a) {
				broken++
			}
		}
		if v.CutOff(a, v.Beats[a].Unreachable) || broken > fewest {
			continue
		}
		if broken < fewest {
			best, fewest = nil, broken
		}
		best = append(best, a)
	}
	return best
}

func (m *Member) settleLeases(v *View, step time.Duration) (err error) {
	fittest := v.bestConnected()
	if m.steadyFor += step; !slices.Equal(fittest, m.fittest) {
		m.fittest, m.steadyFor = fittest, 0
	}
	session := m.session(v)
	for i, j := range m.jobs {
		switch {
		case session == nil:
			j.stop()
		case j.name == "":
			m.keepRunning(j, session.ID, session.Condition())
		default:
			preferred := len(fittest) > 0 && fittest[i%len(fittest)] == m.id
			if failure := m.settleLease(j, v.leases[j.name], session, preferred, step); !errors.Is(failure, meta.ErrConflict) {
				err = errors.Join(err, failure)
			}
		}
	}
	return err
}

func (m *Member) settleLease(j *job, l *lease, session *Session, preferred bool, step time.Duration) (err error) {
	leaseKey, own := key(leaseKind, j.name), session.Condition()
	fit := m.cutOffFor == 0 && slices.Contains(m.fittest, m.id)
	if j.freeFor += step; l != nil {
		j.freeFor = 0
	}
	switch {
	case l == nil && fit && (preferred || j.freeFor > vacancy):
		l = &lease{Node: m.id, Term: uuid.New()}
		if l.record, err = json.Marshal(l); err != nil {
			return err
		}
		// It also rewrites the heartbeat, so that whoever ends the session has seen this lease.
		err = attempt(m.cfg.Store, func(tx *meta.Txn) error {
			tx.Expect(own.Key, own.Value)
			tx.Expect(leaseKey, nil)
			tx.Put(leaseKey, l.record)
			return m.touchBeat(tx)
		})
		if err != nil {
			j.stop()
			return err
		}
	case l == nil || l.Node != m.id:
		j.stop()
		return nil
	case m.cutOffFor > 0 || !fit && m.steadyFor > Lifetime || !preferred && m.steadyFor > spreadAfter:
		j.stop()
		return attempt(m.cfg.Store, func(tx *meta.Txn) error {
			tx.Expect(leaseKey, l.record)
			tx.Delete(leaseKey)
			return nil
		})
	}
	m.keepRunning(j, l.Term, own, meta.Condition{Kind: meta.Equals, Key: leaseKey, Value: l.record})
	return nil
}

func (m *Member) touchBeat(tx *meta.Txn) error {
	var beat Beat
	beatKey := key(beatKind, m.id.String())
	record, err := tx.Get(beatKey)
	if errors.Is(err, meta.ErrNotFound) {
		return meta.ErrConflict
	} else if err != nil {
		return err
	}
	err = json.Unmarshal(record, &beat)
	beat.Count++
	return errors.Join(err, put(tx, beatKey, beat))
}

// keepRunning prolongs a job's run under a term, or begins one once the last has ended.
func (m *Member) keepRunning(j *job, term uuid.UUID, conditions ...meta.Condition) {
	switch {
	case j.idle():
		ctx, cancel := context.WithCancel(context.Background())
		r := &run{term: term, cancel: cancel, watchdog: time.AfterFunc(Lifetime, cancel), ended: make(chan struct{})}
		j.run = r
		m.working.Go(func() {
			defer close(r.ended)
			j.work(ctx, &fencedStore{m.cfg.Store, conditions, cancel})
		})
	case j.run.term == term:
		j.run.watchdog.Reset(Lifetime)
	default:
		j.stop()
	}
}
