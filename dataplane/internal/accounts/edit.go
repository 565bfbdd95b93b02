package accounts

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto/policy"
)

// edit is one atomic change: records are read, changed in memory, and saved.
type edit struct {
	*Registry
	tx      *meta.Txn
	catalog catalogRecord
	// before and after hold the tenants that were read. Nil is one that is absent.
	before, after map[string]*tenantRecord
}

// change commits what apply does, which may run more than once. If the records
// come out as they were, nothing is written.
func (r *Registry) change(apply func(*edit) error) error {
	defer time.Sleep(r.cfg.SharedLifetime)
	r.editTurn.Lock()
	defer r.editTurn.Unlock()
	defer r.distrustView()
	return meta.Update(r.cfg.Meta, func(tx *meta.Txn) error {
		e := &edit{Registry: r, tx: tx, before: map[string]*tenantRecord{}, after: map[string]*tenantRecord{}}
		if _, err := getter(tx.Get).record(catalogKey(), &e.catalog); err != nil {
			return err
		}
		regions := slices.Clone(e.catalog.Regions)
		if err := apply(e); err != nil {
			return err
		}
		changed, err := e.saveTenants()
		if err != nil || !changed && slices.Equal(regions, e.catalog.Regions) {
			return err
		}
		e.catalog.Revision++
		return e.put(catalogKey(), e.catalog)
	})
}

func (r *Registry) changeTenant(name string, apply func(*edit, *tenantRecord) error) error {
	return r.change(func(e *edit) error {
		t, err := e.load(name)
		if err != nil {
			return err
		}
		if t == nil {
			return missing("tenant", name)
		}
		return apply(e, t)
	})
}

func missing(kind, name string) error { return refuse(ErrNotFound, "there is no %s %q", kind, name) }
func taken(kind, name string) error {
	return refuse(ErrConflict, "the %s %q already exists", kind, name)
}

// load returns a tenant to change in place, or nil.
func (e *edit) load(name string) (t *tenantRecord, err error) {
	if e.before[name], err = getter(e.tx.Get).tenant(name); err == nil {
		e.after[name], err = getter(e.tx.Get).tenant(name)
	}
	return e.after[name], err
}

func (e *edit) put(key []byte, record any) error {
	value, err := encode(record)
	if err == nil {
		e.tx.Put(key, value)
	}
	return err
}

func (t *tenantRecord) keys() map[string]keyRecord {
	if t == nil {
		return nil
	}
	return t.Keys
}

func (e *edit) saveTenants() (changed bool, err error) {
	names := slices.Sorted(maps.Keys(e.after))
	for _, name := range names { // First, so that a key can move between tenants.
		for accessKey := range e.before[name].keys() {
			if _, kept := e.after[name].keys()[accessKey]; !kept {
				e.tx.Delete(indexKey(accessKey))
			}
		}
	}
	for _, name := range names {
		was, err1 := encode(e.before[name])
		is, err2 := encode(e.after[name])
		switch err := errors.Join(err1, err2); {
		case err != nil:
			return false, err
		case bytes.Equal(was, is):
			continue
		case e.after[name] == nil:
			e.tx.Delete(tenantKey(name))
		default:
			e.tx.Put(tenantKey(name), is)
		}
		changed = true
		if err := e.indexNewKeys(name); err != nil {
			return false, err
		}
	}
	return changed, nil
}

// keyTaken reports an access key that another tenant has.
type keyTaken struct{ accessKey, holder string }

func (k keyTaken) Error() string { return "the access key belongs to the tenant " + k.holder }
func (k keyTaken) Unwrap() error { return ErrConflict }

func (e *edit) indexNewKeys(name string) error {
	for _, accessKey := range slices.Sorted(maps.Keys(e.after[name].keys())) {
		if _, old := e.before[name].keys()[accessKey]; old {
			continue
		}
		var holder string
		found, err := getter(e.tx.Get).record(indexKey(accessKey), &holder)
		if err != nil {
			return err
		}
		if found {
			return keyTaken{accessKey, holder}
		}
		if err := e.put(indexKey(accessKey), name); err != nil {
			return err
		}
	}
	return nil
}

// addTenant draws an account ID unless it is given one.
func (e *edit) addTenant(name, accountID string) (t *tenantRecord, err error) {
	if e.catalog.Tenants++; e.catalog.Tenants > maxTenants {
		return nil, refuse(ErrConflict, "there can be at most %d tenants", maxTenants)
	}
	if accountID == "" {
		if accountID, err = e.newAccountID(); err != nil {
			return nil, err
		}
	}
	e.after[name] = newTenantRecord(accountID)
	return e.after[name], nil
}

// setUser adds a user, or replaces its groups.
func (e *edit) setUser(t *tenantRecord, name string, groups []string) error {
	if name == RootUser && len(groups) > 0 {
		return refuse(ErrInvalid, "the root is in no group")
	}
	if len(groups) > maxGroupsOfUser {
		return refuse(ErrInvalid, "a user is in at most %d groups", maxGroupsOfUser)
	}
	for _, group := range groups {
		if _, ok := t.Groups[group]; !ok {
			return missing("group", group)
		}
	}
	user, exists := t.Users[name]
	if !exists {
		if len(t.Users) >= maxUsers {
			return refuse(ErrConflict, "a tenant has at most %d users", maxUsers)
		}
		id, err := uuid.NewRandomFromReader(e.cfg.Random)
		if err != nil {
			return err
		}
		user.ID = id.String()
	}
	user.Groups = slices.Compact(slices.Sorted(slices.Values(groups)))
	t.Users[name] = user
	return nil
}

func (e *edit) setGroup(t *tenantRecord, name string, document []byte) (err error) {
	if _, exists := t.Groups[name]; !exists {
		if len(t.Groups) >= maxGroups {
			return refuse(ErrConflict, "a tenant has at most %d groups", maxGroups)
		}
		t.GroupBirths[name] = e.catalog.Revision + 1
	}
	t.Groups[name], err = compactPolicy(document, policy.Group)
	return err
}

// setKey keeps the sealed secret, and so the sessions, of a key whose user and
// secret stay the same.
func (e *edit) setKey(t *tenantRecord, user, accessKey, secretKey string, expires time.Time, provisioned bool) (err error) {
	key, exists := t.Keys[accessKey]
	switch {
	case e.isRoot(accessKey):
		return refuse(ErrConflict, "the access key is that of the node's root credentials")
	case !exists && len(t.Keys) >= maxKeys:
		return refuse(ErrConflict, "a tenant has at most %d access keys", maxKeys)
	}
	if held, unreadable := e.cfg.Keys.Unseal(secretPurpose(accessKey), key.Sealed); unreadable != nil || key.User != user || string(held) != secretKey {
		key.Sealed, err = e.cfg.Keys.Seal(secretPurpose(accessKey), []byte(secretKey))
	}
	t.Keys[accessKey] = keyRecord{user, key.Sealed, expires.UTC(), provisioned}
	return err
}

func (e *edit) addRegion(name string) (added bool, err error) {
	at, found := slices.BinarySearch(e.catalog.Regions, name)
	switch {
	case found || name == DefaultRegion:
		return false, nil
	case len(e.catalog.Regions) >= maxRegions:
		return false, refuse(ErrConflict, "at most %d regions can be defined", maxRegions)
	}
	e.catalog.Regions = slices.Insert(e.catalog.Regions, at, name)
	return true, nil
}
