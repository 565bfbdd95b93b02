package stripe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// ErrMoveExpired reports that a move cannot be committed, because a cloud
// object that it needs has been given up. The move may be made again.
var ErrMoveExpired = errors.New("the move has expired")

// move is the state of one Move, from its start until its release.
type move struct {
	store *Store
	to    Placement
	pace  Pace
	// parts has one new extent each.
	parts []*Written
	// uploads is the finished uploads, whose intents were last renewed at renewed.
	uploads []meta.CloudObject
	renewed time.Time
}

// Move writes the stored bytes of extents anew as p says, and reads them back
// from every target. It needs no key. The result's Refs match refs one to one;
// an extent that conforms keeps its ID, and the others are listed in Replaced.
// The caller commits StageMove with its own record, and releases the result.
//
// Work on drives alone takes a turn of pace for each extent. No turn is held
// while a cloud pool is waited for.
func (s *Store) Move(ctx context.Context, refs []meta.ExtentRef, p Placement, pace Pace) (*Written, error) {
	if err := s.checkPlacement(p); err != nil {
		return nil, err
	}
	m := &move{store: s, to: p, pace: pace, renewed: s.now()}
	w := &Written{store: s, move: m}
	for _, ref := range refs {
		moved, err := m.extent(ctx, ref)
		if err != nil {
			w.Release()
			return nil, err
		}
		w.Refs, w.SizeBytes = append(w.Refs, moved), w.SizeBytes+moved.SizeBytes
		if moved != ref {
			w.Replaced = append(w.Replaced, ref)
		}
	}
	return w, nil
}

// StageMove is Stage and a Drop of Replaced, for the result of a Move. The
// transaction must also depend on the record that named the old extents.
func (w *Written) StageMove(tx *meta.Txn) error {
	if w.move == nil {
		return ErrMoveExpired
	}
	if err := w.move.stage(tx); err != nil {
		return err
	}
	return w.store.Drop(tx, w.Replaced)
}

func (m *move) stage(tx *meta.Txn) error {
	for _, part := range m.parts {
		if c := &part.extents[0].Cloud; c.Present() {
			if err := addHold(tx, c.CloudObject, c.ID == part.Refs[0].ID); err != nil {
				return err
			}
		}
		part.Stage(tx)
	}
	return nil
}

// forbidCommit adds a condition that never holds: no extent has the zero ID.
func forbidCommit(tx *meta.Txn) {
	key := meta.ExtentID{}.Key(meta.ExtentLive)
	tx.Expect(key[:], []byte{0})
}

// release dooms the uploads that were not committed, which also shuts out a
// commit that is still on its way.
func (m *move) release() {
	for _, part := range m.parts {
		part.Release()
	}
	if len(m.uploads) == 0 {
		return
	}
	m.store.drops.Add(1)
	if err := m.store.setDue(m.uploads, doomed); err != nil {
		m.store.log.Warn("giving up uploads, which will expire instead", "error", err)
	}
}

func (m *move) extent(ctx context.Context, ref meta.ExtentRef) (meta.ExtentRef, error) {
	s := m.store
	s.pins.add(ref.ID, 1)
	defer s.pins.add(ref.ID, -1)
	old, err := s.load(ref.ID, meta.ExtentLive)
	switch {
	case err != nil:
		return ref, err
	case old.SizeBytes != ref.SizeBytes:
		return ref, fmt.Errorf("%w: extent %x has %d bytes, not %d", meta.ErrCorrupt, old.id, old.SizeBytes, ref.SizeBytes)
	case s.conforms(old, m.to):
		return ref, nil
	}
	if err := errors.Join(ctx.Err(), m.renew()); err != nil {
		return ref, err
	}
	part, err := m.toDrives(ctx, old)
	if err != nil {
		return ref, err
	}
	m.parts = append(m.parts, part)
	e := &part.extents[0]
	if e.Tags, e.Origin = old.Tags, old.Origin; old.Tags != nil && !old.Origin.Present() {
		e.Origin = meta.CipherOrigin{ID: old.id, Data: old.Data, BlockBytes: old.BlockBytes, AlignBytes: old.AlignBytes}
	}
	if m.to.Cloud != "" {
		err = m.toCloud(ctx, old, part)
	}
	return part.Refs[0], err
}

