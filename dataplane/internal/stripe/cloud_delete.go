package stripe

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/meta"
)

const (
	// A page of deletes is waited for during slowDeleteTime. Slower ones go on alone, until deleteTimeout.
	slowDeleteTime, deleteTimeout = time.Second, 30 * time.Second
	// An object whose delete failed rests for a time that doubles from firstDeleteRest to lastDeleteRest.
	firstDeleteRest, lastDeleteRest = time.Minute, 30 * time.Minute
	// A pool with maxSlowDeletes under way, or maxRestingDeletes that failed, is given no further object.
	maxSlowDeletes, maxRestingDeletes = cloudPageObjects, 1 << 16
)

// cloudDeletes keeps track of the deletes in cloud pools that are under way or have
// failed, so that an object which is slow or refused holds up only itself.
type cloudDeletes struct {
	mu    sync.Mutex
	pools map[string]*poolDeletes
	// deleted holds the objects that are gone from their pools, and still have records.
	deleted []meta.CloudObject
	// resumeAt is the key at which the last search for due objects ran out of time.
	resumeAt []byte
}

type poolDeletes struct {
	running  int
	attempts map[meta.ExtentID]deleteAttempt
	loggedAt time.Time
}

// deleteAttempt is the last try at an object. The next comes no sooner than rest after it.
type deleteAttempt struct {
	began time.Time
	rest  time.Duration
}

// pool is called with mu held.
func (d *cloudDeletes) pool(name string) *poolDeletes {
	if d.pools == nil {
		d.pools = map[string]*poolDeletes{}
	}
	if d.pools[name] == nil {
		d.pools[name] = &poolDeletes{attempts: map[meta.ExtentID]deleteAttempt{}}
	}
	return d.pools[name]
}

// ready reports whether to try an object now.
func (d *cloudDeletes) ready(o meta.CloudObject, now time.Time) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.pool(o.Pool)
	if p.running >= maxSlowDeletes {
		return false
	}
	if last, tried := p.attempts[o.ID]; tried {
		return now.Sub(last.began).Abs() >= last.rest
	}
	return len(p.attempts) < maxRestingDeletes
}

func (d *cloudDeletes) begin(o meta.CloudObject, now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.pool(o.Pool)
	p.running++
	p.attempts[o.ID] = deleteAttempt{now, min(max(2*p.attempts[o.ID].rest, firstDeleteRest), lastDeleteRest)}
}

// end notes the outcome of a delete. It reports a failure as worth logging once a minute for each pool.
func (d *cloudDeletes) end(o meta.CloudObject, began time.Time, err error) (worthLogging bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.pool(o.Pool)
	p.running--
	if err == nil {
		d.deleted = append(d.deleted, o)
		return false
	}
	if began.Sub(p.loggedAt).Abs() < time.Minute {
		return false
	}
	p.loggedAt = began
	return true
}

// takeDeleted returns the objects whose deletes have succeeded since the last call.
func (d *cloudDeletes) takeDeleted() (deleted []meta.CloudObject) {
	d.mu.Lock()
	defer d.mu.Unlock()
	deleted, d.deleted = d.deleted, nil
	for _, o := range deleted {
		delete(d.pool(o.Pool).attempts, o.ID)
	}
	return deleted
}

// pending reports whether some delete is under way, or its success has yet to be taken.
func (d *cloudDeletes) pending() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, p := range d.pools {
		if p.running > 0 {
			return true
		}
	}
	return len(d.deleted) > 0
}

// resume returns the key from which to search for due objects. It also drops
// attempts that are long past, since another node may have deleted their objects.
func (d *cloudDeletes) resume(now time.Time) (from []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, p := range d.pools {
		maps.DeleteFunc(p.attempts, func(_ meta.ExtentID, a deleteAttempt) bool { return now.Sub(a.began) > 4*lastDeleteRest })
	}
	from, d.resumeAt = d.resumeAt, nil
	return from
}

func (d *cloudDeletes) pauseAt(key []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.resumeAt = key
}

// deleteObjects deletes doomed objects from their pools, all at once. It does not wait for slow ones.
func (s *Store) deleteObjects(objects []meta.CloudObject) error {
	if len(objects) == 0 {
		return nil
	}
	permit, err := s.history.Permit(s.meta)
	if err != nil {
		return err
	}
	began, ended := s.now(), make(chan struct{}, len(objects))
	for _, o := range objects {
		s.cloudDeletes.begin(o, began)
		go func() {
			err := contain(func() error { return s.deleteObject(permit, o) })
			worthLogging := s.cloudDeletes.end(o, began, err)
			if worthLogging {
				s.log.Warn("deleting from a cloud pool failed, and will be tried again", "pool", o.Pool, "error", cloudError(o, err))
			}
			ended <- struct{}{}
		}()
	}
	slow := time.NewTimer(slowDeleteTime)
	defer slow.Stop()
	for range objects {
		select {
		case <-ended:
		case <-slow.C:
			return nil
		}
	}
	return nil
}

func (s *Store) deleteObject(permit history.Permit, o meta.CloudObject) error {
	pool, err := s.cloudPool(o.Pool)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), deleteTimeout)
	defer cancel()
	return permit.Delete(ctx, pool, s.cloudName(o.ID))
}
