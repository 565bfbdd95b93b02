package accounts

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/penstock/penstock/meta"
)

// Tenant is an account. A QuotaBytes of zero is no quota.
type Tenant struct {
	Name          string `json:"name"`
	AccountID     string `json:"account_id"`
	QuotaBytes    int64  `json:"quota_bytes"`
	AllowSelect   bool   `json:"allow_select"`
	AllowReplicas bool   `json:"allow_replicas"`
	UsedBytes     int64  `json:"used_bytes"`
	Buckets       int    `json:"buckets"`
}

func (t *tenantRecord) describe(name string) Tenant {
	return Tenant{Name: name, AccountID: t.AccountID, QuotaBytes: t.QuotaBytes, AllowSelect: t.AllowSelect, AllowReplicas: t.AllowReplicas}
}

// User is one of a tenant's users.
type User struct {
	Name   string   `json:"name"`
	ID     string   `json:"id"`
	Groups []string `json:"groups"`
}

// Group is one of a tenant's groups. It need not have a policy.
type Group struct {
	Name   string          `json:"name"`
	Policy json.RawMessage `json:"policy,omitempty"`
	// TrustPolicy says who may assume the group. Without one, nobody may.
	TrustPolicy json.RawMessage `json:"trust_policy,omitempty"`
}

// Key is an access key. SecretKey is set only by CreateKey. A zero Expires is never.
type Key struct {
	AccessKey string    `json:"access_key"`
	SecretKey string    `json:"secret_key,omitempty"`
	User      string    `json:"user"`
	Expires   time.Time `json:"expires,omitzero"`
}

// Members is what a tenant consists of, each list in order of name.
type Members struct {
	Users  []User  `json:"users"`
	Groups []Group `json:"groups"`
	Keys   []Key   `json:"keys"`
}

func (r *Registry) scan(prefix []byte, each func(name string, value []byte) error) error {
	it, err := r.cfg.Meta.Scan(meta.PrefixRange(prefix))
	if err != nil {
		return err
	}
	for err == nil && it.Next() {
		err = each(string(it.Key()[len(prefix):]), it.Value())
	}
	return errors.Join(err, it.Close())
}

func (r *Registry) scanTenants(each func(name string, t *tenantRecord)) error {
	return r.scan(tenantKey(""), func(name string, value []byte) error {
		t := tenantRecord{AllowSelect: selectByDefault(name)}
		err := decode(value, &t)
		if err == nil {
			each(name, &t)
		}
		return err
	})
}

// Tenants returns all tenants, in order of name.
func (r *Registry) Tenants() (tenants []Tenant, err error) {
	byName := map[string]Tenant{DefaultTenant: {Name: DefaultTenant, AccountID: defaultAccountID, AllowSelect: selectByDefault(DefaultTenant)}}
	err = r.scanTenants(func(name string, t *tenantRecord) {
		byName[name] = t.describe(name)
	})
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		t := byName[name]
		if t.UsedBytes, t.Buckets, err = r.cfg.Usage(name); err != nil {
			return nil, err
		}
		tenants = append(tenants, t)
	}
	return tenants, nil
}

// Members returns a tenant's users, groups and stored keys, without secrets.
func (r *Registry) Members(tenant string) (Members, error) {
	m := Members{[]User{}, []Group{}, []Key{}}
	t, err := getter(r.get).tenant(tenant)
	if err != nil {
		return m, err
	}
	if t == nil {
		return m, missing("tenant", tenant)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Users)) {
		m.Users = append(m.Users, User{name, t.Users[name].ID, append([]string{}, t.Users[name].Groups...)})
	}
	for _, name := range slices.Sorted(maps.Keys(t.Groups)) {
		m.Groups = append(m.Groups, Group{name, json.RawMessage(t.Groups[name]), json.RawMessage(t.Trusts[name])})
	}
	for _, name := range slices.Sorted(maps.Keys(t.Keys)) {
		m.Keys = append(m.Keys, Key{AccessKey: name, User: t.Keys[name].User, Expires: t.Keys[name].Expires})
	}
	return m, nil
}

// Regions returns DefaultRegion, then the others in order of name.
func (r *Registry) Regions() ([]string, error) {
	v, err := r.current(r.cfg.Now())
	return append([]string{DefaultRegion}, v.catalog.Regions...), err
}
