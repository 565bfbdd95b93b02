package accounts

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"time"

	"github.com/penstock/penstock/s3proto/policy"
)

// The entries of an accounts file. In each, at is its offset in the text.
type (
	fileEntries struct {
		*reader
		regions []namedEntry
		tenants []tenantEntry
		// keysAt has the offset of every access key.
		keysAt map[string]int
	}
	namedEntry struct {
		at   int
		name string
	}
	tenantEntry struct {
		namedEntry
		accountID  string
		quotaBytes int64
		// allowSelect is nil if it is left out.
		allowSelect   *bool
		groups        []groupEntry
		users         []userEntry
		endpoints     []Endpoint
		allowReplicas bool
	}
	groupEntry struct {
		namedEntry
		policy, trust json.RawMessage
	}
	userEntry struct {
		namedEntry
		groups []string
		keys   []keyEntry
	}
	keyEntry struct {
		at                   int
		accessKey, secretKey string
		expires              time.Time
	}
)

// Provision makes everything that an accounts file names as the file says, in
// one commit, or in none if it is so already. It removes only keys and endpoints that an
// earlier file gave to one of this file's tenants. docs/tenants.md has the format.
func (r *Registry) Provision(file []byte) error {
	f, err := parseFile(file)
	if err != nil {
		return err
	}
	err = r.change(f.apply)
	if key, ok := errors.AsType[keyTaken](err); ok {
		return f.place(f.keysAt[key.accessKey], err)
	}
	return err
}

// CheckFile returns the errors of Provision that do not depend on the store.
func CheckFile(file []byte) error {
	_, err := parseFile(file)
	return err
}

func parseFile(file []byte) (*fileEntries, error) {
	r, err := newReader(file)
	if err != nil {
		return nil, err
	}
	f := &fileEntries{reader: r, keysAt: map[string]int{}}
	tenants := map[string]bool{}
	return f, r.object(fields{
		"tenants": list(r, &f.tenants, func(t *tenantEntry) error { return f.readTenant(t, tenants) }),
		"regions": list(r, &f.regions, func(region *namedEntry) error {
			region.at = r.next()
			return r.string(&region.name, checkRegion)()
		}),
	})
}

// readNamed reads an object whose name must be new among its siblings.
func (f *fileEntries) readNamed(entry *namedEntry, siblings map[string]bool, others fields) error {
	entry.at = f.next()
	others["name"] = f.string(&entry.name, func(name string) error {
		if siblings[name] {
			return errors.New("an earlier entry has this name")
		}
		siblings[name] = true
		return checkName(name)
	})
	return f.object(others, "name")
}

func (f *fileEntries) readTenant(t *tenantEntry, siblings map[string]bool) error {
	users, groups := map[string]bool{}, map[string]bool{}
	return f.readNamed(&t.namedEntry, siblings, fields{
		"account_id":     f.string(&t.accountID, checkAccountID),
		"quota_bytes":    value(f.reader, &t.quotaBytes, "a whole number", checkQuota),
		"allow_select":   value(f.reader, &t.allowSelect, "true or false", nil),
		"allow_replicas": value(f.reader, &t.allowReplicas, "true or false", nil),
		"endpoints":      list(f.reader, &t.endpoints, func(e *Endpoint) error { return f.readEndpoint(t, e) }),
		"users":          list(f.reader, &t.users, func(u *userEntry) error { return f.readUser(u, users) }),
		"groups": list(f.reader, &t.groups, func(g *groupEntry) error {
			return f.readNamed(&g.namedEntry, groups, fields{"policy": f.policy(&g.policy, policy.Group), "trust_policy": f.policy(&g.trust, policy.Trust)})
		}),
	})
}

func (f *fileEntries) policy(into *json.RawMessage, kind policy.Kind) func() error {
	return value(f.reader, into, "a policy", func(document json.RawMessage) error {
		_, err := compactPolicy(document, kind)
		return err
	})
}

