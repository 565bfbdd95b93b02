package ilm

import (
	"context"
	"slices"
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// In a cluster, each node works off the queues that its own requests fill, and one
// node leads: it makes the passes, when any node finds that one is due.

// RunQueues is Run without the passes.
func (s *Service) RunQueues(ctx context.Context, fenced meta.Store, paceFor func(context.Context) stripe.Pace) {
	s.run(ctx, shift{objects: s.cfg.Objects.Leased(fenced), meta: fenced}, paceFor, s.followQueue)
}

// Lead makes the passes, beginning with one at once, since the last leader may have left work.
func (s *Service) Lead(ctx context.Context, fenced meta.Store, paceFor func(context.Context) stripe.Pace) {
	s.leading.Store(true)
	defer s.leading.Store(false)
	s.StartPass()
	s.run(ctx, shift{objects: s.cfg.Objects.Leased(fenced), meta: fenced}, paceFor, s.passIfDue)
}

// Dues says, by cloud pool, by when a pass is needed.
type Dues map[string]time.Time

// TakeDues returns what this node has found due since the last call, for the leader.
func (s *Service) TakeDues() Dues {
	dues, never := Dues{}, time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)
	for name, l := range s.state.Load().lanes {
		l.locked(func() {
			if !s.leading.Load() && l.due.Before(never) {
				dues[name], l.due = l.due, never
			}
		})
	}
	return dues
}

// AddDues takes up another node's.
func (s *Service) AddDues(dues Dues) {
	for name, l := range s.state.Load().lanes {
		if at, ok := dues[name]; ok {
			l.dueAt(at)
		}
	}
}

// Work is one node's share of a cluster's Passes.
type Work struct {
	Leading bool
	Passes  []Pass
}

// Work returns this node's.
func (s *Service) Work() Work { return Work{s.leading.Load(), s.Passes()} }

// Combine returns the leader's passes, with the queues and totals of all nodes.
// While there is no leader, the pass that the next will make counts as requested.
func (s *Service) Combine(shares []Work) (passes []Pass) {
	for _, own := range s.Passes() {
		sum := Pass{CloudPool: own.CloudPool, Requested: !s.state.Load().idle()}
		for _, share := range shares {
			i := slices.IndexFunc(share.Passes, func(p Pass) bool { return p.CloudPool == sum.CloudPool })
			if i < 0 {
				continue
			}
			p := share.Passes[i]
			sum.Queued, sum.Deleted = sum.Queued+p.Queued, sum.Deleted+p.Deleted
			sum.Moved, sum.MovedBytes = sum.Moved+p.Moved, sum.MovedBytes+p.MovedBytes
			if share.Leading {
				sum.Requested, sum.Running, sum.EndedAt, sum.Judged, sum.Failed = p.Requested, p.Running, p.EndedAt, p.Judged, p.Failed
				sum.LastError = p.LastError
			}
		}
		passes = append(passes, sum)
	}
	return passes
}
