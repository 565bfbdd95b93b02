package stripe

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/meta"
)

const (
	// statusSamples is the most extents that CloudStatus asks pools about.
	statusSamples = 8
	// cloudWorkers is how many small requests one job has under way.
	cloudWorkers = 8
)

// CloudPools returns the cloud pool of a name. It is called for each request.
type CloudPools func(name string) (cloud.Pool, error)

// SetCloudPools tells the store how to reach cloud pools from now on.
func (s *Store) SetCloudPools(pools CloudPools) { s.clouds.Store(&pools) }

func (s *Store) cloudPool(name string) (cloud.Pool, error) {
	pools := s.clouds.Load()
	if pools == nil || *pools == nil {
		return nil, fmt.Errorf("%w: %q is not configured", cloud.ErrUnavailable, name)
	}
	pool, err := (*pools)(name)
	if err != nil {
		return nil, fmt.Errorf("%w: %q: %w", cloud.ErrUnavailable, name, err)
	}
	return pool, nil
}

func (s *Store) cloudName(id meta.ExtentID) string {
	return fmt.Sprintf("%s/%x", s.drives.Deployment(), id)
}

func cloudError(o meta.CloudObject, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("object %x in cloud pool %q: %w", o.ID, o.Pool, err)
}

// CloudState describes the cloud side of some extents.
type CloudState struct {
	// InCloud is set if any has a copy in a cloud pool, and NoDrives if any has
	// no other.
	InCloud, NoDrives bool
	// Status has the highest state of those that are only in a pool, and the
	// earliest end of their restores.
	cloud.Status
}

// cloudOnly returns the objects that alone hold some of the extents.
func (s *Store) cloudOnly(refs []meta.ExtentRef) (objects []meta.CloudObject, inCloud bool, err error) {
	for _, ref := range refs {
		e, err := s.load(ref.ID, meta.ExtentLive)
		if err != nil {
			return nil, false, err
		}
		if inCloud = inCloud || e.Cloud.Present(); e.NoDrives {
			objects = append(objects, e.Cloud.CloudObject)
		}
	}
	return objects, inCloud, nil
}

// askPools makes a request for each object, and returns each one's error. After
// a pool has failed it starts no more, so that a dead one is soon reported.
func (s *Store) askPools(objects []meta.CloudObject, ask func(i int, pool cloud.Pool, name string) error) []error {
	errs := make([]error, len(objects))
	failed, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	inParallel(len(objects), cloudWorkers, func(i int) {
		if errs[i] = context.Cause(failed); errs[i] != nil {
			return
		}
		pool, err := s.cloudPool(objects[i].Pool)
		if err == nil {
			err = contain(func() error { return ask(i, pool, s.cloudName(objects[i].ID)) })
		}
		if errs[i] = cloudError(objects[i], err); errors.Is(err, cloud.ErrUnavailable) {
			fail(errs[i])
		}
	})
	return errs
}

func firstError(errs []error) error {
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return errs[i]
	}
	return nil
}

// CloudStatus says whether extents can be read. Of those that are only in a
// pool it samples a few, the first and last among them. If a pool fails, the
// result still has InCloud and NoDrives.
func (s *Store) CloudStatus(ctx context.Context, refs []meta.ExtentRef) (CloudState, error) {
	objects, inCloud, err := s.cloudOnly(refs)
	if err != nil {
		return CloudState{}, err
	}
	state := CloudState{InCloud: inCloud, NoDrives: len(objects) > 0}
	if n := len(objects); n > statusSamples {
		for i := range statusSamples {
			objects[i] = objects[i*(n-1)/(statusSamples-1)]
		}
		objects = objects[:statusSamples]
	}
	statuses := make([]cloud.Status, len(objects))
	err = firstError(s.askPools(objects, func(i int, pool cloud.Pool, name string) (err error) {
		statuses[i], err = pool.Stat(ctx, name)
		return err
	}))
	for _, status := range statuses {
		state.State = max(state.State, status.State)
		if status.State == cloud.Restored && (state.Expires.IsZero() || status.Expires.Before(state.Expires)) {
			state.Expires = status.Expires
		}
	}
	return state, err
}

// Restore restores every extent that is only in a pool and archived there, and
// moves the end of finished restores. It returns cloud.ErrRestoring if some
// were being restored already and it had none to begin, so a call that failed
// halfway may be repeated.
func (s *Store) Restore(ctx context.Context, refs []meta.ExtentRef, days int, tier string) error {
	objects, _, err := s.cloudOnly(refs)
	if err != nil {
		return err
	}
	states := make([]cloud.State, len(objects))
	err = firstError(s.askPools(objects, func(i int, pool cloud.Pool, name string) error {
		status, err := pool.Stat(ctx, name)
		if states[i] = status.State; err != nil || status.State == cloud.Readable || status.State == cloud.Restoring {
			return err
		}
		if err = pool.Restore(ctx, name, days, tier); errors.Is(err, cloud.ErrRestoring) {
			states[i], err = cloud.Restoring, nil
		}
		return err
	}))
	if err == nil && slices.Contains(states, cloud.Restoring) && !slices.Contains(states, cloud.Archived) {
		return cloud.ErrRestoring
	}
	return err
}

// FindCloudData checks that a pool has one of the objects that are recorded under
// a name, if there are any: so that new settings lead to the same place.
func (s *Store) FindCloudData(ctx context.Context, name string, pool cloud.Pool) error {
	var held []meta.CloudObject
	lower, _ := meta.CloudHeld.PoolRange(name)
	_, err := s.scanCloud(meta.CloudHeld, lower, 1, func(o meta.CloudObject, _ int64) { held = append(held, o) })
	if err != nil || len(held) == 0 || held[0].Pool != name {
		return err
	}
	_, err = pool.Stat(ctx, s.cloudName(held[0].ID))
	return cloudError(held[0], err)
}
