package history

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/penstock/penstock/meta"
)

// ErrHeld is what every hold wraps.
var ErrHeld = fmt.Errorf("%w: the store is held", meta.ErrUnavailable)

// hold is why nothing may be written or freed, in sentences for the operator.
type hold struct {
	reason string
	// reads says that clients may read all the same, because the operator asked
	// for this metadata and knows that it may be out of date.
	reads bool
	// restored is set for the hold of an unconfirmed restore.
	restored bool
}

func (h *hold) Error() string { return h.reason }
func (h *hold) Unwrap() error { return ErrHeld }

const (
	restoredReason = "The metadata was restored from a backup, so nothing is written, freed or expired. " +
		"If it is the right one, run 'penstock admin metadata confirm', which gives up what was written after the backup."
	readOnlyReason = "The node was started with --read-only, so nothing is written, freed or expired. Start it without that flag to write again."
	behindReason   = "The database lacks commits that it had acknowledged, so no request is served. Bring back the server that has them. " +
		"If it is gone for good, restart the nodes and then run 'penstock admin metadata confirm'."
	objectionAdvice = "Nothing is freed, and only a node that runs with --read-only serves requests. Start the nodes on the newer database, " +
		"or start that node without the drives that come from a copy. If the newer database is gone for good, or was only the copy's, " +
		"run 'penstock admin metadata confirm', which gives up the writes that this one lacks."
)

// Held returns nil, or an ErrHeld whose text says why, and what the operator can do.
// A nil Guard is never held.
func (g *Guard) Held() error {
	if g == nil {
		return nil
	}
	if h := g.hold.Load(); h != nil {
		return h
	}
	return nil
}

// RefusesReads reports whether the metadata is so doubtful that no client may be answered from it.
func (g *Guard) RefusesReads() bool {
	h := g.hold.Load()
	return h != nil && !h.reads
}

// Restored reports whether the metadata is that of an unconfirmed restore.
func (g *Guard) Restored() bool {
	h := g.hold.Load()
	return h != nil && h.restored
}

// setHold takes nil to end a hold.
func (g *Guard) setHold(h *hold) {
	if g.cfg.ReadOnly && h == nil {
		h = &hold{reason: readOnlyReason, reads: true}
	} else if g.cfg.ReadOnly {
		h = &hold{reason: readOnlyReason + " " + h.reason, reads: true, restored: h.restored}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	was := g.hold.Swap(h)
	g.cfg.Drives.Preserve(h != nil)
	switch {
	case h != nil && (was == nil || *was != *h):
		g.cfg.Logger.Error("the store is held", "reason", h.reason)
	case h == nil && was != nil:
		g.cfg.Logger.Info("the store is no longer held")
	}
	if (was == nil) != (h == nil) {
		close(g.changed)
		g.changed = make(chan struct{})
	}
}

// Commit is the store's, but fails while the store is held. Every write, move,
// expiry and delete ends in a commit, so this one check stops them all.
func (g *Guard) Commit(b *meta.Batch) error {
	if g.bookkeeping(b) {
		return g.Store.Commit(b)
	}
	if h := g.hold.Load(); h != nil {
		return h
	}
	err := g.Store.Commit(b)
	if !g.written.Load() { // Reading first lets busy cores share the cache line.
		g.written.Store(true)
	}
	return err
}

// bookkeeping reports whether a batch concerns only the history or a cluster's members.
func (g *Guard) bookkeeping(b *meta.Batch) bool {
	return len(b.Writes) > 0 && !slices.ContainsFunc(b.Writes, func(w meta.Write) bool {
		return !bytes.HasPrefix(w.Key, g.ownPrefix) && (g.cfg.Exempt == nil || !bytes.HasPrefix(w.Key, g.cfg.Exempt))
	})
}

// WhileFree runs work whenever the store is not held, until ctx ends. It is for
// work that acts outside the store before it commits, such as sending events.
func (g *Guard) WhileFree(ctx context.Context, work func(context.Context)) {
	for ctx.Err() == nil {
		g.mu.Lock()
		held, changed := g.hold.Load() != nil, g.changed
		g.mu.Unlock()
		period, cancel := context.WithCancel(ctx)
		go func() {
			defer cancel()
			select {
			case <-changed:
			case <-period.Done():
			}
		}()
		if !held {
			work(period)
		}
		<-period.Done()
	}
}
