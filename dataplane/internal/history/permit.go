package history

import (
	"context"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
)

// Permit allows destroying what the metadata showed to be free before the permit
// was given. Its methods are the only places where stored bytes are destroyed.
type Permit struct{ guard *Guard }

// Permit must be called after reading that something is free. It is a barrier: it
// commits a mark, and so returns only once all that was read before is durable.
// That matters because PostgreSQL can show commits that no standby has yet. The
// drives get the mark too, so they will object to any metadata that lacks it.
//
// through is the caller's way to the metadata, which may add a lease's conditions.
func (g *Guard) Permit(through meta.Store) (Permit, error) {
	g.turn.Lock()
	defer g.turn.Unlock()
	if g.clustered() {
		if err := g.look(); err != nil {
			return Permit{}, err
		}
	}
	if err := g.advance(through); err != nil {
		return Permit{}, err
	}
	return Permit{g}, nil
}

// use checks again, since a hold may begin during a long piece of work.
func (p Permit) use(destroy func() error) error {
	if h := p.guard.hold.Load(); h != nil {
		return h
	}
	return destroy()
}

// Punch gives back spans of a segment.
func (p Permit) Punch(d *drive.Drive, id drive.SegmentID, spans []drive.Span) error {
	return p.use(func() error { return d.Punch(id, spans) })
}

// Remove deletes a segment.
func (p Permit) Remove(d *drive.Drive, id drive.SegmentID) error {
	return p.use(func() error { return d.Remove(id) })
}

// Delete deletes an object in a cloud pool.
func (p Permit) Delete(ctx context.Context, pool cloud.Pool, name string) error {
	return p.use(func() error { return pool.Delete(ctx, name) })
}

// purge deletes superseded metadata.
func (p Permit) purge(d *drive.Drive, name string) error {
	return p.use(func() error {
		return d.InFolder(func(files disk.FS) error { return disk.RemoveAll(files, name) })
	})
}
