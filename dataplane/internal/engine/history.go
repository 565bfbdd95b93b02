package engine

import (
	"context"
	"errors"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// markTicks is how many ticks pass between two marks while writes go on.
const markTicks = 2

// guardedMirrors is a single node's metadata, whose commits pass the history's guard.
type guardedMirrors struct {
	*pebblestore.Store
	history *history.Guard
}

func (m guardedMirrors) Commit(b *meta.Batch) error { return m.history.Commit(b) }

func (e *Engine) openHistory(store meta.Store, exempt []byte) (err error) {
	cfg := e.cfg
	e.History, err = history.Open(history.Config{
		Store: store, Drives: e.Drives, ReadOnly: cfg.ReadOnly, Exempt: exempt, Now: cfg.Now, Random: cfg.Random, Logger: cfg.Logger,
	})
	return err
}

// WhileFree runs work in the background whenever the store is not held.
func (e *Engine) WhileFree(work func(context.Context)) {
	e.background.Go(func() { e.History.WhileFree(e.running, work) })
}

// whileFree is WhileFree for work under a lease.
func (c *Cluster) whileFree(work cluster.Work) cluster.Work {
	return func(ctx context.Context, fenced meta.Store) {
		c.e.History.WhileFree(ctx, func(ctx context.Context) { work(ctx, fenced) })
	}
}

var errNotServing = errors.New("the store is held; see 'penstock admin status'")

// Absence says why the node answers no client now, or returns nil. Anyone may read the reason.
func (e *Engine) Absence() error {
	if e.History.RefusesReads() {
		return errNotServing
	}
	if e.Cluster != nil {
		return e.Cluster.Absence()
	}
	return nil
}

// Confirm accepts restored or outdated metadata, and gives up the writes that it lacks.
func (e *Engine) Confirm() error {
	if err := e.History.Confirm(); err != nil {
		return err
	}
	if e.Cluster != nil {
		poll[nothing](e.Cluster, markCall)
	}
	return nil
}

// ConfirmNode is Confirm for a stopped single node.
func ConfirmNode(cfg Config) (err error) {
	set, err := cfg.openToRead()
	if err != nil {
		return err
	}
	found := cfg.inspect(set)
	set.Close()
	switch {
	case found.fault != nil:
		return found.refusal()
	case found.sound() && !found.Restored:
		return history.ErrNothingToConfirm
	}
	e := &Engine{cfg: cfg}
	defer func() { err = errors.Join(err, e.Close()) }()
	if err := e.openInspected(found); err != nil {
		return err
	}
	if err := e.openHistory(e.mirrored, nil); err != nil {
		return err
	}
	return e.Confirm()
}
