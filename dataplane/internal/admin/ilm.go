package admin

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/remote"
)

type policyRequest struct {
	Text          []byte `json:"text"`
	AllowDeletion bool   `json:"allow_deletion,omitempty"`
}

func fromILM(err error) error {
	if refused, ok := errors.AsType[ilm.Refusal](err); ok {
		return refuse(http.StatusConflict, "%v", refused)
	}
	return err
}

func (s *server) accountIDs() (ids []string, err error) {
	tenants, err := s.Accounts.Tenants()
	for _, t := range tenants {
		ids = append(ids, t.AccountID)
	}
	return ids, err
}

func (s *server) getPolicy(*http.Request, []byte) (any, error) { return s.Engine.ILM.Active(), nil }

func (s *server) validatePolicy(_ *http.Request, p policyRequest) (any, error) {
	ids, err := s.accountIDs()
	return s.Engine.ILM.Validate(p.Text, ids), err
}

func (s *server) activatePolicy(_ *http.Request, p policyRequest) (any, error) {
	ids, err := s.accountIDs()
	if err != nil {
		return nil, err
	}
	return done{}, fromILM(s.Engine.ILM.Activate(p.Text, ids, p.AllowDeletion))
}

func (s *server) simulate(_ *http.Request, q ilm.Question) (any, error) {
	answer, err := s.Engine.ILM.Simulate(q)
	return answer, fromILM(err)
}

func (s *server) listPasses(*http.Request, []byte) (any, error) { return s.Engine.Passes(), nil }

func (s *server) startPass(*http.Request, []byte) (any, error) {
	if fault := s.Engine.ILM.Active().Fault; fault != "" {
		return nil, refuse(http.StatusConflict, "the stored policy cannot be used; activate another: %s", fault)
	}
	s.Engine.StartPass()
	return done{}, nil
}

func (s *server) listCloudPools(*http.Request, []byte) (any, error) { return s.Engine.ILM.CloudPools() }

func (s *server) setCloudPool(r *http.Request, config remote.PoolConfig) (any, error) {
	return done{}, fromILM(s.Engine.ILM.SetCloudPool(r.Context(), r.PathValue("id"), config, r.Method == http.MethodPut))
}

func (s *server) deleteCloudPool(r *http.Request, _ []byte) (any, error) {
	return done{}, fromILM(s.Engine.ILM.DeleteCloudPool(r.PathValue("id")))
}

// Policy returns the active ILM policy file.
func (c *Client) Policy(ctx context.Context) (policy ilm.Policy, err error) {
	err = c.do(ctx, http.MethodGet, "/ilm/policy", nil, &policy)
	return policy, err
}

// ValidatePolicy judges an ILM policy file against the node.
func (c *Client) ValidatePolicy(ctx context.Context, text []byte) (review ilm.Review, err error) {
	err = c.do(ctx, http.MethodPost, "/ilm/validation", policyRequest{Text: text}, &review)
	return review, err
}

// ActivatePolicy replaces the ILM policy. An empty text is the built-in one.
func (c *Client) ActivatePolicy(ctx context.Context, text []byte, allowDeletion bool) error {
	return c.do(ctx, http.MethodPut, "/ilm/policy", policyRequest{text, allowDeletion}, new(done))
}

// Simulate says what an ILM policy does with an object.
func (c *Client) Simulate(ctx context.Context, q ilm.Question) (answer ilm.Answer, err error) {
	err = c.do(ctx, http.MethodPost, "/ilm/simulation", q, &answer)
	return answer, err
}

// Passes returns the state of ILM's background work.
func (c *Client) Passes(ctx context.Context) (passes []ilm.Pass, err error) {
	err = c.do(ctx, http.MethodGet, "/ilm/passes", nil, &passes)
	return passes, err
}

// StartPass has ILM judge every object anew.
func (c *Client) StartPass(ctx context.Context) error {
	return c.do(ctx, http.MethodPost, "/ilm/passes", nil, new(done))
}

// CloudPools returns the cloud pools, without their secrets.
func (c *Client) CloudPools(ctx context.Context) (pools []ilm.CloudPool, err error) {
	err = c.do(ctx, http.MethodGet, "/cloud-pools", nil, &pools)
	return pools, err
}

// SetCloudPool tests a cloud pool, and creates it or with update replaces its settings.
func (c *Client) SetCloudPool(ctx context.Context, name string, config remote.PoolConfig, update bool) error {
	method := http.MethodPost
	if update {
		method = http.MethodPut
	}
	return c.do(ctx, method, "/cloud-pools/"+url.PathEscape(name), config, new(done))
}

// DeleteCloudPool removes a cloud pool that is not in use.
func (c *Client) DeleteCloudPool(ctx context.Context, name string) error {
	return c.do(ctx, http.MethodDelete, "/cloud-pools/"+url.PathEscape(name), nil, new(done))
}
