package accounts

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/penstock/penstock/meta"
)

// Whatever takes access away may use the store's reserve of space, so that it
// works on full drives.

// TenantSettings are what the operator decides about a tenant. A nil field keeps
// its value, which in a new tenant is zero.
type TenantSettings struct {
	// QuotaBytes limits what the tenant stores. Zero is no limit.
	QuotaBytes *int64 `json:"quota_bytes,omitempty"`
	// AllowSelect lets the tenant's users call SelectObjectContent.
	AllowSelect *bool `json:"allow_select,omitempty"`
	// AllowReplicas lets other grids write versions into the tenant's buckets.
	AllowReplicas *bool `json:"allow_replicas,omitempty"`
}

func (t *tenantRecord) set(s TenantSettings) error {
	if s.QuotaBytes != nil {
		t.QuotaBytes = *s.QuotaBytes
	}
	if s.AllowSelect != nil {
		t.AllowSelect = *s.AllowSelect
	}
	if s.AllowReplicas != nil {
		t.AllowReplicas = *s.AllowReplicas
	}
	return checkQuota(t.QuotaBytes)
}

// CreateTenant makes a tenant whose root has no key yet.
func (r *Registry) CreateTenant(name string, s TenantSettings) (created Tenant, err error) {
	if err := checkName(name); err != nil {
		return created, err
	}
	err = r.change(func(e *edit) error {
		if t, err := e.load(name); err != nil || t != nil {
			return cmp.Or(err, taken("tenant", name))
		}
		t, err := e.addTenant(name, "")
		if err == nil {
			err = t.set(s)
			created = t.describe(name)
		}
		return err
	})
	return created, err
}

// UpdateTenant changes the settings that are given, all or none.
func (r *Registry) UpdateTenant(tenant string, s TenantSettings) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if s.AllowSelect != nil && !*s.AllowSelect || s.AllowReplicas != nil && !*s.AllowReplicas {
			e.tx.Frees()
		}
		return t.set(s)
	})
}

// SetQuota limits what a tenant stores, or with zero lifts the limit.
func (r *Registry) SetQuota(tenant string, quotaBytes int64) error {
	return r.UpdateTenant(tenant, TenantSettings{QuotaBytes: &quotaBytes})
}

// DeleteTenant removes a tenant with its users, groups and keys. That it owns no
// bucket is a condition of the commit.
func (r *Registry) DeleteTenant(name string) error {
	if name == DefaultTenant {
		return refuse(ErrConflict, "the tenant %q cannot be deleted", name)
	}
	return r.changeTenant(name, func(e *edit, _ *tenantRecord) error {
		if _, err := e.tx.Get(meta.OwnedCountKey(name)); !errors.Is(err, meta.ErrNotFound) {
			return cmp.Or(err, refuse(ErrConflict, "the tenant %q owns buckets; empty and delete them first", name))
		}
		e.tx.Frees()
		e.after[name] = nil
		e.catalog.Tenants--
		return nil
	})
}

// CreateUser makes a user without keys.
func (r *Registry) CreateUser(tenant, name string, groups []string) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Users[name]; exists {
			return taken("user", name)
		}
		return cmp.Or(checkName(name), e.setUser(t, name, groups))
	})
}

// SetGroups replaces the groups that a user is in.
func (r *Registry) SetGroups(tenant, user string, groups []string) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Users[user]; !exists {
			return missing("user", user)
		}
		e.tx.Frees()
		return e.setUser(t, user, groups)
	})
}

// DeleteUser removes a user with its keys.
func (r *Registry) DeleteUser(tenant, name string) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Users[name]; !exists {
			return missing("user", name)
		}
		if name == RootUser {
			return refuse(ErrConflict, "a tenant's root cannot be deleted; delete its keys instead")
		}
		e.tx.Frees()
		delete(t.Users, name)
		maps.DeleteFunc(t.Keys, func(_ string, k keyRecord) bool { return k.User == name })
		return nil
	})
}

