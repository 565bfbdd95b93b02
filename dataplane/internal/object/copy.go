package object

import (
	"bytes"
	"errors"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
)

// Source is the object that a copy reads. A condition that does not hold is
// always ErrPreconditionFailed.
type Source struct {
	Bucket *Bucket
	Key    []byte
	// VersionID, if set, names the version to read in place of the current one.
	VersionID  []byte
	Conditions Conditions
	// CustomerKey is the source's SSE-C key, or nil.
	CustomerKey []byte
	// Admit, if set, may refuse the number of bytes that the copy is about to add.
	// It can be called more than once.
	Admit func(sizeBytes int64) error
	// Found is set by the copy to the ID of the version that it read.
	Found meta.VersionID
}

func (source *Source) admit(sizeBytes int64) error {
	if source.Admit == nil {
		return nil
	}
	return source.Admit(sizeBytes)
}

// CopyRequest is what CopyObject says besides the destination.
type CopyRequest struct {
	Source Source
	// Attributes gives the content headers and the metadata if ReplaceMetadata
	// is set, and the tags if ReplaceTags is. The rest come from the source.
	Attributes                   meta.Attributes
	ReplaceMetadata, ReplaceTags bool
	// Algorithm asks for a checksum in place of the source's.
	Algorithm  checksum.Algorithm
	Match      Match
	Encrypt    Encrypt
	RequireAll bool
	// Reduced is the storage class REDUCED_REDUNDANCY, and NamesClass says that the request gave any.
	Reduced, NamesClass bool
	// Lock is the copy's. That of the source is never copied.
	Lock   meta.Lock
	Origin *Origin
	// Watch, if set, times the stages of the work.
	Watch *telemetry.Watch
}

// isOnto reports whether the source is the given key. A version that is named is
// a source of its own: copying it over its key is how it is restored.
func (req *CopyRequest) isOnto(b *Bucket, key []byte) bool {
	return b.ID == req.Source.Bucket.ID && bytes.Equal(key, req.Source.Key) && (len(req.Source.VersionID) == 0 || b.Versioning == meta.Unversioned)
}

// changesNothing reports whether a copy onto its source asks for no change.
func (req *CopyRequest) changesNothing() bool {
	return !req.ReplaceMetadata && !req.ReplaceTags && !req.NamesClass && req.Algorithm == checksum.None &&
		req.Lock == (meta.Lock{}) && !req.Encrypt.isSet()
}

// Copy makes an object that shares the source's extents, and so keeps its
// ETag and its parts. It reads the data only to compute a new checksum, or to
// encrypt it differently.
func (s *Store) Copy(b *Bucket, key []byte, req *CopyRequest) (Result, error) {
	attributes := req.attributes(&meta.Attributes{})
	if err := checkWrite(key, &attributes); err != nil {
		return Result{}, err
	}
	if err := s.checkLock(b, req.Lock); err != nil {
		return Result{}, err
	}
	var next version
	shares := s.stripes.NewShares()
	defer shares.Release()
	err := restarting(func() error {
		if err := s.checkSourceOnline(&req.Source); err != nil {
			return err
		}
		fresh, err := s.sumSource(req)
		if err != nil {
			return err
		}
		defer s.endTurns(s.takeTurns(s.turnOf(b, key), s.turnOf(req.Source.Bucket, req.Source.Key)))
		err = s.update(b, func(tx *meta.Txn, b *Bucket) error {
			if err := s.shareSource(tx, shares, req, &fresh, &next); err != nil {
				return err
			}
			if err := s.checkSharing(b, key, req, &next.Object); err != nil {
				return err
			}
			_, err := s.setCurrent(tx, b, key, &req.Match, &next)
			return err
		})
		if errors.Is(err, errNeedsSum) {
			return errOvertaken
		}
		return err
	})
	if errors.Is(err, errRecode) {
		result, err := s.recode(b, key, req)
		if err == nil {
			s.noteCopied(&req.Source)
		}
		return result, err
	}
	if err == nil {
		s.noteCopied(&req.Source)
		s.changed(b, key, false)
	}
	return next.result(), err
}

