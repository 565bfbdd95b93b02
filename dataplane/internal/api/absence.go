package api

import (
	"errors"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

// hideAbsence tells only those who may list a bucket that a key is not in it.
func (c *call) hideAbsence(err error) error {
	// Another grid must learn that a version is absent, in order to send it.
	if err == nil || c.bucket == nil || c.replica != nil || c.source == nil && c.unrestricted(c.bucket) {
		return err
	}
	if answer := s3Error(err); !errors.Is(answer, s3proto.ErrNoSuchKey) && !errors.Is(answer, s3proto.ErrNoSuchVersion) {
		return err
	}
	b, key := c.bucket, c.req.Key
	if c.source != nil {
		b, key = c.source.in, c.source.key
	}
	if denied := c.permitListing(b, key); denied != nil {
		return denied
	}
	return err
}

// permitListing checks that the caller may list a bucket with a key as the prefix.
func (c *call) permitListing(b *object.Bucket, key []byte) error {
	q := question{call: c, in: b, absentKey: key}
	return q.allow(listKeys.action)
}

// revealAbsence turns the denial of a read into NoSuchKey for a caller who
// could learn from a listing that the key is absent.
func (c *call) revealAbsence(denial error) error {
	if c.permitListing(c.bucket, c.req.Key) != nil {
		return denial
	}
	read := question{call: c, in: c.bucket, key: c.req.Key}
	if o, err := read.existing(); o != nil || err != nil {
		return denial
	}
	return s3proto.ErrNoSuchKey
}
