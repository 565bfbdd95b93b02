package object

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
)

// Range is a range of bytes as HTTP gives it: First and Last are inclusive,
// a negative Last runs to the end, and a negative First asks for the final
// Last bytes. The zero value is no range.
type Range struct {
	Set         bool
	First, Last int64
}

// ReadRequest is what GetObject and HeadObject say besides the key.
type ReadRequest struct {
	// VersionID, if set, names the version to read in place of the current one.
	VersionID []byte
	Conditions
	Range Range
	// IfRange, an ETag, or IfRangeTime make Range apply only to that version.
	IfRange     []byte
	IfRangeTime time.Time
	// PartNumber, when not zero, selects a part by its position from 1.
	PartNumber int
	// CustomerKey is the object's SSE-C key, or nil.
	CustomerKey []byte
}

// Object is a version of a key, and the bytes of it that a request selected.
// The zero value is ready for Stat and Open. It owns what its slices point to,
// and reuses that in the next call, so keep or pool it to spare allocations.
type Object struct {
	meta.Object
	// IsCurrent says that this is its key's current version.
	IsCurrent bool
	// Offset and Length are the selected bytes. Partial says that a range or
	// a part selected them, for an answer with Content-Range.
	Offset, Length int64
	Partial        bool
	// Sum is the checksum of the selected bytes, if one is stored: never for a
	// range. SumParts is the N of a composite checksum's "-N", or zero.
	Sum      checksum.Sum
	SumParts int
	// Cloud is the state of a version that is InCloud, after Open or AskCloud.
	Cloud cloud.Status
	// Watch, if the owner sets it, times Read and WriteTo.
	Watch *telemetry.Watch

	key, record, again []byte
	piece              meta.Piece
	refs               []meta.ExtentRef
	reader             *stripe.Reader
	secret             secret
}

// Stat looks an object up, and judges the request against it. After
// ErrNotModified, ErrPreconditionFailed, ErrInvalidRange and
// ErrInvalidPartNumber, o still describes the object.
func (s *Store) Stat(b *Bucket, key []byte, req *ReadRequest, o *Object) error {
	return restarting(func() error { return s.stat(b, key, req, o) })
}

// Open is Stat, and then makes the selected bytes readable from o, whatever
// happens to the key meanwhile. If it succeeds, o must be closed.
func (s *Store) Open(b *Bucket, key []byte, req *ReadRequest, o *Object) error {
	return restarting(func() error {
		if err := s.stat(b, key, req, o); err != nil {
			return err
		}
		return s.open(o)
	})
}

// Read reads the selected bytes.
func (o *Object) Read(p []byte) (int, error) {
	if o.reader == nil {
		return 0, io.EOF
	}
	return o.reader.Read(p)
}

// WriteTo writes the selected bytes to w, without copying them.
func (o *Object) WriteTo(w io.Writer) (int64, error) {
	if o.reader == nil {
		return 0, nil
	}
	return o.reader.WriteTo(w)
}

// Close lets go of the bytes. It does nothing if o is not open.
func (o *Object) Close() error {
	reader := o.reader
	if o.reader = nil; reader == nil {
		return nil
	}
	return reader.Close()
}

// fetchCurrent sets o's key and record to those of the key's current version.
func (s *Store) fetchCurrent(b *Bucket, key []byte, o *Object) error {
	o.key, o.IsCurrent = b.ID.Objects().Key(o.key[:0], key, nil), true
	record, err := s.meta.Get(o.record[:0], o.key)
	switch {
	case err == nil:
		o.record = record
		return nil
	case !errors.Is(err, meta.ErrNotFound):
		return err
	case b.Versioning == meta.Unversioned:
		return s.missing(b, ErrNoSuchKey)
	}
	return s.fetchVersion(b, key, nil, o) // The answer names any delete marker.
}

// load reads a version into o, without an ID the current one, and selects all of it.
func (s *Store) load(b *Bucket, key, versionID []byte, o *Object) (err error) {
	if err := checkKey(key); err != nil {
		return err
	}
	if len(versionID) == 0 {
		err = s.fetchCurrent(b, key, o)
	} else {
		err = s.fetchVersion(b, key, versionID, o)
	}
	if err != nil {
		return err
	}
	if err := o.Decode(o.record); err != nil {
		return err
	}
	o.Offset, o.Length, o.Partial, o.Sum, o.SumParts = 0, o.SizeBytes, false, o.Checksum, 0
	if o.Composite {
		o.SumParts = o.ETag.Parts
	}
	return nil
}

func (s *Store) stat(b *Bucket, key []byte, req *ReadRequest, o *Object) (err error) {
	if req.PartNumber != 0 {
		if req.Range.Set {
			return refuse(ErrInvalidRequest, "a range and a part number cannot be given together")
		}
		if err := checkPartNumber(req.PartNumber); err != nil {
			return err
		}
	}
	if err := s.load(b, key, req.VersionID, o); err != nil {
		return err
	}
	if req.PartNumber > max(o.ETag.Parts, 1) {
		return withFields(ErrInvalidPartNumber, "PartNumberRequested", req.PartNumber, "ActualPartCount", max(o.ETag.Parts, 1))
	}
	if o.secret, err = s.unlock(&o.Encryption, req.CustomerKey); err != nil {
		return err
	}
	if err := req.check(&o.Object); err != nil {
		return err
	}
	if req.PartNumber != 0 {
		return s.selectPart(o, req.PartNumber)
	}
	if req.rangeApplies(&o.Summary) {
		return o.selectRange(req.Range)
	}
	return nil
}

