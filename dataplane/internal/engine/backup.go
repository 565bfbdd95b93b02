package engine

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// originKey holds a single node's deployment, by which a restore knows its backups from others.
func originKey() []byte { return meta.NodeKey("origin") }

// Backup returns a function that writes all the metadata as it is at one moment.
func (e *Engine) Backup() (func(io.Writer) error, error) {
	var from meta.Exporter = withOrigin{e.mirrored, e.Drives.Deployment()}
	if e.Cluster != nil {
		from = e.Cluster.Store
	}
	return func(w io.Writer) error { _, err := dump.Write(w, from); return err }, nil
}

// withOrigin exports the origin among a store's records. It is not committed, since
// a store that takes no writes needs its backup most.
type withOrigin struct {
	*pebblestore.Store
	deployment uuid.UUID
}

// ExportReadable is what a dump is written from.
func (o withOrigin) ExportReadable(record func(key, value []byte) error, counter func([]byte, meta.Counters) error, gap func(from, to []byte) error) error {
	origin := originKey()
	insert := sync.OnceValue(func() error { return record(origin, []byte(o.deployment.String())) })
	err := o.Store.ExportReadable(func(key, value []byte) error {
		order := bytes.Compare(key, origin)
		if order >= 0 {
			if err := insert(); err != nil || order == 0 {
				return err
			}
		}
		return record(key, value)
	}, func(key []byte, sums meta.Counters) error {
		if err := insert(); err != nil {
			return err
		}
		return counter(key, sums)
	}, gap)
	return cmp.Or(err, insert())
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
type restoring struct {
	meta.Exporter
	// marks is nil in a cluster.
	marks history.Marks
}

func (r restoring) Commit(b *meta.Batch) error {
	edited := *b
	edited.Writes = slices.DeleteFunc(slices.Clone(b.Writes), func(w meta.Write) bool { return !w.Delete && cluster.Transient(w.Key) })
	if slices.ContainsFunc(b.Writes, func(w meta.Write) bool { return w.Delete && string(w.Key) == meta.RestoreKey }) {
		edited.Writes = append(edited.Writes, meta.Write{Key: history.RestoredKey(), Value: r.marks.RestoredRecord()})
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
		return dump.Totals{}, errors.New("this is a single node's backup; restore it onto that node's drives, confirm it, and then migrate")
	}
	return dump.Restore(restoring{Exporter: to}, backup)
}

// RestoreNode loads a backup into the drives of the stopped single node that made it.
// Without replace, it refuses if they hold metadata. With it, that goes into the quarantine.
func RestoreNode(cfg Config, backup io.ReadSeeker, replace bool) (totals dump.Totals, err error) {
	p, err := examine(backup)
	if err != nil {
		return totals, err
	}
	if p.clustered {
		return totals, errors.New("this is a cluster's backup; restore it into an empty database, with --to")
	}
	occupied, err := cfg.checkRestoreTarget(p.origin, replace)
	if err != nil {
		return totals, err
	}
	e := &Engine{cfg: cfg}
	defer func() { err = errors.Join(err, e.Close()) }()
	if e.Drives, err = drive.Open(cfg.drives(), cfg.Dirs, cfg.Scheme); err != nil {
		return totals, err
	}
	marks, err := history.ReadMarks(e.Drives.Present())
	if err != nil {
		return totals, err
	}
	label := history.BeforeRestore(cfg.Now())
	for _, d := range e.Drives.Online() {
		if !occupied {
			break
		}
		if err := setAside(d, label); err != nil {
			return totals, fmt.Errorf("setting the metadata of %s aside: %w", d.Dir(), err)
		}
	}
	if err := e.openMirrored(true, true); err != nil {
		return totals, err
	}
	return dump.Restore(restoring{e.mirrored, marks}, backup)
}

// checkRestoreTarget changes nothing. It reports whether the drives hold other
// metadata than what an interrupted restore left.
func (c Config) checkRestoreTarget(origin string, replace bool) (occupied bool, err error) {
	set, err := c.openToRead()
	if err != nil {
		return false, err
	}
	defer set.Close()
	if own := set.Deployment().String(); origin != own {
		return false, fmt.Errorf("the backup is of deployment %s, and the drives are of %s", origin, own)
	}
	hasFolder := func(d *drive.Drive) bool { _, err := d.Files().List(drive.MetaName); return err == nil }
	fault := c.judgeMirrors(set, set.Present(), nil).fault
	switch {
	case errors.Is(fault, meta.ErrUnfinishedRestore), !slices.ContainsFunc(set.Present(), hasFolder):
		return false, nil
	case errors.Is(fault, pebblestore.ErrNewerFormat):
		return false, fault
	case !replace && !errors.Is(fault, errEmptyMetadata):
		return false, errors.New("the drives hold metadata; give --replace to move it into each drive's folder \"superseded\", where it is kept until a day after the restore is confirmed")
	}
	return true, nil
}

// Migrate copies a stopped single node's metadata into an empty store, and makes the
// node the first of a cluster there. Until its drives are marked, it stays a single node.
func Migrate(cfg Config, to meta.Exporter) (totals dump.Totals, err error) {
	err = stopped(cfg, func(e *Engine) (err error) {
		// A cluster's drives could not go back to the metadata that the restore has replaced.
		if _, err := e.mirrored.Get(nil, history.RestoredKey()); !errors.Is(err, meta.ErrNotFound) {
			return cmp.Or(err, errors.New("the metadata was restored from a backup; if it is the right one, run 'penstock admin metadata confirm DRIVE...' first"))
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
		node, err := e.Drives.JoinCluster()
		if err != nil {
			return err
		}
		// So that a node which starts before this one knows that its drives are only away.
		return cluster.Register(to, describe(node, e.Drives))
	})
	return totals, err
}
