package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

// maxRetentionMinutes is the most that the bucket's owner can set later.
const maxRetentionMinutes = math.MaxInt32

// The bodies of requests. An update takes the part of a creation without the name.
type (
	named struct {
		Name string `json:"name"`
	}
	userSettings struct {
		Groups []string `json:"groups"`
	}
	groupSettings struct {
		Policy      json.RawMessage `json:"policy,omitempty"`
		TrustPolicy json.RawMessage `json:"trust_policy,omitempty"`
	}
	keySettings struct {
		Expires time.Time `json:"expires,omitzero"`
	}
	newTenant struct {
		named
		accounts.TenantSettings
	}
	newUser struct {
		named
		userSettings
	}
	newGroup struct {
		named
		groupSettings
	}
	newKey struct {
		User string `json:"user"`
		keySettings
	}
)

// CompliantBucket describes a legacy compliant bucket, which S3 cannot create.
type CompliantBucket struct {
	Name string `json:"name"`
	// Region defaults to us-east-1.
	Region           string `json:"region"`
	RetentionMinutes int    `json:"retention_minutes"`
	LegalHold        bool   `json:"legal_hold"`
	AutoDelete       bool   `json:"auto_delete"`
}

// done is the answer of a call that has nothing to tell.
type done struct{}

func (s *server) listTenants(*http.Request, []byte) (any, error) { return s.Accounts.Tenants() }

func (s *server) createTenant(_ *http.Request, t newTenant) (any, error) {
	return s.Accounts.CreateTenant(t.Name, t.TenantSettings)
}

func (s *server) listMembers(r *http.Request, _ []byte) (any, error) {
	return s.Accounts.Members(r.PathValue("tenant"))
}

func (s *server) updateTenant(r *http.Request, t accounts.TenantSettings) (any, error) {
	return done{}, s.Accounts.UpdateTenant(r.PathValue("tenant"), t)
}

func (s *server) deleteTenant(r *http.Request, _ []byte) (any, error) {
	return done{}, s.Accounts.DeleteTenant(r.PathValue("tenant"))
}

func (s *server) createUser(r *http.Request, u newUser) (any, error) {
	return done{}, s.Accounts.CreateUser(r.PathValue("tenant"), u.Name, u.Groups)
}

func (s *server) updateUser(r *http.Request, u userSettings) (any, error) {
	return done{}, s.Accounts.SetGroups(r.PathValue("tenant"), r.PathValue("id"), u.Groups)
}

func (s *server) deleteUser(r *http.Request, _ []byte) (any, error) {
	return done{}, s.Accounts.DeleteUser(r.PathValue("tenant"), r.PathValue("id"))
}

func (s *server) createGroup(r *http.Request, g newGroup) (any, error) {
	return done{}, s.Accounts.CreateGroup(r.PathValue("tenant"), g.Name, g.Policy, g.TrustPolicy)
}

func (s *server) updateGroup(r *http.Request, g groupSettings) (any, error) {
	return done{}, s.Accounts.UpdateGroup(r.PathValue("tenant"), r.PathValue("id"), g.Policy, g.TrustPolicy)
}

func (s *server) deleteGroup(r *http.Request, _ []byte) (any, error) {
	return done{}, s.Accounts.DeleteGroup(r.PathValue("tenant"), r.PathValue("id"))
}

func (s *server) createKey(r *http.Request, k newKey) (any, error) {
	return s.Accounts.CreateKey(r.PathValue("tenant"), k.User, k.Expires)
}

func (s *server) updateKey(r *http.Request, k keySettings) (any, error) {
	return done{}, s.Accounts.SetExpiry(r.PathValue("tenant"), r.PathValue("id"), k.Expires)
}

func (s *server) deleteKey(r *http.Request, _ []byte) (any, error) {
	return done{}, s.Accounts.DeleteKey(r.PathValue("tenant"), r.PathValue("id"))
}

func (s *server) listRegions(*http.Request, []byte) (any, error) { return s.Accounts.Regions() }

func (s *server) createRegion(_ *http.Request, region named) (any, error) {
	return done{}, s.Accounts.CreateRegion(region.Name)
}

func (s *server) deleteRegion(r *http.Request, _ []byte) (any, error) {
	return done{}, s.Accounts.DeleteRegion(r.PathValue("id"))
}

func (s *server) createCompliantBucket(r *http.Request, b CompliantBucket) (any, error) {
	tenant, region := r.PathValue("tenant"), cmp.Or(b.Region, accounts.DefaultRegion)
	if _, err := s.Accounts.Members(tenant); err != nil {
		return nil, err
	}
	switch {
	case !s.Accounts.HasRegion(region):
		return nil, refuse(http.StatusNotFound, "there is no region %q", region)
	case b.RetentionMinutes < 1 || b.RetentionMinutes > maxRetentionMinutes:
		return nil, refuse(http.StatusBadRequest, "the retention is from 1 to %d minutes", maxRetentionMinutes)
	}
	_, err := s.Engine.Objects.CreateBucketAs(b.Name, tenant, "", region, meta.Settings{
		Compliant: true, RetentionMinutes: b.RetentionMinutes, LegalHold: b.LegalHold, AutoDelete: b.AutoDelete,
	})
	if errors.Is(err, object.ErrBucketAlreadyOwnedByYou) {
		err = object.ErrBucketAlreadyExists
	}
	return done{}, err
}

// statusOf returns the HTTP status for an error from the accounts or the store.
func statusOf(err error) int {
	switch {
	case errors.Is(err, accounts.ErrInvalid), errors.Is(err, object.ErrInvalidBucketName):
		return http.StatusBadRequest
	case errors.Is(err, accounts.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, accounts.ErrConflict), errors.Is(err, object.ErrBucketAlreadyExists), errors.Is(err, object.ErrTooManyBuckets):
		return http.StatusConflict
	case errors.Is(err, meta.ErrUnavailable):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
