package admin

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
)

func tenantPath(tenant string, below ...string) string {
	path := "/tenants/" + url.PathEscape(tenant)
	for _, segment := range below {
		path += "/" + url.PathEscape(segment)
	}
	return path
}

// Tenants returns all tenants, in order of name.
func (c *Client) Tenants(ctx context.Context) (tenants []accounts.Tenant, err error) {
	err = c.do(ctx, http.MethodGet, "/tenants", nil, &tenants)
	return tenants, err
}

// Members returns a tenant's users, groups and keys, without secrets.
func (c *Client) Members(ctx context.Context, tenant string) (members accounts.Members, err error) {
	err = c.do(ctx, http.MethodGet, tenantPath(tenant), nil, &members)
	return members, err
}

// CreateTenant makes a tenant whose root has no key yet.
func (c *Client) CreateTenant(ctx context.Context, name string, settings accounts.TenantSettings) (tenant accounts.Tenant, err error) {
	err = c.do(ctx, http.MethodPost, "/tenants", newTenant{named{name}, settings}, &tenant)
	return tenant, err
}

// UpdateTenant changes the settings that are given.
func (c *Client) UpdateTenant(ctx context.Context, tenant string, settings accounts.TenantSettings) error {
	return c.do(ctx, http.MethodPut, tenantPath(tenant), settings, new(done))
}

// DeleteTenant removes a tenant that owns no bucket.
func (c *Client) DeleteTenant(ctx context.Context, name string) error {
	return c.do(ctx, http.MethodDelete, tenantPath(name), nil, new(done))
}

// CreateCompliantBucket gives a tenant a legacy compliant bucket.
func (c *Client) CreateCompliantBucket(ctx context.Context, tenant string, bucket CompliantBucket) error {
	return c.do(ctx, http.MethodPost, tenantPath(tenant, "compliant-buckets"), bucket, new(done))
}

// CreateUser makes a user without keys.
func (c *Client) CreateUser(ctx context.Context, tenant, name string, groups []string) error {
	return c.do(ctx, http.MethodPost, tenantPath(tenant, "users"), newUser{named{name}, userSettings{groups}}, new(done))
}

// SetGroups replaces the groups that a user is in.
func (c *Client) SetGroups(ctx context.Context, tenant, user string, groups []string) error {
	return c.do(ctx, http.MethodPut, tenantPath(tenant, "users", user), userSettings{groups}, new(done))
}

// DeleteUser removes a user with its keys.
func (c *Client) DeleteUser(ctx context.Context, tenant, name string) error {
	return c.do(ctx, http.MethodDelete, tenantPath(tenant, "users", name), nil, new(done))
}

// CreateGroup makes a group. Its policy and its trust policy are JSON, or nil for none.
func (c *Client) CreateGroup(ctx context.Context, tenant, name string, policy, trust []byte) error {
	return c.do(ctx, http.MethodPost, tenantPath(tenant, "groups"), newGroup{named{name}, groupSettings{policy, trust}}, new(done))
}

// UpdateGroup replaces a group's policy and its trust policy. Nil leaves one as
// it is, and JSON's null removes it.
func (c *Client) UpdateGroup(ctx context.Context, tenant, group string, policy, trust []byte) error {
	return c.do(ctx, http.MethodPut, tenantPath(tenant, "groups", group), groupSettings{policy, trust}, new(done))
}

// DeleteGroup removes a group, and takes its users out of it.
func (c *Client) DeleteGroup(ctx context.Context, tenant, name string) error {
	return c.do(ctx, http.MethodDelete, tenantPath(tenant, "groups", name), nil, new(done))
}

// CreateKey gives a user a new key, which with the zero time never expires. No
// later call returns its secret.
func (c *Client) CreateKey(ctx context.Context, tenant, user string, expires time.Time) (key accounts.Key, err error) {
	err = c.do(ctx, http.MethodPost, tenantPath(tenant, "keys"), newKey{user, keySettings{expires}}, &key)
	return key, err
}

// SetExpiry changes when a key expires. The zero time is never.
func (c *Client) SetExpiry(ctx context.Context, tenant, accessKey string, expires time.Time) error {
	return c.do(ctx, http.MethodPut, tenantPath(tenant, "keys", accessKey), keySettings{expires}, new(done))
}

// DeleteKey removes a key, which ends its sessions.
func (c *Client) DeleteKey(ctx context.Context, tenant, accessKey string) error {
	return c.do(ctx, http.MethodDelete, tenantPath(tenant, "keys", accessKey), nil, new(done))
}

// Regions returns the regions in which buckets can be made.
func (c *Client) Regions(ctx context.Context) (regions []string, err error) {
	err = c.do(ctx, http.MethodGet, "/regions", nil, &regions)
	return regions, err
}

// CreateRegion defines a region.
func (c *Client) CreateRegion(ctx context.Context, name string) error {
	return c.do(ctx, http.MethodPost, "/regions", named{name}, new(done))
}

// DeleteRegion removes a region that has no buckets.
func (c *Client) DeleteRegion(ctx context.Context, name string) error {
	return c.do(ctx, http.MethodDelete, "/regions/"+url.PathEscape(name), nil, new(done))
}
