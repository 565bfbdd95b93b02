package object

import (
	"bytes"
	"context"
	"errors"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// One commit of a move takes no more extents once it has this many, or these bytes.
const (
	moveExtents = 64
	moveBytes   = 4 << 30
)

// ErrOutdated reports that something which a Verdict rests on has changed.
var ErrOutdated = errors.New("the version, its bucket or the policy changed after it was judged")

// Verdict is a version as ILM judged it. It owns its slices.
type Verdict struct {
	Bucket   *Bucket
	Key      []byte
	Version  meta.Object
	IsLatest bool
	// Guard makes a commit depend on the policy, or returns ErrOutdated.
	Guard func(*meta.Txn) error
}

// carryOut commits what act stages, if all that was judged still holds.
func (s *Store) carryOut(v *Verdict, act func(*history, *stored) error) error {
	return s.updateKey(v.Bucket, v.Key, func(tx *meta.Txn, b *Bucket) error {
		if err := v.Guard(tx); err != nil {
			return err
		}
		h, err := s.readHistory(tx, b, v.Key)
		if err != nil {
			return err
		}
		found, err := h.at(v.Version.Sequence)
		if err != nil {
			return err
		}
		if found == nil || b.Settings != v.Bucket.Settings || v.IsLatest != (found.Sequence == h.latest()) || !bytes.Equal(found.Tags, v.Version.Tags) {
			return ErrOutdated
		}
		return act(&h, found)
	})
}

// Protected reports whether a lock or legacy compliance keeps a version.
func (s *Store) Protected(b *Bucket, o *meta.Object) bool {
	return s.checkRemovable(b, o, false) != nil
}

// Discard deletes a current version as a request without a version ID would, and
// removes any other for good. It spares a latest marker that hides something.
func (s *Store) Discard(v *Verdict) (deleted bool, err error) {
	err = s.carryOut(v, func(h *history, found *stored) (err error) {
		if deleted = false; found.AccessedMillis != v.Version.AccessedMillis || s.Protected(h.b, &found.Object) {
			return ErrOutdated
		}
		if found.isCurrent {
			deleted, err = s.deleteCurrent(h.tx, h.b, &Deletion{Key: v.Key})
			return err
		}
		if v.IsLatest {
			if under, err := h.older(found.Sequence); err != nil || under != nil {
				return err
			}
		}
		h.tx.Frees()
		deleted = true
		return h.remove(found, false, nil)
	})
	if deleted = deleted && err == nil; deleted && v.IsLatest && v.Bucket.Versioning != meta.Unversioned {
		s.changed(v.Bucket, v.Key, false)
	}
	return deleted, err
}

// Extents returns those of a version, or ErrOutdated.
func (s *Store) Extents(o *meta.Object) (refs []meta.ExtentRef, err error) {
	var p meta.Piece
	err = s.eachPiece(&o.Manifest, &p, nil, func(place) { refs = append(refs, p.Extents...) })
	return refs, outdatedIfGone(err)
}

func outdatedIfGone(err error) error {
	if errors.Is(err, errOvertaken) || errors.Is(err, stripe.ErrGone) || errors.Is(err, stripe.ErrMoveExpired) {
		return ErrOutdated
	}
	return err
}

// Move brings a version's bytes to a placement, and returns how many it moved. A
// large one takes several commits, and is whole after each. Clients see no change
// but that of the storage class, and the outbox hears nothing.
func (s *Store) Move(ctx context.Context, v *Verdict, to stripe.Placement, pace stripe.Pace) (movedBytes int64, err error) {
	pieces, err := s.loadPieces(&v.Version.Manifest)
	if err != nil {
		return 0, outdatedIfGone(err)
	}
	var misplaced []*meta.ExtentRef
	for _, piece := range pieces {
		for i := range piece.Extents {
			if ok, err := s.stripes.Conforms(piece.Extents[i:i+1], to); err != nil {
				return 0, outdatedIfGone(err)
			} else if !ok {
				misplaced = append(misplaced, &piece.Extents[i])
			}
		}
	}
	for len(misplaced) > 0 {
		var refs []meta.ExtentRef
		for sizeBytes := int64(0); len(refs) < min(moveExtents, len(misplaced)) && sizeBytes < moveBytes; {
			refs = append(refs, *misplaced[len(refs)])
			sizeBytes += refs[len(refs)-1].SizeBytes
		}
		written, err := s.stripes.Move(ctx, refs, to, pace)
		if err != nil {
			return movedBytes, outdatedIfGone(err)
		}
		for i, ref := range written.Refs {
			*misplaced[i] = ref
		}
		misplaced = misplaced[len(refs):]
		err = s.commitMove(v, written, pieces, to.Cloud, len(misplaced) == 0)
		if written.Release(); err != nil {
			return movedBytes, outdatedIfGone(err)
		}
		movedBytes += written.SizeBytes
	}
	return movedBytes, nil
}

// commitMove gives the version a manifest of the pieces, and notes it in v.
func (s *Store) commitMove(v *Verdict, written *stripe.Written, pieces []meta.Piece, cloudPool string, last bool) error {
	var next meta.Manifest
	err := s.carryOut(v, func(h *history, found *stored) (err error) {
		old := found.Manifest
		if old.ID != v.Version.Manifest.ID || !bytes.Equal(old.Inline, v.Version.Manifest.Inline) {
			return ErrOutdated
		}
		if err := written.StageMove(h.tx); err != nil {
			return err
		}
		for i := range old.Pages {
			h.tx.Delete(old.ID.PageKey(i))
		}
		if next, err = s.writeManifest(h.tx, pieces); err != nil {
			return err
		}
		if found.Manifest = next; last || !found.InCloud {
			found.InCloud, found.CloudPool = cloudPool != "", []byte(cloudPool)
		}
		h.tx.Put(found.recordKey, found.Append(nil))
		return nil
	})
	if err == nil {
		v.Version.Manifest = next
	}
	return err
}
