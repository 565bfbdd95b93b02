package platform

import (
	"errors"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/meta"
)

// keptFailures is how many of the messages that were given up a queue remembers.
const keptFailures = 1000

// Status is an endpoint, without its secrets, and the state of its queue.
type Status struct {
	URN string `json:"urn"`
	// URI ends before any path, which may hold a token.
	URI     string `json:"uri"`
	Grid    bool   `json:"grid"`
	Backlog int64  `json:"backlog"`
	Totals
}

// Failure is a message that was given up.
type Failure struct {
	Number    int64     `json:"number"`
	Time      time.Time `json:"time"`
	Bucket    string    `json:"bucket"`
	Key       string    `json:"key"`
	VersionID string    `json:"version_id"`
	Error     string    `json:"error"`
}

// Statuses returns those of a tenant's endpoints, in order of URN.
func Statuses(store meta.Store, registry *accounts.Registry, tenant string) ([]Status, error) {
	endpoints, err := registry.Endpoints(tenant)
	if err != nil {
		return nil, err
	}
	statuses := []Status{}
	for _, e := range endpoints {
		id := meta.QueueOf(registry.AccountID(tenant), e.URN)
		// The backlog comes first, so that an empty one is never shown with older totals.
		backlog, err := store.Counters(id.StateKey())
		if err != nil {
			return nil, err
		}
		state, _, err := readState(store, id)
		if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return nil, err
		}
		statuses = append(statuses, Status{e.URN, withoutPath(e.URI), e.Grid, backlog[0], state.Totals})
	}
	return statuses, nil
}

func withoutPath(uri string) string {
	scheme, rest, _ := strings.Cut(uri, "://")
	if end := strings.IndexAny(rest, "/?"); end >= 0 {
		rest = rest[:end]
	}
	return scheme + "://" + rest
}