// CreateGroup makes a group. Its policy and its trust policy may be empty.
func (r *Registry) CreateGroup(tenant, name string, policy, trust []byte) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Groups[name]; exists {
			return taken("group", name)
		}
		return cmp.Or(checkName(name), e.setGroup(t, name, policy), t.setTrust(name, trust), checkEffective(policy, trust))
	})
}

// UpdateGroup replaces a group's policy and its trust policy. An empty one stays
// as it is, and JSON's null removes it.
func (r *Registry) UpdateGroup(tenant, group string, policy, trust []byte) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) (err error) {
		if _, exists := t.Groups[group]; !exists {
			return missing("group", group)
		}
		e.tx.Frees()
		if len(policy) > 0 {
			err = e.setGroup(t, group, policy)
		}
		if len(trust) > 0 {
			err = cmp.Or(err, t.setTrust(group, trust))
		}
		return cmp.Or(err, checkEffective(policy, trust))
	})
}

// DeleteGroup removes a group, and takes its users out of it.
func (r *Registry) DeleteGroup(tenant, name string) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Groups[name]; !exists {
			return missing("group", name)
		}
		e.tx.Frees()
		delete(t.Groups, name)
		delete(t.Trusts, name)
		delete(t.GroupBirths, name)
		for user, record := range t.Users {
			record.Groups = slices.DeleteFunc(record.Groups, func(group string) bool { return group == name })
			t.Users[user] = record
		}
		return nil
	})
}

// CreateKey gives a user a new key. Only this call returns its secret.
func (r *Registry) CreateKey(tenant, user string, expires time.Time) (Key, error) {
	accessKey, secretKey, err := r.newPair("PSK")
	if err = cmp.Or(err, checkExpiry(expires, r.cfg.Now())); err != nil {
		return Key{}, err
	}
	err = r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Users[user]; !exists {
			return missing("user", user)
		}
		return e.setKey(t, user, accessKey, secretKey, expires, false)
	})
	if err != nil {
		return Key{}, err
	}
	return Key{accessKey, secretKey, user, expires.UTC()}, nil
}

// SetExpiry changes when a key expires. The zero time is never.
func (r *Registry) SetExpiry(tenant, accessKey string, expires time.Time) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		key, exists := t.Keys[accessKey]
		if !exists {
			return errNoSuchKey()
		}
		e.tx.Frees()
		key.Expires = expires.UTC()
		t.Keys[accessKey] = key
		return checkExpiry(expires, r.cfg.Now())
	})
}

// DeleteKey removes a key, which ends its sessions.
func (r *Registry) DeleteKey(tenant, accessKey string) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Keys[accessKey]; !exists {
			return errNoSuchKey()
		}
		e.tx.Frees()
		delete(t.Keys, accessKey)
		return nil
	})
}

func errNoSuchKey() error { return refuse(ErrNotFound, "the tenant has no such access key") }

// CreateRegion lets buckets be made in a region.
func (r *Registry) CreateRegion(name string) error {
	if err := checkRegion(name); err != nil {
		return err
	}
	return r.change(func(e *edit) error {
		if added, err := e.addRegion(name); !added {
			return cmp.Or(err, taken("region", name))
		}
		return nil
	})
}

// DeleteRegion removes a region that has no buckets.
func (r *Registry) DeleteRegion(name string) error {
	if name == DefaultRegion {
		return refuse(ErrConflict, "the region %q cannot be deleted", name)
	}
	return r.change(func(e *edit) error {
		at := slices.Index(e.catalog.Regions, name)
		if at < 0 {
			return missing("region", name)
		}
		e.catalog.Regions = slices.Delete(e.catalog.Regions, at, at+1)
		// A bucket that the scan misses changes the catalog, and so fails the commit.
		return r.scan(meta.BucketKey(""), func(bucket string, record []byte) error {
			var b meta.Bucket
			if err := b.Decode(record); err != nil || b.Region != name {
				return err
			}
			return refuse(ErrConflict, "the bucket %q is in the region %q", bucket, name)
		})
	})
}
