package admin

import (
	"context"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/platform"
)

func (s *server) listEndpoints(r *http.Request, _ []byte) (any, error) {
	return platform.Statuses(s.Engine.Meta, s.Accounts, r.PathValue("tenant"))
}

func (s *server) setEndpoint(r *http.Request, e accounts.Endpoint) (any, error) {
	return done{}, s.Accounts.SetEndpoint(r.PathValue("tenant"), e)
}

func (s *server) deleteEndpoint(r *http.Request, _ []byte) (any, error) {
	return done{}, s.Accounts.DeleteEndpoint(r.PathValue("tenant"), r.PathValue("id"))
}

func (s *server) queue(r *http.Request) (platform.Queue, error) {
	return platform.FindQueue(s.Engine.Meta, s.Accounts, r.PathValue("tenant"), r.PathValue("id"))
}

func (s *server) listFailures(r *http.Request, _ []byte) (any, error) {
	q, err := s.queue(r)
	if err != nil {
		return nil, err
	}
	return q.Failures()
}

func (s *server) listParked(r *http.Request, _ []byte) (any, error) {
	q, err := s.queue(r)
	if err != nil {
		return nil, err
	}
	return q.Parked()
}

func (s *server) retryParked(r *http.Request, which platform.Selection) (any, error) {
	q, err := s.queue(r)
	if err != nil {
		return nil, err
	}
	return q.Retry(which)
}

func (s *server) dropParked(r *http.Request, which platform.Selection) (any, error) {
	q, err := s.queue(r)
	if err != nil {
		return nil, err
	}
	return q.Drop(which)
}

// Endpoints returns a tenant's endpoints with their backlogs, and without secrets.
func (c *Client) Endpoints(ctx context.Context, tenant string) (endpoints []platform.Status, err error) {
	err = c.do(ctx, http.MethodGet, tenantPath(tenant, "endpoints"), nil, &endpoints)
	return endpoints, err
}

// SetEndpoint defines an endpoint, or replaces the one with its URN.
func (c *Client) SetEndpoint(ctx context.Context, tenant string, endpoint accounts.Endpoint) error {
	return c.do(ctx, http.MethodPost, tenantPath(tenant, "endpoints"), endpoint, new(done))
}

// DeleteEndpoint removes an endpoint, whose backlog is then given up.
func (c *Client) DeleteEndpoint(ctx context.Context, tenant, urn string) error {
	return c.do(ctx, http.MethodDelete, tenantPath(tenant, "endpoints", urn), nil, new(done))
}

// Failures returns the messages for an endpoint that were last given up.
func (c *Client) Failures(ctx context.Context, tenant, urn string) (failures []platform.Failure, err error) {
	err = c.do(ctx, http.MethodGet, tenantPath(tenant, "endpoints", urn, "failures"), nil, &failures)
	return failures, err
}

// Parked returns an endpoint's keys that have waited longest for a retry.
func (c *Client) Parked(ctx context.Context, tenant, urn string) (keys []platform.ParkedKey, err error) {
	err = c.do(ctx, http.MethodGet, tenantPath(tenant, "endpoints", urn, "parked"), nil, &keys)
	return keys, err
}

// RetryParked has parked keys tried again within about a second.
func (c *Client) RetryParked(ctx context.Context, tenant, urn string, which platform.Selection) (selected platform.Selected, err error) {
	err = c.do(ctx, http.MethodPost, tenantPath(tenant, "endpoints", urn, "retry"), which, &selected)
	return selected, err
}

// DropParked has the waiting messages of parked keys given up within about a second.
func (c *Client) DropParked(ctx context.Context, tenant, urn string, which platform.Selection) (selected platform.Selected, err error) {
	err = c.do(ctx, http.MethodPost, tenantPath(tenant, "endpoints", urn, "drop"), which, &selected)
	return selected, err
}
