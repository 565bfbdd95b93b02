package object

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/penstock/penstock/meta"
)

// errRecode means that a copy cannot share its source's extents, because its
// encryption differs.
var errRecode = errors.New("the copy needs another encryption")

// errSourceReplaced means that an object was written or tagged while it was being copied onto itself.
var errSourceReplaced = errors.New("the object changed during its copy")

// encryption returns what a copy is to have. An object with a managed key keeps
// one when it is copied onto itself, so that a change of metadata never decrypts it.
func (req *CopyRequest) encryption(b *Bucket, key []byte, source *meta.Encryption) Encrypt {
	if req.isOnto(b, key) && !req.Encrypt.isSet() && source.Mode == meta.EncryptedByStore {
		return Encrypt{Managed: true}
	}
	return req.Encrypt
}

// recode copies by reading the source and putting it again. A copy in place starts
// over if the object changes meanwhile, or it would bring the old bytes back.
func (s *Store) recode(b *Bucket, key []byte, req *CopyRequest) (result Result, err error) {
	s.copying <- struct{}{}
	defer func() { <-s.copying }()
	err = restarting(func() error {
		if result, err = s.recodeOnce(b, key, req); errors.Is(err, errSourceReplaced) {
			return errOvertaken
		}
		return err
	})
	return result, err
}

func (s *Store) recodeOnce(b *Bucket, key []byte, req *CopyRequest) (Result, error) {
	source := Object{Watch: req.Watch}
	if err := s.loadSource(&req.Source, &source); err != nil {
		return Result{}, err
	}
	if err := req.Source.admit(source.SizeBytes); err != nil {
		return Result{}, err
	}
	if err := s.open(&source); err != nil {
		return Result{}, err
	}
	put := PutRequest{
		Body:       Body{Reader: &source, SizeBytes: source.Length, Algorithm: cmp.Or(req.Algorithm, source.Algorithm), RequireAll: req.RequireAll, Reduced: req.Reduced, Watch: req.Watch},
		Attributes: req.attributes(&source.Attributes), Match: req.Match, Encrypt: req.encryption(b, key, &source.Encryption), Lock: req.Lock, Origin: req.Origin,
	}
	if req.isOnto(b, key) {
		put.replaces = &source.Object
	}
	result, err := s.put(b, key, &put, meta.EventCopy)
	return result, errors.Join(err, source.Close())
}

// checkReplaces makes the commit depend on the key's current version being the given one.
func checkReplaces(tx *meta.Txn, b *Bucket, key []byte, source *meta.Object) error {
	current, err := readCurrent(tx, b.ID.Objects().Key(nil, key, nil), new(meta.Object))
	if err == nil && (current == nil || current.Sequence != source.Sequence || !bytes.Equal(current.Tags, source.Tags)) {
		return errSourceReplaced
	}
	return err
}
