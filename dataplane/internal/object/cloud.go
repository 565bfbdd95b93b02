package object

import (
	"context"
	"errors"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/meta"
)

// askTimeout is how long a HEAD waits for a cloud pool.
const askTimeout = 5 * time.Second

// askCloud sets o.Cloud to the state of o.refs.
func (s *Store) askCloud(ctx context.Context, o *Object) error {
	state, err := s.stripes.CloudStatus(ctx, o.refs)
	o.Cloud = state.Status
	return err
}

func (s *Store) checkOnline(o *Object) error {
	if err := s.askCloud(context.Background(), o); err != nil || o.Cloud.State < cloud.Restoring {
		return err
	}
	return cloud.ErrArchived
}

// checkSourceOnline refuses to copy what cannot be read, even by sharing its extents.
func (s *Store) checkSourceOnline(source *Source) error {
	var o Object
	if err := s.loadSource(source, &o); err != nil || !o.InCloud {
		return err
	}
	if _, err := s.findExtents(&o); err != nil {
		return err
	}
	return s.checkOnline(&o)
}

// AskCloud is Stat, and also sets o.Cloud. The record alone describes the object,
// so a pool that does not answer is no error: the state is then Archived.
func (s *Store) AskCloud(b *Bucket, key []byte, req *ReadRequest, o *Object) error {
	ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
	defer cancel()
	return restarting(func() error {
		if err := s.stat(b, key, req, o); err != nil || !o.InCloud {
			return err
		}
		if _, err := s.findExtents(o); err != nil {
			return err
		}
		err := s.askCloud(ctx, o)
		if err != nil && (ctx.Err() != nil || errors.Is(err, cloud.ErrUnavailable) || errors.Is(err, cloud.ErrNotFound)) {
			o.Cloud, err = cloud.Status{State: cloud.Archived}, nil
		}
		return err
	})
}

// RestoreRequest is what RestoreObject says besides the key.
type RestoreRequest struct {
	VersionID []byte
	// Days is zero if the request gives none, which only a readable object allows.
	Days   int
	Tier   string
	Judged *JudgedTags
	Origin *Origin
}

// Restore makes an archived version readable in its pool for some days, or moves the
// end of a finished restore. It leaves the version, and its state before, in o.
func (s *Store) Restore(b *Bucket, key []byte, req *RestoreRequest, o *Object) error {
	err := restarting(func() error {
		if err := s.load(b, key, req.VersionID, o); err != nil {
			return err
		}
		if err := req.Judged.Check(&o.Object); err != nil {
			return err
		}
		if !o.InCloud {
			return ErrNotInCloud
		}
		if _, err := s.findExtents(o); err != nil {
			return err
		}
		if err := s.askCloud(context.Background(), o); err != nil {
			return err
		}
		switch {
		case req.Days > 0: // Even if the samples are readable, other extents may be archived.
			return s.stripes.Restore(context.Background(), o.refs, req.Days, req.Tier)
		case o.Cloud.State == cloud.Readable:
			return nil
		}
		return refuse(ErrInvalidArgument, "restoring an archived object needs Days")
	})
	if err != nil || o.Cloud.State == cloud.Readable || !b.routed() {
		return err
	}
	return s.updateKey(b, key, func(tx *meta.Txn, b *Bucket) error {
		h, err := s.readHistory(tx, b, key)
		if err != nil {
			return err
		}
		return h.announce(change{event: meta.EventRestore, origin: req.Origin, version: &o.Object, noncurrent: !o.IsCurrent})
	})
}
