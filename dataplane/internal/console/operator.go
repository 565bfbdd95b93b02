package console

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/admin"
	"github.com/penstock/penstock/dataplane/internal/platform"
)

const adminClients = 4

// change is the body of every change to the accounts. Each call reads the fields that it needs.
type change struct {
	Tenant      string          `json:"tenant"`
	Name        string          `json:"name"`
	Groups      []string        `json:"groups"`
	Policy      json.RawMessage `json:"policy"`
	TrustPolicy json.RawMessage `json:"trust_policy"`
	Expires     time.Time       `json:"expires"`
	accounts.TenantSettings
}

func operatorRoutes() []route {
	type (
		ctx    = context.Context
		client = *admin.Client
	)
	return []route{
		{http.MethodGet, "/load", operator, (*call).sampleLoad},
		{http.MethodGet, "/profile", operator, (*call).describeProfile},
		reading("/status", func(x ctx, a client, _ string) (any, error) { return a.Status(x) }),
		reading("/endpoints", listBacklogs),
		reading("/tenants", func(x ctx, a client, _ string) (any, error) { return a.Tenants(x) }),
		reading("/members", func(x ctx, a client, tenant string) (any, error) { return a.Members(x, tenant) }),
		changing(http.MethodPost, "/tenant", func(x ctx, a client, c change) (any, error) { return a.CreateTenant(x, c.Tenant, c.TenantSettings) }),
		changing(http.MethodPut, "/tenant", func(x ctx, a client, c change) (any, error) {
			return done{}, a.UpdateTenant(x, c.Tenant, c.TenantSettings)
		}),
		changing(http.MethodDelete, "/tenant", func(x ctx, a client, c change) (any, error) { return done{}, a.DeleteTenant(x, c.Tenant) }),
		changing(http.MethodPost, "/user", func(x ctx, a client, c change) (any, error) {
			return done{}, a.CreateUser(x, c.Tenant, c.Name, c.Groups)
		}),
		changing(http.MethodPut, "/user", func(x ctx, a client, c change) (any, error) {
			return done{}, a.SetGroups(x, c.Tenant, c.Name, c.Groups)
		}),
		changing(http.MethodDelete, "/user", func(x ctx, a client, c change) (any, error) { return done{}, a.DeleteUser(x, c.Tenant, c.Name) }),
		changing(http.MethodPost, "/group", func(x ctx, a client, c change) (any, error) {
			return done{}, a.CreateGroup(x, c.Tenant, c.Name, c.Policy, c.TrustPolicy)
		}),
		changing(http.MethodPut, "/group", func(x ctx, a client, c change) (any, error) {
			return done{}, a.UpdateGroup(x, c.Tenant, c.Name, c.Policy, c.TrustPolicy)
		}),
		changing(http.MethodDelete, "/group", func(x ctx, a client, c change) (any, error) { return done{}, a.DeleteGroup(x, c.Tenant, c.Name) }),
		changing(http.MethodPost, "/key", func(x ctx, a client, c change) (any, error) { return a.CreateKey(x, c.Tenant, c.Name, c.Expires) }),
		changing(http.MethodDelete, "/key", func(x ctx, a client, c change) (any, error) { return done{}, a.DeleteKey(x, c.Tenant, c.Name) }),
	}
}

func (c *call) describeProfile() (any, error) {
	return map[string]any{"name": c.cfg.Profile.Name, "settings": c.cfg.Profile.Values()}, nil
}

func reading(path string, read func(ctx context.Context, a *admin.Client, tenant string) (any, error)) route {
	return route{http.MethodGet, path, operator, func(c *call) (any, error) { return overAdmin(c, read, c.param("tenant")) }}
}

func changing(method, path string, apply func(context.Context, *admin.Client, change) (any, error)) route {
	return route{method, path, operator, taking(func(c *call, wanted change) (any, error) { return overAdmin(c, apply, wanted) })}
}

// overAdmin lends a client of the admin API to one call.
func overAdmin[T any](c *call, use func(context.Context, *admin.Client, T) (any, error), argument T) (any, error) {
	select {
	case <-c.r.Context().Done():
		return nil, refuse(http.StatusServiceUnavailable, "The request was cancelled.")
	case client := <-c.admins:
		defer func() { c.admins <- client }()
		answer, err := use(c.r.Context(), client, argument)
		if _, unreachable := errors.AsType[*url.Error](err); unreachable {
			return nil, refuse(http.StatusBadGateway, "The admin API did not answer: %v", err)
		}
		if err != nil {
			return nil, refuse(http.StatusUnprocessableEntity, "%v", err)
		}
		return answer, nil
	}
}

type backlog struct {
	Tenant string `json:"tenant"`
	platform.Status
}

func listBacklogs(ctx context.Context, a *admin.Client, _ string) (any, error) {
	tenants, err := a.Tenants(ctx)
	if err != nil {
		return nil, err
	}
	backlogs := []backlog{}
	for _, t := range tenants {
		endpoints, err := a.Endpoints(ctx, t.Name)
		if err != nil {
			return nil, err
		}
		for _, e := range endpoints {
			backlogs = append(backlogs, backlog{t.Name, e})
		}
	}
	return backlogs, nil
}