// readUser takes one key from the user's own fields, and more from "keys".
func (f *fileEntries) readUser(u *userEntry, siblings map[string]bool) error {
	own := keyEntry{at: f.next()}
	known := f.keyFields(&own)
	known["groups"] = list(f.reader, &u.groups, func(name *string) error { return f.string(name, checkName)() })
	known["keys"] = list(f.reader, &u.keys, func(k *keyEntry) error {
		k.at = f.next()
		return f.object(f.keyFields(k), "access_key", "secret_key")
	})
	switch err := f.readNamed(&u.namedEntry, siblings, known); {
	case err != nil || own == keyEntry{at: own.at}:
		return err
	case own.accessKey == "" || own.secretKey == "":
		return f.invalid(own.at, "a key needs both access_key and secret_key")
	}
	u.keys = append(u.keys, own)
	return nil
}

func (f *fileEntries) keyFields(k *keyEntry) fields {
	return fields{
		"access_key": f.string(&k.accessKey, func(key string) error {
			if _, twice := f.keysAt[key]; twice {
				return errors.New("an earlier entry has this access key")
			}
			f.keysAt[key] = k.at
			return checkAccessKey(key)
		}),
		"secret_key": f.string(&k.secretKey, checkSecretKey),
		// A past expiry is accepted, or the file would one day stop the node from starting.
		"expires": value(f.reader, &k.expires, `a time like "2030-01-31T12:00:00Z"`, func(t time.Time) error {
			if year := t.UTC().Year(); year < 1970 || year > 9999 {
				return errors.New("an expiry is in the years 1970 to 9999; leave it out for never")
			}
			return nil
		}),
	}
}

func (f *fileEntries) apply(e *edit) error {
	e.tx.Frees() // Or a node with full drives could not start.
	for _, region := range f.regions {
		if _, err := e.addRegion(region.name); err != nil {
			return f.place(region.at, err)
		}
	}
	holders := map[string]string{defaultAccountID: DefaultTenant}
	err := e.scanTenants(func(name string, t *tenantRecord) { holders[t.AccountID] = name })
	if err != nil {
		return err
	}
	for _, entry := range f.tenants {
		t, err := e.load(entry.name)
		switch holder := holders[entry.accountID]; {
		case err != nil:
			return err
		case holder != "" && holder != entry.name:
			err = errors.New("the account ID belongs to the tenant " + holder)
		case t == nil:
			t, err = e.addTenant(entry.name, entry.accountID)
		case entry.accountID != "" && entry.accountID != t.AccountID:
			err = errors.New("the tenant has the account ID " + t.AccountID + ", which cannot change")
		}
		if err != nil {
			return f.place(entry.at, err)
		}
		holders[t.AccountID] = entry.name
		if err := f.applyTenant(e, t, entry); err != nil {
			return err
		}
	}
	return nil
}

func (f *fileEntries) applyTenant(e *edit, t *tenantRecord, entry tenantEntry) error {
	t.QuotaBytes, t.AllowSelect = entry.quotaBytes, *cmp.Or(entry.allowSelect, new(selectByDefault(entry.name)))
	t.AllowReplicas = entry.allowReplicas
	if err := f.applyEndpoints(e, t, entry); err != nil {
		return err
	}
	for _, g := range entry.groups {
		if err := cmp.Or(e.setGroup(t, g.name, g.policy), t.setTrust(g.name, g.trust)); err != nil {
			return f.place(g.at, err)
		}
	}
	listed := map[string]bool{}
	for _, u := range entry.users {
		for _, k := range u.keys {
			listed[k.accessKey] = true
		}
	}
	maps.DeleteFunc(t.Keys, func(accessKey string, k keyRecord) bool { return k.Provisioned && !listed[accessKey] })
	for _, u := range entry.users {
		if err := e.setUser(t, u.name, u.groups); err != nil {
			return f.place(u.at, err)
		}
		for _, k := range u.keys {
			if err := e.setKey(t, u.name, k.accessKey, k.secretKey, k.expires, true); err != nil {
				return f.place(k.at, err)
			}
		}
	}
	return nil
}
