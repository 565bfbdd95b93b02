package platform

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

// destination is the bucket behind an s3 endpoint.
type destination struct {
	*Dispatcher
	client *s3.Client
	bucket string
	grid   bool
	// An object past maxPutBytes, without parts of its own, is mirrored in parts of cutBytes.
	maxPutBytes, cutBytes int64
}

// source is an open version on its way to a destination.
type source struct {
	object.Object
	bucket            *object.Bucket
	key, storageClass string
	// partBytes has the sizes of a multipart object's parts.
	partBytes []int64
	// mu keeps a request that has already failed from reading while the version is closed.
	mu     sync.Mutex
	closed bool
}

// reader hides the Object's other methods from the HTTP client, which would close it.
type reader struct{ s *source }

func (r reader) Read(p []byte) (int, error) {
	r.s.mu.Lock()
	defer r.s.mu.Unlock()
	if r.s.closed {
		return 0, io.ErrClosedPipe
	}
	return r.s.Read(p)
}

func (s *source) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	_ = s.Close() // Errors of reading have reached the request.
}

func (d *Dispatcher) linkBucket(l *link, bucket string) error {
	client, err := remote.NewS3(l.endpoint.Endpoint)
	l.lanes, l.transfers = transferLanes, d.transfers
	l.send = (&destination{d, client, bucket, l.endpoint.Grid, amazonPutBytes, amazonCutBytes}).replicate
	return err
}

// replicate sends a version as it is now. One that is gone by then is not sent.
func (d *destination) replicate(ctx context.Context, it *item) error {
	s := &source{key: string(it.Key), storageClass: string(it.StorageClass)}
	b, err := d.find(it, &s.Object)
	switch isMarker := errors.Is(err, object.ErrDeleteMarker); {
	case isMarker && it.Event != meta.EventMarker:
		return nil
	case isMarker && d.grid:
		return d.sendMarker(ctx, it)
	case isMarker:
		return d.mirrorMarker(ctx, s.key)
	case b == nil || s.Sequence != it.Sequence:
		return err
	}
	s.bucket = b
	status := meta.ReplicationCompleted
	if err = d.transfer(ctx, it, s); permanent(err) {
		status = meta.ReplicationFailed
	} else if err != nil || s.Sequence != it.Sequence {
		return unlessGone(err)
	}
	if err := unlessGone(d.Objects.SettleReplication(b, it.Key, &s.Object.Object, status)); err != nil {
		return err
	}
	return err
}

func (d *destination) transfer(ctx context.Context, it *item, s *source) error {
	if s.Encryption.Mode == meta.EncryptedByCustomer {
		return finalError{errors.New("an object that is encrypted with a customer-provided key cannot be replicated")}
	}
	if d.grid && (it.Event == meta.EventTags || it.Event == meta.EventLock) {
		if err := d.sendReplica(ctx, s, false); errorCode(err) != "NoSuchVersion" {
			return err
		}
	}
	select {
	case d.transfers <- struct{}{}:
		defer func() { <-d.transfers }()
	case <-ctx.Done():
		return ctx.Err()
	}
	read := &object.ReadRequest{VersionID: it.VersionID().Append(nil)}
	parts, err := d.Objects.StatParts(s.bucket, it.Key, read, &s.Object, 0, object.MaxParts)
	if err != nil {
		return err
	}
	for _, part := range parts {
		s.partBytes = append(s.partBytes, part.SizeBytes)
	}
	if err := d.Objects.Open(s.bucket, it.Key, read, &s.Object); err != nil {
		return err
	}
	defer s.release()
	switch {
	case s.Sequence != it.Sequence: // It has been overwritten.
		return nil
	case d.grid:
		return d.sendReplica(ctx, s, true)
	}
	return d.mirror(ctx, s)
}
