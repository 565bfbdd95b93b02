package accounts

import (
	"errors"
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
)

// wantSelect checks a tenant's listing and the caller behind one of its keys.
func (r *rig) wantSelect(accessKey, token string, want bool) {
	r.t.Helper()
	c := r.lookup(accessKey, token, nil)
	tenants, err := r.Tenants()
	r.want(err, nil)
	for _, t := range tenants {
		if t.Name == c.Tenant && (t.AllowSelect != want || c.AllowSelect != want) {
			r.t.Errorf("%s: Select is %v for the tenant and %v for the caller, want %v", accessKey, t.AllowSelect, c.AllowSelect, want)
		}
	}
}

func TestSelectFollowsTheTenantsSettingInKeysAndSessions(t *testing.T) {
	r := newRig(t)
	for key, tenant := range map[string]string{"OPERATOR": DefaultTenant, "BOB1": "acme"} {
		s := r.session(key, "", time.Hour)
		r.wantSelect(key, "", tenant == DefaultTenant)
		for _, allow := range []bool{true, false, true, false} {
			r.want(r.UpdateTenant(tenant, TenantSettings{AllowSelect: &allow}), nil)
			r.want(r.SetQuota(tenant, 7), nil)
			r.wantSelect(key, "", allow)
			r.wantSelect(s.AccessKey, s.Token, allow)
		}
	}
	r.Registry = r.otherNode()
	r.wantSelect("OPERATOR", "", false)
}

func TestANewTenantHasSelectOnlyIfAskedFor(t *testing.T) {
	r := emptyRig(t)
	for name, allow := range map[string]*bool{"plain": nil, "asked": new(true)} {
		if created, err := r.CreateTenant(name, TenantSettings{AllowSelect: allow}); err != nil || created.AllowSelect != (allow != nil) {
			t.Errorf("got %+v, %v", created, err)
		}
	}
}

func TestRecordsThatDoNotMentionSelectAllowItForDefaultAlone(t *testing.T) {
	r := newRig(t)
	r.want(meta.Update(r.store, func(tx *meta.Txn) error {
		tx.Put(tenantKey(DefaultTenant), []byte("\x01"+`{"account_id":"`+defaultAccountID+`","quota_bytes":5}`))
		tx.Put(tenantKey("old"), []byte("\x01"+`{"account_id":"20000000000000000000"}`))
		return nil
	}), nil)
	r.Registry = r.otherNode()
	key, err := r.CreateKey("old", RootUser, time.Time{})
	r.want(err, nil)
	r.wantSelect("OPERATOR", "", true)
	r.wantSelect(key.AccessKey, "", false)
}

func TestTheAccountsFileSetsSelectAndResetsItWhenLeftOut(t *testing.T) {
	r := newRig(t)
	r.want(r.Provision([]byte(`{"tenants": [{"name": "default", "allow_select": false},
		{"name": "zeta", "allow_select": true, "users": [{"name": "root", "access_key": "ZETA", "secret_key": "hush-zeta"}]}]}`)), nil)
	r.wantSelect("OPERATOR", "", false)
	r.wantSelect("ZETA", "", true)
	r.want(r.Provision([]byte(`{"tenants": [{"name": "default"}]}`)), nil)
	r.want(r.Provision([]byte(sampleFile)), nil)
	r.wantSelect("OPERATOR", "", true)
	r.wantSelect("ZETA", "", false)
	r.want(r.Provision([]byte(`{"tenants": [{"name": "zeta", "allow_select": "yes"}]}`)), ErrInvalid)
}

func TestRootCredentialsLackOnlySelectWhileTheirTenantIsUnreadable(t *testing.T) {
	r := emptyRig(t)
	r.store.readErr = errors.New("unreadable")
	if c := r.lookup("OPERATOR", "", nil); !c.Root || c.AllowSelect {
		t.Errorf("got %+v", c)
	}
	r.store.readErr = nil
	r.wantSelect("OPERATOR", "", true)
}
