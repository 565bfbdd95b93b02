package dataplane

import (
	"context"
	"fmt"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/platform"
	"github.com/penstock/penstock/meta"
)

type (
	// Endpoint is a place outside to which a tenant's buckets may send.
	Endpoint = accounts.Endpoint
	// EndpointStatus is an endpoint, without its secrets, and the state of its queue.
	EndpointStatus = platform.Status
	// DeliveryFailure is a message for an endpoint that was given up.
	DeliveryFailure = platform.Failure
	// ParkedKey is a key whose next message for an endpoint has failed, and is retried.
	ParkedKey = platform.ParkedKey
	// ParkedSelection names one parked key, or all of an endpoint's.
	ParkedSelection = platform.Selection
	// ParkedCount counts the keys and messages that a ParkedSelection has found.
	ParkedCount = platform.Selected
)

// ReadEndpoint returns the endpoint in a JSON file, for an AdminClient.
func ReadEndpoint(path string) (Endpoint, error) {
	text, err := readText(path)
	if err != nil {
		return Endpoint{}, err
	}
	endpoint, err := accounts.ParseEndpoint(text)
	if err != nil {
		return endpoint, fmt.Errorf("%s: %w", path, err)
	}
	return endpoint, nil
}

func (n *Node) startDelivery() {
	dispatcher := platform.NewDispatcher(platform.Config{Objects: n.engine.Objects, Accounts: n.accounts, Now: time.Now, Logger: n.cfg.Logger})
	if cluster := n.engine.Cluster; cluster != nil {
		n.engine.Objects.OnQueued(cluster.LeadOutbox(func(ctx context.Context, fenced meta.Store) {
			dispatcher.Objects = n.engine.Objects.Leased(fenced) // No worker is left from the last lease.
			dispatcher.Run(ctx, fenced)
		}, dispatcher.Wake))
		return
	}
	n.engine.Objects.OnQueued(dispatcher.Wake)
	n.engine.WhileFree(func(ctx context.Context) { dispatcher.Run(ctx, n.engine.Meta) })
}