func (req *ReadRequest) rangeApplies(o *meta.Summary) bool {
	return req.Range.Set &&
		(len(req.IfRange) == 0 || sameETag(req.IfRange, o.ETag)) &&
		(req.IfRangeTime.IsZero() || req.IfRangeTime.Unix() == o.Modified().Unix())
}

func (o *Object) selectRange(r Range) error {
	if o.SizeBytes == 0 && r.First < 0 && r.Last > 0 {
		// The last bytes of an empty object are all of it, which Content-Range cannot express.
		return nil
	}
	first, last := r.First, o.SizeBytes-1
	if first < 0 {
		first = o.SizeBytes - min(max(r.Last, 0), o.SizeBytes)
	} else if r.Last >= 0 {
		last = min(r.Last, last)
	}
	if first > last {
		return ErrInvalidRange
	}
	o.Offset, o.Length, o.Partial, o.Sum, o.SumParts = first, last-first+1, true, checksum.Sum{}, 0
	return nil
}

func (s *Store) selectPart(o *Object, number int) error {
	if o.ETag.Parts > 0 {
		index, found := number-1, false
		wanted := func(start, end place) bool { return start.piece <= index && index < end.piece }
		err := s.eachPiece(&o.Manifest, &o.piece, wanted, func(at place) {
			if at.piece == index {
				o.Offset, o.Length, o.Sum, o.SumParts, found = at.offset, o.piece.SizeBytes(), o.piece.Checksum, 0, true
			}
		})
		if err != nil {
			return err
		}
		if !found {
			return fmt.Errorf("%w: manifest lacks part %d", meta.ErrCorrupt, number)
		}
	}
	// Content-Range cannot express an empty range.
	o.Partial = o.Length > 0
	return nil
}

// open pins the extents that hold the selected bytes.
func (s *Store) open(o *Object) error {
	if o.Length == 0 {
		return nil
	}
	skipBytes, err := s.findExtents(o)
	if err != nil {
		return err
	}
	if o.InCloud {
		if err := s.checkOnline(o); err != nil {
			return err
		}
	}
	reader, err := s.stripes.Open(o.refs, skipBytes, o.Length)
	if err != nil {
		return err
	}
	reader.SetKey(o.secret.key)
	reader.SetWatch(o.Watch)
	o.reader = reader
	reader.SetContext(context.Background()) // No call of a cloud pool hangs for ever.
	if err := s.confirmPins(o); err != nil {
		return errors.Join(err, o.Close())
	}
	return nil
}

func (s *Store) confirmPins(o *Object) (err error) {
	if len(o.refs) == 1 {
		return nil
	}
	// Several extents are safely pinned only if the object still held them
	// when the pins were in place.
	o.again, err = s.meta.Get(o.again[:0], o.key)
	if errors.Is(err, meta.ErrNotFound) || err == nil && !bytes.Equal(o.again, o.record) {
		return errOvertaken
	}
	return err
}

// findExtents sets o.refs to the extents of the selected bytes, and returns how
// far into the first they begin.
func (s *Store) findExtents(o *Object) (skipBytes int64, err error) {
	from, to, covered := o.Offset, o.Offset+o.Length, int64(0)
	o.refs = o.refs[:0]
	wanted := func(start, end place) bool { return start.offset < to && from < end.offset }
	err = s.eachPiece(&o.Manifest, &o.piece, wanted, func(at place) {
		for _, ref := range o.piece.Extents {
			if at.offset < to && from < at.offset+ref.SizeBytes {
				if len(o.refs) == 0 {
					skipBytes = from - at.offset
				}
				o.refs, covered = append(o.refs, ref), at.offset+ref.SizeBytes
			}
			at.offset += ref.SizeBytes
		}
	})
	if err == nil && covered < to {
		err = fmt.Errorf("%w: manifest is shorter than its object", meta.ErrCorrupt)
	}
	return skipBytes, err
}

// StatParts is Stat, and also returns the parts of a multipart object that come
// after a position: at most limit, without their extents.
func (s *Store) StatParts(b *Bucket, key []byte, req *ReadRequest, o *Object, after, limit int) (parts []PartSummary, err error) {
	err = restarting(func() error {
		parts = parts[:0]
		if err := s.stat(b, key, req, o); err != nil || o.ETag.Parts == 0 {
			return err
		}
		wanted := func(start, end place) bool { return start.piece < after+limit && after < end.piece }
		return s.eachPiece(&o.Manifest, &o.piece, wanted, func(at place) {
			if after <= at.piece && at.piece < after+limit {
				parts = append(parts, PartSummary{at.piece + 1, o.piece.SizeBytes(), o.piece.Checksum})
			}
		})
	})
	return parts, err
}

// PartSummary describes a part of an object.
type PartSummary struct {
	// Position counts from 1, as ReadRequest.PartNumber does.
	Position  int
	SizeBytes int64
	Checksum  checksum.Sum
}
