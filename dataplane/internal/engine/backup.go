package engine

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/dataplane/internal/upkeep"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// originKey holds a single node's deployment, by which a restore knows its backups from others.
func originKey() []byte { return meta.NodeKey("origin") }

// Backup returns a function that writes all the metadata as it is at one moment.
func (e *Engine) Backup() (func(io.Writer) error, error) {
	var from meta.Exporter = e.mirrored
	if e.Cluster != nil {
		from = e.Cluster.Store
	} else if err := e.noteOrigin(); err != nil {
		return nil, err
	}
	return func(w io.Writer) error { _, err := dump.Write(w, from); return err }, nil
}

func (e *Engine) noteOrigin() error {
	return meta.Update(e.Meta, func(tx *meta.Txn) error {
		if _, err := tx.Get(originKey()); !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		tx.Frees()
		tx.Put(originKey(), []byte(e.Drives.Deployment().String()))
		return nil
	})
}

// provenance is an empty store that keeps, of all that is loaded into it, only whose it is.
type provenance struct {
	meta.Store
	origin    string
	clustered bool
}

func (*provenance) Get(_, _ []byte) ([]byte, error) { return nil, meta.ErrNotFound }

func (*provenance) Export(func(_, _ []byte) error, func([]byte, meta.Counters) error) error {
	return nil
}

func (p *provenance) Commit(b *meta.Batch) error {
	origin, deployment := originKey(), cluster.DeploymentKey()
	for _, w := range b.Writes {
		if p.clustered = p.clustered || bytes.Equal(w.Key, deployment); bytes.Equal(w.Key, origin) {
			p.origin = string(w.Value)
		}
	}
	return nil
}

// examine verifies a backup, and leaves it at its start.
func examine(backup io.ReadSeeker) (p provenance, err error) {
	if _, err = dump.Restore(&p, backup); err == nil {
		_, err = backup.Seek(0, io.SeekStart)
	}
	return p, err
}

// restoring leaves out the sessions and leases of a backup, and marks the store as
// restored in the commit that ends the load.
type restoring struct{ meta.Exporter }

func (r restoring) Commit(b *meta.Batch) error {
	edited := *b
	edited.Writes = slices.DeleteFunc(slices.Clone(b.Writes), func(w meta.Write) bool { return !w.Delete && cluster.Transient(w.Key) })
	if slices.ContainsFunc(b.Writes, func(w meta.Write) bool { return w.Delete && string(w.Key) == meta.RestoreKey }) {
		edited.Writes = append(edited.Writes, meta.Write{Key: upkeep.RestoredKey(), Value: []byte("unconfirmed")})
	}
	return r.Exporter.Commit(&edited)
}

// RestoreCluster loads a cluster's backup into an empty store.
func RestoreCluster(to meta.Exporter, backup io.ReadSeeker) (dump.Totals, error) {
	p, err := examine(backup)
	if err != nil {
		return dump.Totals{}, err
	}
	if !p.clustered {
		return dump.Totals{}, errors.New("this is a single node's backup; restore it onto that node's drives, and then migrate")
	}
	return dump.Restore(restoring{to}, backup)
}

// stopped opens the drives of a single node that has been started before, and runs act.
func stopped(cfg Config, act func(*Engine) error) (err error) {
	e := &Engine{cfg: cfg}
	probe := cfg.drives()
	probe.ReadOnly = true // Or blank folders would become a store.
	found, err := drive.Open(probe, cfg.Dirs, cfg.Scheme)
	if err != nil {
		return err
	}
	found.Close()
	if e.Drives, err = drive.Open(cfg.drives(), cfg.Dirs, cfg.Scheme); err != nil {
		return err
	}
	return errors.Join(act(e), e.Close())
}

// RestoreNode loads a backup into the drives of the stopped single node that made
// it. Without replace, it refuses if they hold metadata.
func RestoreNode(cfg Config, backup io.ReadSeeker, replace bool) (totals dump.Totals, err error) {
	p, err := examine(backup)
	if err != nil {
		return totals, err
	}
	if p.clustered {
		return totals, errors.New("this is a cluster's backup; restore it into an empty database, with --to")
	}
	err = stopped(cfg, func(e *Engine) error {
		if own := e.Drives.Deployment().String(); p.origin != own {
			return fmt.Errorf("the backup is of deployment %s, and the drives are of %s", p.origin, own)
		}
		if err := e.openMirrored(true, true); errors.Is(err, pebblestore.ErrNoStore) || errors.Is(err, pebblestore.ErrDamaged) {
			return fmt.Errorf("%w; to give that metadata up, move the folder \"meta\" out of every drive", err)
		} else if err != nil {
			return err
		}
		if replace { // What counts as half loaded is wiped.
			if err := e.Meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: []byte(meta.RestoreKey), Value: []byte("replaced")}}, Frees: true}); err != nil {
				return err
			}
		}
		if totals, err = dump.Restore(restoring{e.mirrored}, backup); errors.Is(err, dump.ErrNotEmpty) {
			return errors.New("the drives hold metadata; back that up if it can be read, and give --replace to discard it")
		}
		return err
	})
	return totals, err
}

// Migrate copies a stopped single node's metadata into an empty store, and makes the
// node the first of a cluster there. Until its drives are marked, it stays a single node.
func Migrate(cfg Config, to meta.Exporter) (totals dump.Totals, err error) {
	err = stopped(cfg, func(e *Engine) error {
		if err := e.openMirrored(false, false); err != nil {
			return err
		}
		if totals, err = dump.Copy(to, e.mirrored); err != nil {
			return err
		}
		d, err := cluster.Found(to, e.Drives.Deployment(), e.Drives.Scheme())
		if err != nil {
			return err
		}
		if d.ID != e.Drives.Deployment() {
			return errors.New("a node has started on the database meanwhile; migrate into another, empty one")
		}
		var node uuid.UUID
		if node, err = e.Drives.JoinCluster(); err != nil {
			return err
		}
		// So that a node which starts before this one knows that its drives are only away.
		return cluster.Register(to, describe(node, e.Drives))
	})
	return totals, err
}
