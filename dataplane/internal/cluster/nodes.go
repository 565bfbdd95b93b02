package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

// MaxNodes is the most members that a cluster has at one time.
const MaxNodes = 1024

var (
	// ErrRemoved reports a node that was taken out of the cluster.
	ErrRemoved = errors.New("the node was removed from the cluster; start it again to have its drives read, or empty them to let it join as a new node")
	// ErrUnknownNode reports an ID that is no member's.
	ErrUnknownNode = errors.New("no such node")
)

// Register makes a node a member, unless it is one. A removed node is taken back
// only if it has drives, and all of them are draining.
func Register(store meta.Store, self Node) error {
	return meta.Update(store, func(tx *meta.Txn) error {
		// Each newcomer rewrites this record, so that two cannot take one number.
		if _, err := tx.Get(key(newestKind, "")); err != nil && !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		v, err := Read(store)
		if err != nil {
			return err
		}
		draining := len(self.Drives) > 0 && !slices.ContainsFunc(self.Drives, func(d Drive) bool { return !d.Draining })
		if was := v.Node(self.ID); was != nil && (!was.Removed || !draining) {
			return nil
		}
		for self.Number = 0; slices.ContainsFunc(v.Nodes, func(n Node) bool { return !n.Removed && n.Number == self.Number }); {
			self.Number++
		}
		if self.Number >= MaxNodes {
			return fmt.Errorf("a cluster has at most %d nodes", MaxNodes)
		}
		return errors.Join(put(tx, key(newestKind, ""), self.ID), put(tx, key(nodeKind, self.ID.String()), self))
	})
}

// editNode refuses a removed node.
func editNode(tx *meta.Txn, id uuid.UUID, edit func(*Node)) error {
	record, err := tx.Get(key(nodeKind, id.String()))
	if errors.Is(err, meta.ErrNotFound) {
		return ErrUnknownNode
	} else if err != nil {
		return err
	}
	var n Node
	if err := json.Unmarshal(record, &n); err != nil {
		return fmt.Errorf("%w: node %s: %w", meta.ErrCorrupt, id, err)
	}
	if n.Removed {
		return ErrRemoved
	}
	edit(&n)
	return put(tx, key(nodeKind, id.String()), n)
}

// Remove takes a node out of the cluster, and ends its session.
func Remove(store meta.Store, id uuid.UUID) error {
	return meta.Update(store, func(tx *meta.Txn) error {
		v, err := Read(store)
		if err != nil {
			return err
		}
		if v.end(tx, id); v.Sessions[id] == nil {
			tx.Expect(key(sessionKind, id.String()), nil)
		}
		return editNode(tx, id, func(n *Node) { n.Removed, n.Drives = true, nil })
	})
}
