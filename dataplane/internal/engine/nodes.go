package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/drive"
)

// ID returns this node's.
func (c *Cluster) ID() uuid.UUID { return c.id }

// View returns the cluster as of the last heartbeat.
func (c *Cluster) View() *cluster.View { return c.member.View() }

// Reaches reports whether a node is this one, or is connected to it.
func (c *Cluster) Reaches(node uuid.UUID) bool { return node == c.id || c.mesh.Connected(node) }

// Announce has every node take up a change of this one's drives, or of the members, now.
func (c *Cluster) Announce() error {
	err := c.member.Round()
	poll[nothing](c, roundCall)
	return err
}

// SetDraining starts or stops moving all data off a drive, on whichever node it is.
func (e *Engine) SetDraining(id uuid.UUID, draining bool) error {
	if e.Cluster == nil {
		return e.Drives.SetDraining(id, draining)
	}
	d := e.Drives.Drive(id)
	if d == nil {
		return drive.ErrUnknownDrive
	}
	return e.Cluster.drain(d.Node(), drainRequest{id, draining})
}

// SetDraining starts or stops moving all data off a node's drives.
func (c *Cluster) SetDraining(node uuid.UUID, draining bool) error {
	if n := c.View().Node(node); n == nil || n.Removed {
		return cluster.ErrUnknownNode
	}
	return c.drain(node, drainRequest{Draining: draining})
}

// drainRequest is for one of a node's drives, or with uuid.Nil for all.
type drainRequest struct {
	Drive    uuid.UUID
	Draining bool
}

func (r drainRequest) covers(d *drive.Drive) bool {
	return !d.Remote() && (r.Drive == uuid.Nil || r.Drive == d.ID())
}

func (c *Cluster) drain(node uuid.UUID, request drainRequest) error {
	if !c.Reaches(node) {
		return fmt.Errorf("node %.8s is out of reach; start it, or if it is dead use 'penstock admin node remove'", node)
	}
	_, err := call[nothing](c, node, drainCall, request, slowCallTimeout)
	return err
}

func (c *Cluster) drainOwn(request drainRequest) (_ nothing, err error) {
	c.arranging.Lock()
	defer c.arranging.Unlock()
	if shortage := c.shortageWithout(request.covers); request.Draining && shortage != "" {
		return nothing{}, fmt.Errorf("too few would remain: %s; add a drive first, or a node", shortage)
	}
	if !request.Draining && len(c.e.Drives.Local()) == 0 {
		return nothing{}, errors.New("its drives are drained and retired already; remove the node, empty them, and start it as a new one")
	}
	for _, d := range c.e.Drives.Local() {
		if request.covers(d) {
			err = errors.Join(err, c.e.Drives.SetDraining(d.ID(), request.Draining))
		}
	}
	return nothing{}, errors.Join(err, c.Announce())
}

// Remove takes a node that is drained or down out of the cluster for good. Without
// force, it refuses if the node's drives may be needed to read something.
func (c *Cluster) Remove(node uuid.UUID, force bool) error {
	if err := c.member.Round(); err != nil {
		return err
	}
	v := c.View()
	n := v.Node(node)
	if n == nil || n.Removed {
		return cluster.ErrUnknownNode
	}
	if len(n.Drives) > 0 && v.Sessions[node] != nil && c.Reaches(node) {
		return errors.New("the node is running, and has drives; drain it first, or stop it")
	}
	if len(n.Drives) > 0 && !force {
		c.awaitDrives(c.e.running) // A replacement that has just started must not count as failed.
		lost := slices.DeleteFunc(slices.Clone(c.e.Drives.Drives()), func(d *drive.Drive) bool { return d.Online() && d.Node() != node })
		if c.places(lost) > c.e.Drives.Scheme().Parity || c.e.UpkeepStatus().Health.Unreadable > 0 {
			return errors.New("some data may be readable only with this node's drives, which could never return; bring back the other nodes and drives first, or give --force")
		}
	}
	if err := cluster.Remove(c.Store, node); err != nil {
		return err
	}
	return c.Announce()
}

// Warnings returns sentences on what the operator should put right about the metadata or the cluster.
func (e *Engine) Warnings() (warnings []string) {
	if c := e.Cluster; c != nil && c.member.Fault() == nil {
		if shortage := c.Shortage(); shortage != "" {
			warnings = append(warnings, shortage+". Start more nodes.")
		}
		if warning := c.Warning(); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	return warnings
}
