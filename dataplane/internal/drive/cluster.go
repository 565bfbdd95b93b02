package drive

import (
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
)

var (
	// ErrClustered refuses to open a cluster's drives as a single node.
	ErrClustered = errors.New("it belongs to a cluster, whose metadata is in PostgreSQL; start the node with --metadata")
	// ErrNotMigrated refuses to open a single node's drives in a cluster.
	ErrNotMigrated = errors.New("it belongs to a single node, whose metadata is on its drives; run `penstock admin metadata migrate` first")
)

// OpenCluster is Open for a node of the given deployment. The scheme need not
// fit the folders, and the node starts with however few of its drives work.
// If all folders are blank, it is a new node.
func OpenCluster(cfg Config, dirs []string, scheme erasure.Scheme, deployment uuid.UUID) (*Set, error) {
	if err := scheme.Validate(); err != nil {
		return nil, err
	}
	if deployment == uuid.Nil {
		return nil, errors.New("a cluster needs the UUID of its deployment")
	}
	return openSet(cfg, dirs, scheme, deployment)
}

// Node returns the node's lasting ID, or uuid.Nil if it is in no cluster.
func (s *Set) Node() uuid.UUID { return s.view.Load().node }

// JoinCluster marks a single node's drives as a cluster's, once its metadata has
// been copied there. It cannot be undone. The set must be closed afterwards.
func (s *Set) JoinCluster() (node uuid.UUID, err error) {
	if node, err = uuid.NewRandomFromReader(s.cfg.Random); err != nil {
		return uuid.Nil, err
	}
	// With m+1 marked, the others are too few to start as a single node.
	return node, s.changeOn(s.Tolerance()+1, func(r *roster) error {
		r.Node = node
		return nil
	})
}

// checkMode refuses folders that are not for this kind of node, or for this one.
// A drive that was away while its node joined a cluster names no node yet.
func (s *Set) checkMode(folders []*folder) error {
	var named, single *folder
	for _, f := range folders {
		switch id := f.identity; {
		case id == nil || id.Roster.Generation == 0 && id.Roster.Node == uuid.Nil:
		case id.Roster.Node == uuid.Nil:
			single = f
		case !s.clustered:
			return fmt.Errorf("drive %s: %w", f.dir, ErrClustered)
		case id.Deployment != s.deployment:
			return fmt.Errorf("drive %s belongs to deployment %s, and the metadata to %s", f.dir, id.Deployment, s.deployment)
		case named != nil && named.identity.Roster.Node != id.Roster.Node:
			return fmt.Errorf("%s and %s are drives of different nodes", named.dir, f.dir)
		default:
			named = f
		}
	}
	if s.clustered && single != nil && (named == nil || single.identity.Roster.Generation >= named.identity.Roster.Generation) {
		return fmt.Errorf("drive %s: %w", single.dir, ErrNotMigrated)
	}
	return nil
}

// formatNode begins a node of a cluster. It has no metadata to wait for, so its
// first roster counts, and a format that is cut short leaves missing members,
// which the blank folders replace.
func (s *Set) formatNode(folders []*folder, scheme erasure.Scheme) error {
	// A faulty folder may hide the identity of a node that exists.
	if err := faults(folders); err != nil {
		return err
	}
	node, err := uuid.NewRandomFromReader(s.cfg.Random)
	if err != nil {
		return err
	}
	return s.formatAll(folders, roster{Generation: 1, Node: node, Data: scheme.Data, Parity: scheme.Parity})
}
