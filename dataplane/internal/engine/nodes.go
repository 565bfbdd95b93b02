package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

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
	// The drives would remember the drain, and carry it out on whichever metadata ends the hold.
	if request.Draining && c.e.History.Held() != nil {
		return nothing{}, errors.New("the store is held, so nothing can be moved; see 'penstock admin status'")
	}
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

// Remove takes a node that is drained or down out of the cluster. Without force,
// it refuses unless everything is known to be readable without the node's drives.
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
		if err := c.checkDispensable(node); err != nil {
			return err
		}
	}
	if err := cluster.Remove(c.Store, node); err != nil {
		return err
	}
	return c.Announce()
}

// checkDispensable waits a little for a survey that was made without the node's drives.
func (c *Cluster) checkDispensable(node uuid.UUID) error {
	// This is long enough for a dead node's session to end, and for its lease to move.
	const patience, step = 4 * cluster.Lifetime, 100 * time.Millisecond
	if c.e.History.Held() != nil {
		return errors.New("the store is held, so its metadata cannot show that no data needs this node's drives; " +
			"end the hold as 'penstock admin status' says, or give --force")
	}
	c.awaitDrives(c.e.running) // A replacement that has just started must not count as failed.
	ctx, cancel := context.WithTimeout(c.e.running, patience)
	defer cancel()
	for waiting := true; waiting; waiting = pause(ctx, step) {
		if c.View().Sessions[node] != nil {
			continue
		}
		// The surveying node must know that the session has ended, or it may still count the drives.
		if _, err := call[nothing](c, c.View().Holder(upkeepLease), roundCall, nothing{}, callTimeout); err != nil {
			continue
		}
		lost := slices.DeleteFunc(slices.Clone(c.e.Drives.Drives()), func(d *drive.Drive) bool { return d.Online() && d.Node() != node })
		switch survey := c.e.UpkeepStatus(); {
		case c.places(lost) > c.e.Drives.Scheme().Parity || !survey.Stale && (survey.Health.Unreadable > 0 || survey.Health.Gaps > 0):
			return errors.New("some data may be readable only with this node's drives; bring back the other nodes and drives first, or give --force")
		case !survey.Stale:
			return nil
		}
	}
	return errors.New("it is not known yet whether some data needs this node's drives; " +
		"try again when 'penstock admin status' has finished checking, or give --force")
}

// drainIfRemoved lets a removed node come back to be read, in case its drives hold
// what nothing else does. It takes no new data, and what it has is moved off it.
func (c *Cluster) drainIfRemoved() error {
	v, err := cluster.Read(c.Store)
	if err != nil {
		return err
	}
	drives := c.e.Drives.Local()
	if n := v.Node(c.id); n == nil || !n.Removed || len(drives) == 0 {
		return nil
	}
	for _, d := range drives {
		if err := c.e.Drives.SetDraining(d.ID(), true); err != nil {
			return fmt.Errorf("the node was removed, and its drives cannot be marked for reading only: %w", err)
		}
	}
	c.e.cfg.Logger.Warn("this node was removed, and returns only to be read and drained; to keep it, run 'penstock admin node undrain'", "node", c.id)
	return nil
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