// fromEitherSide calls use with a reader of the extent's drives, and if those
// fail or there are none, with one of its cloud pool.
func (m *move) fromEitherSide(ctx context.Context, e *extent, use func(src *Reader, fromCloud bool) error) error {
	if !e.NoDrives {
		src := m.store.rawReader(ctx, e, 0, e.SizeBytes)
		src.drivesOnly = true
		if err := errors.Join(use(src, false), src.Close()); !errors.Is(err, ErrUnreadable) || !e.Cloud.Present() {
			return err
		}
	}
	if err := m.pace(ctx.Err); err != nil {
		return err
	}
	src := m.store.cloudReader(ctx, e.id, e.SizeBytes, e.Cloud)
	return errors.Join(use(src, true), src.Close())
}

func (s *Store) cloudReader(ctx context.Context, id meta.ExtentID, sizeBytes int64, c meta.CloudCopy) *Reader {
	e := &extent{id: id, Extent: s.cloudExtent(sizeBytes)}
	e.Cloud = c
	return s.rawReader(ctx, e, 0, sizeBytes)
}

func (s *Store) cloudExtent(sizeBytes int64) meta.Extent {
	g := erasure.Geometry{Scheme: erasure.Scheme{Data: 1}, SizeBytes: sizeBytes, BlockBytes: maxCloudBlockBytes, AlignBytes: 1}
	g.BlockBytes = min(g.BlockBytes, s.profile.BlockBytes)
	return meta.Extent{Geometry: g, NoDrives: true}
}

// toDrives returns the new extent, with verified shards if it is to have any.
func (m *move) toDrives(ctx context.Context, old *extent) (part *Written, err error) {
	s := m.store
	if m.to.NoDrives {
		part = &Written{store: s}
		part.add(s.newID(), s.cloudExtent(old.SizeBytes))
		return part, nil
	}
	opts := WriteOptions{Placement: Placement{Scheme: m.to.Scheme, Pool: m.to.Pool}, RequireAll: true, moving: true}
	if err := s.CanPlace(opts.Placement, old.SizeBytes); err != nil {
		return nil, err
	}
	err = m.fromEitherSide(ctx, old, func(src *Reader, fromCloud bool) error {
		write := func() (err error) {
			part, err = s.Write(interruptible{ctx, src}, old.SizeBytes, opts)
			return err
		}
		if fromCloud {
			return write()
		}
		return m.pace(write)
	})
	if err == nil {
		err = m.pace(func() error { return s.verifyShards(&extent{id: part.Refs[0].ID, Extent: part.extents[0]}) })
	}
	if err != nil && part != nil {
		part.Release()
	}
	return part, err
}

func (s *Store) verifyShards(e *extent) error {
	finding, _, err := s.readThrough(e, 0)
	if bad := finding.Absent + finding.Damaged; err == nil && bad > 0 {
		return fmt.Errorf("%w: %d new shards of extent %x do not read back", ErrUnavailable, bad, e.id)
	}
	return err
}

// toCloud gives the new extent a verified cloud copy: the old one's if that is in
// the right pool and sound, and otherwise a new one.
func (m *move) toCloud(ctx context.Context, old *extent, part *Written) error {
	e := &part.extents[0]
	if old.Cloud.Pool == m.to.Cloud {
		e.Cloud = old.Cloud
		if old.NoDrives { // It has just been read in full, to write the shards.
			return nil
		}
		err := m.verifyCloud(ctx, part)
		if !errors.Is(err, errRotten) && !errors.Is(err, cloud.ErrNotFound) && !errors.Is(err, cloud.ErrArchived) {
			return err
		}
	}
	source := old
	if !e.NoDrives {
		source = &extent{id: part.Refs[0].ID, Extent: *e}
		source.Cloud = meta.CloudCopy{}
	}
	err := m.fromEitherSide(ctx, source, func(src *Reader, fromCloud bool) error {
		if e.NoDrives { // Each attempt has a name of its own, so that none lands on another.
			part.Refs[0].ID = m.store.newID()
		}
		return m.upload(ctx, part, src, fromCloud)
	})
	if err != nil {
		return err
	}
	return m.verifyCloud(ctx, part)
}

func (m *move) verifyCloud(ctx context.Context, part *Written) error {
	if err := m.pace(ctx.Err); err != nil {
		return err
	}
	r := m.store.cloudReader(ctx, part.Refs[0].ID, part.SizeBytes, part.extents[0].Cloud)
	_, err := r.WriteTo(io.Discard)
	return errors.Join(err, r.Close())
}

// interruptible is a reader that ends with its context.
type interruptible struct {
	ctx    context.Context
	reader io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.reader.Read(p)
}
