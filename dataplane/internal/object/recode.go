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

// keepsEncryption reports whether a copy may share the source's key and extents.
// An object that is copied to itself always does.
func (s *Store) keepsEncryption(b *Bucket, key []byte, req *CopyRequest, source *meta.Encryption) bool {
	return req.isOnto(b, key) || s.modeFor(b, &req.Encrypt) == source.Mode && bytes.Equal(req.Encrypt.CustomerKey, req.Source.CustomerKey)
}

// recode copies by reading the source and putting it again.
func (s *Store) recode(b *Bucket, key []byte, req *CopyRequest) (Result, error) {
	s.copying <- struct{}{}
	defer func() { <-s.copying }()
	source := Object{Watch: req.Watch}
	err := restarting(func() error {
		if err := s.loadSource(&req.Source, &source); err != nil {
			return err
		}
		return s.open(&source)
	})
	if err != nil {
		return Result{}, err
	}
	result, err := s.put(b, key, &PutRequest{
		Body:       Body{Reader: &source, SizeBytes: source.Length, Algorithm: cmp.Or(req.Algorithm, source.Algorithm), RequireAll: req.RequireAll, Reduced: req.Reduced, Watch: req.Watch},
		Attributes: req.attributes(&source.Attributes), Match: req.Match, Encrypt: req.Encrypt, Lock: req.Lock, Origin: req.Origin,
	}, meta.EventCopy)
	return result, errors.Join(err, source.Close())
}
