package dataplane

import (
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/meta/pgstore"
)

func (c Config) checkCluster() error {
	switch {
	case c.Metadata == "" && (c.PeerListen != "" || c.PeerAdvertise != ""):
		return errors.New("a peer address is for a cluster's node, which also needs --metadata")
	case c.Metadata == "":
		return nil
	case c.PeerListen == "":
		return errors.New("a cluster's node needs --peer-listen")
	case c.AccessKey == "":
		return errors.New("a cluster's nodes need the same root credentials; set PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY")
	}
	if err := peer.CheckSecret([]byte(c.ClusterSecret)); err != nil {
		return fmt.Errorf("PENSTOCK_CLUSTER_SECRET: %w", err)
	}
	return nil
}

// openCluster binds the peer port and connects to the database. It returns nil on a single node.
func (n *Node) openCluster() (_ *engine.ClusterConfig, err error) {
	cfg := n.cfg
	if cfg.Metadata == "" {
		return nil, nil
	}
	if n.peerPort, err = net.Listen("tcp", cfg.PeerListen); err != nil {
		return nil, fmt.Errorf("peer port: %w", err)
	}
	address, err := advertised(cfg.PeerAdvertise, n.peerPort.Addr().String())
	if err != nil {
		return nil, err
	}
	if n.database, err = pgstore.Open(pgstore.Config{URL: cfg.Metadata, Logger: cfg.Logger}); err != nil {
		return nil, fmt.Errorf("opening the metadata: %w", err)
	}
	return &engine.ClusterConfig{
		Store: n.database, Listener: n.peerPort, Address: address, Warning: n.databaseWarning,
		Secrets: cluster.Secrets{Cluster: cfg.ClusterSecret, AccessKey: cfg.AccessKey, SecretKey: cfg.SecretKey},
	}, nil
}

// advertised returns the address that other nodes are told to dial.
func advertised(given, bound string) (string, error) {
	if given == "" {
		given = bound
	}
	host, port, err := net.SplitHostPort(given)
	if number, _ := strconv.ParseUint(port, 10, 64); err != nil || number == 0 || number > 65535 {
		return "", fmt.Errorf("--peer-advertise takes HOST:PORT, not %q", given)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		return "", fmt.Errorf("other nodes cannot dial %s; give --peer-advertise with a host that they can reach", given)
	}
	return given, nil
}

func (n *Node) databaseWarning() string {
	switch durability, err := n.database.Durability(); {
	case err != nil:
		return fmt.Sprintf("Whether the database replicates synchronously is unknown: %v.", err)
	case !durability.Fsync:
		return "The database runs without fsync: a power cut can lose acknowledged writes."
	case !durability.Synchronous:
		return "The database is not replicating synchronously: losing its primary can lose acknowledged writes."
	}
	return ""
}
