package accounts

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/s3proto/policy"
)

// maxCached bounds each of a view's caches.
const maxCached = 4096

// view caches what has been read since the catalog had one revision.
type view struct {
	catalog catalogRecord
	// checked is when the revision was last seen, or nil if it must be read.
	checked           atomic.Pointer[time.Time]
	tenants           cache[tenantView]
	callers, sessions cache[Caller]
	// root is the caller behind the root credentials, once it was asked for.
	root atomic.Pointer[Caller]
}

// recent is also false if the clock has been set back.
func recent(then, now time.Time) bool { return now.Sub(then).Abs() < freshFor }

func (r *Registry) fresh(v *view, now time.Time) bool {
	checked := v.checked.Load()
	return checked != nil && now.Sub(*checked).Abs() < cmp.Or(r.cfg.SharedLifetime, freshFor)
}

// current returns a fresh view, or the last one with an error.
func (r *Registry) current(now time.Time) (*view, error) {
	if v := r.view.Load(); r.fresh(v, now) {
		return v, nil
	}
	failedBefore := r.failed.Load()
	r.viewTurn.Lock()
	defer r.viewTurn.Unlock()
	v := r.view.Load()
	if checked := v.checked.Load(); r.fresh(v, now) || checked != nil && r.cfg.SharedLifetime > 0 && checked.After(now) {
		return v, nil
	}
	// Those who waited share a failure, or each would wait out a timeout in turn.
	if failed := r.failed.Load(); failed != failedBefore {
		return v, *failed
	}
	now = r.cfg.Now()
	var catalog catalogRecord
	if _, err := getter(r.get).record(catalogKey(), &catalog); err != nil {
		r.failed.Store(new(err))
		return v, err
	}
	if catalog.Revision != v.catalog.Revision {
		v = &view{catalog: catalog}
	}
	v.checked.Store(new(now))
	r.view.Store(v)
	return v, nil
}

// distrustView has the next caller read the revision.
func (r *Registry) distrustView() {
	r.viewTurn.Lock()
	defer r.viewTurn.Unlock()
	r.view.Load().checked.Store(nil)
}

// tenantView is a tenant with what is derived from it. That of a tenant that
// does not exist is empty.
type tenantView struct {
	tenantRecord
	policies, trusts cache[policy.Policy]
}

func (r *Registry) tenant(v *view, name string) (*tenantView, error) {
	if t := v.tenants.findString(name); t != nil {
		return t, nil
	}
	record, err := getter(r.get).tenant(name)
	if err != nil {
		return nil, err
	}
	t := new(tenantView)
	if record != nil {
		t.tenantRecord = *record
	}
	v.tenants.keep(name, t)
	return t, nil
}

func (r *Registry) policiesOf(t *tenantView, groups []string) (policies []*policy.Policy, err error) {
	for _, group := range groups {
		if t.Groups[group] == "" {
			continue
		}
		p := t.policies.findString(group)
		if p == nil {
			if p, err = policy.Parse([]byte(t.Groups[group]), policy.Group); err != nil {
				return nil, fmt.Errorf("the stored policy of group %s: %w", group, err)
			}
			if fault := p.Check(""); fault != nil && r.cfg.Logger != nil {
				r.cfg.Logger.Warn("part of a group's policy has no effect", "account", t.AccountID, "group", group, "error", fault)
			}
			t.policies.keep(group, p)
		}
		policies = append(policies, p)
	}
	return policies, nil
}

// cache holds up to maxCached values, and then drops one at random for each new one.
type cache[T any] struct {
	mu     sync.RWMutex
	values map[string]*T
}

// find is findString without the allocation that converting a long key costs.
func (c *cache[T]) find(key []byte) *T {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.values[string(key)]
}

func (c *cache[T]) findString(key string) *T {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.values[key]
}

func (c *cache[T]) keep(key string, value *T) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.values == nil {
		c.values = map[string]*T{}
	}
	for other := range c.values {
		if len(c.values) < maxCached {
			break
		}
		delete(c.values, other)
	}
	c.values[key] = value
}
