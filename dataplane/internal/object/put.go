package object

import (
	"errors"

	"github.com/penstock/penstock/meta"
)

// PutRequest is what PutObject says besides the key.
type PutRequest struct {
	Body       Body
	Attributes meta.Attributes
	Match      Match
	Encrypt    Encrypt
	Lock       meta.Lock
	Origin     *Origin
	// replaces, if set, is the version that must still be the current one.
	replaces *meta.Object
}

// Put stores an object. If it fails, the key's current version is untouched.
// It may refuse the request before it has read any of the body.
func (s *Store) Put(b *Bucket, key []byte, req *PutRequest) (Result, error) {
	return s.put(b, key, req, meta.EventPut)
}

func (s *Store) put(b *Bucket, key []byte, req *PutRequest, event meta.Event) (Result, error) {
	if err := checkWrite(key, &req.Attributes); err != nil {
		return Result{}, err
	}
	if err := s.checkLock(b, req.Lock); err != nil {
		return Result{}, err
	}
	if err := s.foresee(b, key, &req.Match); err != nil {
		return Result{}, err
	}
	sec, err := s.newSecret(b, &req.Encrypt)
	if err != nil {
		return Result{}, err
	}
	site, err := s.siteFor(b, key, req.Body.SizeBytes, &req.Attributes, req.Body.Reduced)
	if err != nil {
		return Result{}, err
	}
	data, err := s.receive(&req.Body, req.Body.Algorithm, MaxObjectBytes, &sec, site)
	if err != nil {
		return Result{}, err
	}
	defer data.Release()

	next := version{pieces: cutIntoPieces(nil, data.Refs), event: event, origin: req.Origin}
	next.Summary = meta.Summary{SizeBytes: data.SizeBytes, ETag: meta.ETag{MD5: data.md5}, Algorithm: req.Body.Algorithm}
	next.Attributes, next.Checksum, next.Encryption, next.Lock = req.Attributes, data.sum, sec.Encryption, req.Lock
	err = s.updateKey(b, key, func(tx *meta.Txn, b *Bucket) error {
		if req.replaces != nil {
			if err := checkReplaces(tx, b, key, req.replaces); err != nil {
				return err
			}
		}
		data.Stage(tx)
		if s.sharing != (Sharing{}) && !req.Match.isSet() {
			guessNew(tx, b, key)
		}
		_, err := s.setCurrent(tx, b, key, &req.Match, &next)
		return err
	})
	if err == nil {
		s.stored(b, key, site)
	}
	return next.result(), err
}

// guessNew spares an unconditional write its reads, which in a cluster are round
// trips. A wrong guess costs a commit, so none is made while keys are being overwritten.
func guessNew(tx *meta.Txn, b *Bucket, key []byte) {
	if b.overwritten.Load() {
		return
	}
	var room [usualKeyBytes]byte
	tx.GuessAbsent(b.ID.Objects().Key(room[:0], key, nil))
	if b.Versioning != meta.Unversioned {
		tx.GuessAbsent(b.ID.Landmarks().Key(room[:0], key, nil))
	}
}

func checkWrite(key []byte, a *meta.Attributes) error {
	if err := checkKey(key); err != nil {
		return err
	}
	return checkAttributes(a)
}

// foresee refuses a conditional write that already fails, which spares moving
// its data. The commit judges the condition again.
func (s *Store) foresee(b *Bucket, key []byte, match *Match) error {
	if !match.isSet() {
		return nil
	}
	var o Object
	switch err := s.load(b, key, nil, &o); {
	case errors.Is(err, ErrNoSuchKey):
		return match.checkWrite(nil)
	case err != nil:
		return err
	}
	return match.checkWrite(&o.Object)
}