// checkSharing judges a copy that would share its source's extents and key.
func (s *Store) checkSharing(b *Bucket, key []byte, req *CopyRequest, source *meta.Object) error {
	encrypt, inPlace := req.encryption(b, key, &source.Encryption), req.isOnto(b, key)
	switch {
	case s.modeFor(b, &encrypt) != source.Encryption.Mode || !bytes.Equal(encrypt.CustomerKey, req.Source.CustomerKey):
		return errRecode
	case inPlace && req.changesNothing():
		return refuse(ErrInvalidRequest, "an object can be copied to itself only to change its metadata, tags, checksum, storage class, lock or encryption")
	case inPlace && b.Versioning == meta.Unversioned: // It takes its source's room.
		return nil
	}
	return req.Source.admit(source.SizeBytes)
}

// errNeedsSum means that the source's data changed after its checksum was
// computed. That cannot be mended inside a transaction.
var errNeedsSum = errors.New("the source of the copy changed")

func (req *CopyRequest) attributes(source *meta.Attributes) meta.Attributes {
	a := *source
	if req.ReplaceMetadata {
		a = req.Attributes
	}
	if a.Tags = source.Tags; req.ReplaceTags {
		a.Tags = req.Attributes.Tags
	}
	return a
}

func (req *CopyRequest) needsSum(source *meta.Summary) bool {
	return req.Algorithm != checksum.None && (req.Algorithm != source.Algorithm || source.Composite)
}

// freshSum is a checksum computed by reading the version with that record.
type freshSum struct {
	record []byte
	sum    checksum.Sum
}

// sumSource computes the checksum that a copy asks for, if the source lacks it.
func (s *Store) sumSource(req *CopyRequest) (freshSum, error) {
	if req.Algorithm == checksum.None {
		return freshSum{}, nil
	}
	var o Object
	if err := s.loadSource(&req.Source, &o); err != nil || !req.needsSum(&o.Summary) {
		return freshSum{}, err
	}
	if err := s.open(&o); err != nil {
		return freshSum{}, err
	}
	digest := s.hashes.NewDigest(o.SizeBytes, req.Algorithm)
	defer digest.Release()
	_, err := o.WriteTo(digest)
	return freshSum{o.record, digest.Sum(req.Algorithm)}, errors.Join(err, o.Close())
}

func (s *Store) loadSource(source *Source, o *Object) (err error) {
	if err := s.load(source.Bucket, source.Key, source.VersionID, o); errors.Is(err, ErrDeleteMarker) {
		return refuse(ErrInvalidRequest, "the source of a copy cannot be a delete marker")
	} else if err != nil {
		return err
	}
	source.Found = o.VersionID()
	if o.secret, err = s.unlock(&o.Encryption, source.CustomerKey); err != nil {
		return err
	}
	if err := source.Conditions.Judged.Check(&o.Object); err != nil {
		return err
	}
	if source.Conditions.check(&o.Object) != nil {
		return ErrPreconditionFailed
	}
	return nil
}

// shareSource sets next to a copy of the source as of the transaction.
func (s *Store) shareSource(tx *meta.Txn, shares *stripe.Shares, req *CopyRequest, fresh *freshSum, next *version) (err error) {
	var source Object
	if err := s.loadSource(&req.Source, &source); err != nil {
		return err
	}
	tx.Expect(source.key, source.record)
	*next = version{Object: meta.Object{Summary: source.Summary, Checksum: source.Checksum, Encryption: source.Encryption, Lock: req.Lock}}
	next.CloudPool = source.CloudPool
	next.Attributes, next.event, next.origin = req.attributes(&source.Attributes), meta.EventCopy, req.Origin
	if next.pieces, err = s.loadPieces(&source.Manifest); err != nil {
		return err
	}
	if req.needsSum(&source.Summary) {
		if !bytes.Equal(fresh.record, source.record) {
			return errNeedsSum
		}
		next.Algorithm, next.Composite, next.Checksum = req.Algorithm, false, fresh.sum
		for i := range next.pieces {
			next.pieces[i].Checksum = checksum.Sum{}
		}
	}
	var refs []meta.ExtentRef
	for i := range next.pieces {
		refs = append(refs, next.pieces[i].Extents...)
	}
	return shares.Stage(tx, refs)
}
