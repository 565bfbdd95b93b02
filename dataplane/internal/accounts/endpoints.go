package accounts

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

const maxEndpoints, maxEventsPerRequest = 100, 100

// Endpoint is a place outside to which a tenant's buckets may send.
type Endpoint struct {
	remote.Endpoint
	// Grid marks an s3 endpoint as a connection to another Penstock.
	Grid bool `json:"grid,omitempty"`
	// EventsPerRequest is the most records in a message to a webhook. Zero means one.
	EventsPerRequest int `json:"events_per_request,omitempty"`
}

func (e *Endpoint) check() error {
	if err := e.Check(); err != nil {
		return refuse(ErrInvalid, "%w", err)
	}
	urn, _ := remote.ParseURN(e.URN) // Check has parsed it.
	if n := e.EventsPerRequest; n < 0 || n > maxEventsPerRequest || n > 0 && urn.Kind != remote.KindWebhook {
		return refuse(ErrInvalid, "events_per_request is for webhooks, and from 1 to %d", maxEventsPerRequest)
	}
	if e.Grid && urn.Kind != remote.KindS3 {
		return refuse(ErrInvalid, "only an s3 endpoint can be a grid connection")
	}
	return nil
}

// endpointRecord is sealed whole, since even a URI can hold a token.
type endpointRecord struct {
	Sealed []byte `json:"sealed"`
	// Provisioned marks an endpoint from the accounts file, which may take it away again.
	Provisioned bool `json:"provisioned,omitempty"`
}

func (t *tenantRecord) endpointPurpose(urn string) string {
	return "endpoint " + urn + " of " + t.AccountID
}

// SetEndpoint defines an endpoint, or replaces the one with its URN.
func (r *Registry) SetEndpoint(tenant string, endpoint Endpoint) error {
	if err := endpoint.check(); err != nil {
		return err
	}
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		e.tx.Frees() // Mending an endpoint lets its backlog drain.
		return e.setEndpoint(t, endpoint, false)
	})
}

func (e *edit) setEndpoint(t *tenantRecord, endpoint Endpoint, provisioned bool) error {
	record, exists := t.Endpoints[endpoint.URN]
	if !exists && len(t.Endpoints) >= maxEndpoints {
		return refuse(ErrConflict, "a tenant has at most %d endpoints", maxEndpoints)
	}
	text, err := json.Marshal(endpoint)
	if err != nil {
		return err
	}
	purpose := t.endpointPurpose(endpoint.URN)
	if held, unreadable := e.cfg.Keys.Unseal(purpose, record.Sealed); unreadable != nil || !bytes.Equal(held, text) {
		record.Sealed, err = e.cfg.Keys.Seal(purpose, text)
	}
	t.Endpoints[endpoint.URN] = endpointRecord{record.Sealed, provisioned}
	return err
}

// DeleteEndpoint removes an endpoint.
func (r *Registry) DeleteEndpoint(tenant, urn string) error {
	return r.changeTenant(tenant, func(e *edit, t *tenantRecord) error {
		if _, exists := t.Endpoints[urn]; !exists {
			return missing("endpoint", urn)
		}
		e.tx.Frees()
		delete(t.Endpoints, urn)
		return nil
	})
}

// Endpoint returns an endpoint with its secrets, or ErrNotFound. The account ID
// tells the tenant from a later one of the same name.
func (r *Registry) Endpoint(tenant, accountID, urn string) (Endpoint, error) {
	v, err := r.current(r.cfg.Now())
	if err != nil {
		return Endpoint{}, err
	}
	cached, err := r.tenant(v, tenant)
	if err != nil {
		return Endpoint{}, err
	}
	t := &cached.tenantRecord
	if _, exists := t.Endpoints[urn]; !exists || t.AccountID != accountID {
		// Messages are given up on this answer, so it does not come from a cache.
		if t, err = getter(r.get).tenant(tenant); err != nil {
			return Endpoint{}, err
		}
	}
	if t == nil || t.AccountID != accountID {
		return Endpoint{}, missing("endpoint", urn)
	}
	return r.unsealEndpoint(t, urn)
}

func (r *Registry) unsealEndpoint(t *tenantRecord, urn string) (endpoint Endpoint, err error) {
	record, exists := t.Endpoints[urn]
	if !exists {
		return endpoint, missing("endpoint", urn)
	}
	text, err := r.cfg.Keys.Unseal(t.endpointPurpose(urn), record.Sealed)
	if err != nil || json.Unmarshal(text, &endpoint) != nil {
		return endpoint, fmt.Errorf("%w: the endpoint %s cannot be unsealed", meta.ErrCorrupt, urn)
	}
	return endpoint, nil
}

// Endpoints returns a tenant's endpoints with their secrets, in order of URN.
func (r *Registry) Endpoints(tenant string) (endpoints []Endpoint, err error) {
	t, err := getter(r.get).tenant(tenant)
	if err != nil {
		return nil, err
	}
	if t == nil {
		return nil, missing("tenant", tenant)
	}
	for _, urn := range slices.Sorted(maps.Keys(t.Endpoints)) {
		endpoint, err := r.unsealEndpoint(t, urn)
		if err != nil {
			return nil, err
		}
		endpoints = append(endpoints, endpoint)
	}
	return endpoints, nil
}

// AllowsReplicas reports whether the operator lets other grids write to a tenant's buckets.
func (r *Registry) AllowsReplicas(tenant string) (bool, error) {
	v, err := r.current(r.cfg.Now())
	if err != nil {
		return false, err
	}
	t, err := r.tenant(v, tenant)
	return err == nil && t.AllowReplicas, err
}

// ParseEndpoint reads one endpoint, as an accounts file has it.
func ParseEndpoint(file []byte) (Endpoint, error) {
	r, err := newReader(file)
	if err != nil {
		return Endpoint{}, err
	}
	var e Endpoint
	err = r.endpoint(&e)
	return e, err
}

func (r *reader) endpoint(e *Endpoint) error {
	at := r.next()
	var text json.RawMessage
	if err := r.decoder.Decode(&text); err != nil {
		return r.invalid(at, "expected an endpoint")
	}
	strict := json.NewDecoder(bytes.NewReader(text))
	strict.DisallowUnknownFields()
	if strict.Decode(e) != nil {
		return r.place(at, errors.New("an endpoint has a field that is unknown, or of the wrong type; docs/platform.md lists them"))
	}
	return r.place(at, e.check())
}

func (f *fileEntries) readEndpoint(t *tenantEntry, e *Endpoint) error {
	at := f.next()
	if err := f.endpoint(e); err != nil {
		return err
	}
	if slices.ContainsFunc(t.endpoints[:len(t.endpoints)-1], func(other Endpoint) bool { return other.URN == e.URN }) {
		return f.invalid(at, "an earlier endpoint has this URN")
	}
	if len(t.endpoints) > maxEndpoints {
		return f.invalid(at, fmt.Sprintf("a tenant has at most %d endpoints", maxEndpoints))
	}
	return nil
}

func (f *fileEntries) applyEndpoints(e *edit, t *tenantRecord, entry tenantEntry) error {
	maps.DeleteFunc(t.Endpoints, func(urn string, record endpointRecord) bool {
		return record.Provisioned && !slices.ContainsFunc(entry.endpoints, func(listed Endpoint) bool { return listed.URN == urn })
	})
	for _, endpoint := range entry.endpoints {
		if err := e.setEndpoint(t, endpoint, true); err != nil {
			return f.place(entry.at, err)
		}
	}
	return nil
}
