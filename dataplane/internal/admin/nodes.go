package admin

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/meta"
)

const (
	stateDown    = "down"
	stateCutOff  = "cut off"
	stateDrained = "drained"
)

// ClusterStatus is the part of a Status that only a cluster has.
type ClusterStatus struct {
	// Node is the ID of the node that answers, and Fault why it is not ready.
	Node  string `json:"node"`
	Fault string `json:"fault,omitempty"`
	Nodes []Node `json:"nodes"`
	// Writable says that it reaches enough drives and nodes for objects of any size.
	Writable bool `json:"writable"`
	// SurvivesNodes is how many more whole nodes may fail with all data readable.
	SurvivesNodes int `json:"survives_nodes"`
	// CrowdedExtents have more shards on one node than they can spare.
	CrowdedExtents int64 `json:"crowded_extents"`
}

// Node is a member of a cluster.
type Node struct {
	ID string `json:"id"`
	// Address is that of its peer port.
	Address string `json:"address"`
	Host    string `json:"host"`
	// State is "online", "draining", "drained", "cut off" or "down".
	State string `json:"state"`
	// Draining is also set for a node that is drained or down.
	Draining    bool     `json:"draining"`
	Drives      int      `json:"drives"`
	StoredBytes int64    `json:"stored_bytes"`
	Leases      []string `json:"leases"`
	// ReadOnly is set for a running node that was started with --read-only.
	ReadOnly bool `json:"read_only"`
	// Unreachable is the IDs of the running nodes that it has no connection to.
	Unreachable []string `json:"unreachable"`
}

func nodeOf(v *cluster.View, n cluster.Node, storedBytes map[uuid.UUID]int64) Node {
	described := Node{
		ID: n.ID.String(), Address: n.Address, Host: n.Host, State: stateOnline, Drives: len(n.Drives),
		Draining: !slices.ContainsFunc(n.Drives, func(d cluster.Drive) bool { return !d.Draining }),
		Leases:   append([]string{}, v.Leases(n.ID)...), Unreachable: []string{},
	}
	for _, d := range n.Drives {
		described.StoredBytes += storedBytes[d.ID]
	}
	beat := v.Beats[n.ID]
	described.ReadOnly = beat != nil && beat.ReadOnly
	switch {
	case len(n.Drives) == 0:
		described.State = stateDrained
	case beat == nil:
		described.State = stateDown
	case v.CutOff(n.ID, beat.Unreachable):
		described.State = stateCutOff
	case described.Draining:
		described.State = stateDraining
	}
	for i := 0; beat != nil && i < len(beat.Unreachable); i++ {
		if id := beat.Unreachable[i]; v.Sessions[id] != nil {
			described.Unreachable = append(described.Unreachable, id.String())
		}
	}
	return described
}

func (s *server) addCluster(status *Status, work engine.Protection) {
	c, health := s.Engine.Cluster, work.Health
	status.ClusterStatus = &ClusterStatus{Node: c.ID().String(), Writable: c.Writable(), SurvivesNodes: work.SurvivesNodes, CrowdedExtents: health.Crowded}
	status.WantedMirrors = 0
	if err := s.Engine.Fault(); err != nil {
		status.Fault = err.Error()
	}
	v := c.View()
	for _, n := range v.Nodes {
		if !n.Removed {
			status.Nodes = append(status.Nodes, nodeOf(v, n, health.DriveBytes))
		}
	}
}

// changeNode answers with the status after a change of the node that the path names.
func (s *server) changeNode(r *http.Request, change func(uuid.UUID) error) (any, error) {
	id, err := uuid.Parse(r.PathValue("id"))
	switch {
	case s.Engine.Cluster == nil:
		return nil, refuse(http.StatusConflict, "this server is a single node, and in no cluster")
	case err != nil:
		return nil, refuse(http.StatusBadRequest, "name the node by its UUID")
	}
	switch err := change(id); {
	case errors.Is(err, cluster.ErrUnknownNode):
		return nil, refuse(http.StatusNotFound, "there is no node %s; see 'penstock admin node list'", id)
	case errors.Is(err, meta.ErrUnavailable):
		return nil, err
	case err != nil:
		return nil, refuse(http.StatusConflict, "%v", err)
	}
	return s.status(), nil
}

func (s *server) drainNode(r *http.Request, _ []byte) (any, error) {
	return s.changeNode(r, func(id uuid.UUID) error { return s.Engine.Cluster.SetDraining(id, r.Method == http.MethodPut) })
}

type removalRequest struct {
	Force bool `json:"force"`
}

func (s *server) removeNode(r *http.Request, request removalRequest) (any, error) {
	return s.changeNode(r, func(id uuid.UUID) error { return s.Engine.Cluster.Remove(id, request.Force) })
}

// SetNodeDraining starts or stops moving all data off the node with this ID.
func (c *Client) SetNodeDraining(ctx context.Context, id string, draining bool) (status Status, err error) {
	method := http.MethodDelete
	if draining {
		method = http.MethodPut
	}
	err = c.do(ctx, method, "/nodes/"+url.PathEscape(id)+"/drain", nil, &status)
	return status, err
}

// RemoveNode takes a node that is drained or down out of the cluster.
// Without force, it refuses if the node's drives may be needed to read something.
func (c *Client) RemoveNode(ctx context.Context, id string, force bool) (status Status, err error) {
	err = c.do(ctx, http.MethodPost, "/nodes/"+url.PathEscape(id)+"/removal", removalRequest{force}, &status)
	return status, err
}
