// Package accounts keeps tenants with their users, groups, access keys and
// quotas, and the regions, and says who is behind an access key.
//
// Its keys in the metadata are:
//
//	"tc"             the catalog: a revision, the number of tenants, the regions
//	"tt" name        a tenant, with its users, groups and sealed secrets
//	"tk" access key  the name of the key's tenant
//
// Each value is a version byte, then JSON. Every change raises the catalog's
// revision in the same commit, so one read tells a node whether its cache holds.
package accounts

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	// DefaultTenant always exists. Its root has the node's root credentials.
	DefaultTenant = "default"
	// RootUser is the name of every tenant's root.
	RootUser = "root"
	// DefaultRegion always exists.
	DefaultRegion = "us-east-1"

	// defaultAccountID is fixed, because the default tenant needs no record.
	defaultAccountID = "10000000000000000000"
	recordVersion    = 1
)

func catalogKey() []byte               { return []byte("tc") }
func tenantKey(name string) []byte     { return []byte("tt" + name) }
func indexKey(accessKey string) []byte { return []byte("tk" + accessKey) }

type catalogRecord struct {
	Revision uint64   `json:"revision"`
	Tenants  int      `json:"tenants"`
	Regions  []string `json:"regions,omitempty"`
	// RegionalBuckets counts the buckets ever made in those regions. It only
	// grows, so each one conflicts with a DeleteRegion that is under way.
	RegionalBuckets uint64 `json:"regional_buckets,omitempty"`
}

type tenantRecord struct {
	AccountID  string `json:"account_id"`
	QuotaBytes int64  `json:"quota_bytes,omitempty"`
	// AllowSelect is always written. A record without it has selectByDefault.
	AllowSelect bool `json:"allow_select"`
	// Users has the root too. Groups maps a name to a policy, which may be empty.
	Users  map[string]userRecord `json:"users"`
	Groups map[string]string     `json:"groups"`
	Keys   map[string]keyRecord  `json:"keys"`
	// Trusts has the trust policy of each group that can be assumed.
	Trusts map[string]string `json:"trusts,omitempty"`
	// GroupBirths has the catalog's revision at which each group was made, which tells
	// it from an earlier one of its name. That of a group which is not listed is zero.
	GroupBirths map[string]uint64 `json:"group_births,omitempty"`
	// Endpoints are found by their URNs.
	Endpoints     map[string]endpointRecord `json:"endpoints,omitempty"`
	AllowReplicas bool                      `json:"allow_replicas,omitempty"`
}

type userRecord struct {
	ID     string   `json:"id"`
	Groups []string `json:"groups,omitempty"`
}

type keyRecord struct {
	User    string    `json:"user"`
	Sealed  []byte    `json:"sealed_secret"`
	Expires time.Time `json:"expires,omitzero"`
	// Provisioned marks a key from the accounts file, which may take it away again.
	Provisioned bool `json:"provisioned,omitempty"`
}

func newTenantRecord(accountID string) *tenantRecord {
	return &tenantRecord{
		AccountID: accountID, Users: map[string]userRecord{RootUser: {ID: accountID}},
		Groups: map[string]string{}, Keys: map[string]keyRecord{}, Trusts: map[string]string{},
		Endpoints: map[string]endpointRecord{}, GroupBirths: map[string]uint64{},
	}
}

// selectByDefault reports whether a tenant may use S3 Select when nothing says.
func selectByDefault(tenant string) bool { return tenant == DefaultTenant }

// secretPurpose ties a sealed secret to its access key.
func secretPurpose(accessKey string) string { return "secret of " + accessKey }

func encode(record any) ([]byte, error) {
	text, err := json.Marshal(record)
	return append([]byte{recordVersion}, text...), err
}

func decode(value []byte, record any) error {
	switch {
	case len(value) > 0 && value[0] > recordVersion:
		return fmt.Errorf("%w: account record of version %d", meta.ErrNewerFormat, value[0])
	case len(value) == 0 || value[0] != recordVersion || json.Unmarshal(value[1:], record) != nil:
		return fmt.Errorf("%w: account record", meta.ErrCorrupt)
	}
	return nil
}

// getter reads from the store, or through a transaction.
type getter func(key []byte) ([]byte, error)

func (get getter) record(key []byte, into any) (found bool, err error) {
	value, err := get(key)
	if errors.Is(err, meta.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, decode(value, into)
}

// tenant returns nil if there is none of the name.
func (get getter) tenant(name string) (*tenantRecord, error) {
	t := newTenantRecord(defaultAccountID)
	t.AllowSelect = selectByDefault(name)
	found, err := get.record(tenantKey(name), t)
	if err != nil || !found && name != DefaultTenant {
		return nil, err
	}
	return t, nil
}
