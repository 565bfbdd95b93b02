// Package cluster keeps a cluster's membership in the metadata store: which nodes
// there are, which of them run, and which holds each job's lease.
//
// No wall clock is trusted. A node deletes another's session once that one's
// heartbeat has stood still for long enough by its own clock, and whatever must
// not outlive a session or a lease is conditional on its record.
package cluster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

// The records are JSON, under meta.NodeKey of prefix, a kind and a name.
const (
	prefix         = "cluster/"
	deploymentKind = "deployment"
	newestKind     = "newest"
	nodeKind       = "node/"
	sessionKind    = "session/"
	beatKind       = "beat/"
	leaseKind      = "lease/"
)

func key(kind, name string) []byte { return meta.NodeKey(prefix + kind + name) }

// KeyPrefix begins the key of every record of the membership.
func KeyPrefix() []byte { return key("", "") }

// Node is a member, running or not.
type Node struct {
	ID uuid.UUID `json:"id"`
	// Number is below MaxNodes, and no other member has it.
	Number int `json:"number"`
	// Address is where its peers reach it.
	Address string  `json:"address"`
	Host    string  `json:"host"`
	Drives  []Drive `json:"drives"`
	// A Removed node is refused, unless it returns to be drained.
	Removed bool `json:"removed,omitempty"`
}

// Drive is one of a node's drives.
type Drive struct {
	ID       uuid.UUID `json:"id"`
	Dir      string    `json:"dir"`
	Draining bool      `json:"draining,omitempty"`
}

// Session is one period in which a node counts as running. Its ID never returns.
type Session struct {
	ID uuid.UUID `json:"id"`
	// Process tells apart two processes that claim the same node.
	Process uuid.UUID `json:"process"`

	node   uuid.UUID
	record []byte
}

// Condition holds for as long as the session lasts. Its slices must not be changed.
func (s *Session) Condition() meta.Condition {
	return meta.Condition{Kind: meta.Equals, Key: key(sessionKind, s.node.String()), Value: s.record}
}

// Beat is a running node's latest heartbeat.
type Beat struct {
	Count int64 `json:"count"`
	// Unreachable is the running nodes that it has no connection to.
	Unreachable []uuid.UUID `json:"unreachable,omitempty"`
	// ReadOnly is set for a node that commits nothing but these records.
	ReadOnly bool `json:"read_only,omitempty"`

	record []byte
}

type lease struct {
	Node uuid.UUID `json:"node"`
	// Term is new each time that the lease is taken.
	Term uuid.UUID `json:"term"`

	record []byte
}

// View is the cluster at one moment. It is shared, and never modified.
type View struct {
	// Nodes is in order of ID, and has the removed ones too.
	Nodes []Node
	// Sessions and Beats are those of the running nodes, by node.
	Sessions map[uuid.UUID]*Session
	Beats    map[uuid.UUID]*Beat

	leases map[string]*lease
}

// Read returns the cluster as it is stored now.
func Read(store meta.Store) (*View, error) {
	lower, upper := meta.PrefixRange(key("", ""))
	it, err := store.Scan(lower, upper)
	if err != nil {
		return nil, err
	}
	v := &View{Sessions: map[uuid.UUID]*Session{}, Beats: map[uuid.UUID]*Beat{}, leases: map[string]*lease{}}
	for err == nil && it.Next() {
		if err = v.add(string(it.Key()[len(lower):]), bytes.Clone(it.Value())); err != nil {
			err = fmt.Errorf("%w: %q: %w", meta.ErrCorrupt, it.Key(), err)
		}
	}
	if err := errors.Join(err, it.Close()); err != nil {
		return nil, err
	}
	for id := range v.Sessions {
		if v.Beats[id] == nil {
			v.Beats[id] = new(Beat)
		}
	}
	return v, nil
}

func (v *View) add(path string, record []byte) error {
	kind, name, _ := strings.Cut(path, "/")
	id, badID := uuid.Parse(name)
	switch kind + "/" {
	case nodeKind:
		v.Nodes = append(v.Nodes, Node{})
		return json.Unmarshal(record, &v.Nodes[len(v.Nodes)-1])
	case sessionKind:
		v.Sessions[id] = &Session{node: id, record: record}
		return errors.Join(badID, json.Unmarshal(record, v.Sessions[id]))
	case beatKind:
		v.Beats[id] = &Beat{record: record}
		return errors.Join(badID, json.Unmarshal(record, v.Beats[id]))
	case leaseKind:
		v.leases[name] = &lease{record: record}
		return json.Unmarshal(record, v.leases[name])
	}
	return nil
}

// Node returns the node with an ID, or nil.
func (v *View) Node(id uuid.UUID) *Node {
	if i := slices.IndexFunc(v.Nodes, func(n Node) bool { return n.ID == id }); i >= 0 {
		return &v.Nodes[i]
	}
	return nil
}

// Leases returns the names of those that a node holds, in order.
func (v *View) Leases(node uuid.UUID) (names []string) {
	for name, l := range v.leases {
		if l.Node == node {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Holder returns the node that holds a lease, or uuid.Nil.
func (v *View) Holder(name string) uuid.UUID {
	if l := v.leases[name]; l != nil {
		return l.Node
	}
	return uuid.Nil
}

// running returns the nodes with a session, in order of ID.
func (v *View) running() (ids []uuid.UUID) {
	for _, n := range v.Nodes {
		if v.Sessions[n.ID] != nil {
			ids = append(ids, n.ID)
		}
	}
	return ids
}

// end adds to a transaction the end of a node's session, if it has one, and of its
// leases. It conflicts if the node has shown life since the view was read.
func (v *View) end(tx *meta.Txn, node uuid.UUID) {
	session := v.Sessions[node]
	if session == nil {
		return
	}
	remove := func(key, record []byte) {
		tx.Expect(key, record)
		tx.Delete(key)
	}
	remove(key(sessionKind, node.String()), session.record)
	remove(key(beatKind, node.String()), v.Beats[node].record)
	for _, name := range v.Leases(node) {
		remove(key(leaseKind, name), v.leases[name].record)
	}
}

// attempt commits what stage writes, or returns meta.ErrConflict. It does not try
// again, because stage judges by a view that would be as outdated the next time.
func attempt(store meta.Store, stage func(*meta.Txn) error) error {
	staged := false
	return meta.Update(store, func(tx *meta.Txn) error {
		if staged {
			return meta.ErrConflict
		}
		staged = true
		tx.Frees()
		return stage(tx)
	})
}

func put(tx *meta.Txn, key []byte, value any) error {
	record, err := json.Marshal(value)
	tx.Put(key, record)
	return err
}

// Transient reports whether a key is of a session, a heartbeat or a lease, which
// a restore must leave out.
func Transient(k []byte) bool {
	return slices.ContainsFunc([]string{sessionKind, beatKind, leaseKind}, func(kind string) bool { return bytes.HasPrefix(k, key(kind, "")) })
}
