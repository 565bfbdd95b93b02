package engine

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/dataplane/internal/upkeep"
	"github.com/penstock/penstock/meta"
)

// CacheLifetime is how long a cluster's nodes trust the buckets and accounts that they have read.
const CacheLifetime = 250 * time.Millisecond

// The leases.
const (
	upkeepLease = "upkeep"
	expiryLease = "expiry"
	ilmLease    = "ilm"
	outboxLease = "outbox"
)

// ClusterConfig makes an Engine a node of a cluster. Every field is required.
type ClusterConfig struct {
	// Store is shared by all nodes. The caller closes it, and Listener, after the Engine.
	Store    meta.Exporter
	Listener net.Listener
	// Address is where the other nodes reach the Listener.
	Address string
	Secrets cluster.Secrets
	// Warning returns a sentence if the Store could lose commits, and otherwise "".
	Warning func() string
}

// Cluster is an Engine's part in its cluster.
type Cluster struct {
	*ClusterConfig
	e      *Engine
	id     uuid.UUID
	mesh   *peer.Mesh
	member *cluster.Member
	// session is the last that the stripes were given, and live is nil once that has ended.
	session, live atomic.Pointer[cluster.Session]
	// arranging orders the changes of drives that operators ask for.
	arranging sync.Mutex
}

// join opens a cluster node's drives, keys and stripes. Whatever can refuse the node
// comes before it is recorded as a member.
func (e *Engine) join() (err error) {
	cfg, store := e.cfg, e.cfg.Cluster.Store
	e.Meta = upkeep.Unmirrored{Store: store}
	d, err := e.findDeployment()
	if err != nil {
		return err
	}
	if err := cluster.Admit(store, cfg.Scheme, cfg.Cluster.Secrets); err != nil {
		return err
	}
	if err := e.openSharedKeyring(); err != nil {
		return err
	}
	if e.Drives, err = drive.OpenCluster(cfg.drives(), cfg.Dirs, d.Scheme(), d.ID); err != nil {
		return err
	}
	c := &Cluster{ClusterConfig: cfg.Cluster, e: e, id: e.Drives.Node()}
	if c.mesh, err = peer.New(peer.Config{Secret: []byte(c.Secrets.Cluster), Deployment: d.ID, Node: c.id, Logger: cfg.Logger}); err != nil {
		return err
	}
	e.Cluster = c
	if err := e.openHistory(store, cluster.KeyPrefix()); err != nil {
		return err
	}
	e.Meta = upkeep.Unmirrored{Store: cluster.Guarded(e.History, c.live.Load)}
	e.Drives.Connect(c.mesh)
	if err := e.openStripes(c); err != nil {
		return err
	}
	if err := c.drainIfRemoved(); err != nil {
		return err
	}
	c.mesh.Handle(askCall, c.answerQuestion)
	c.mesh.Handle(farewellCall, c.answerFarewell)
	c.member, err = cluster.Join(cluster.Config{
		Store: e.History, Self: c.self, Reaches: c.mesh.Connected, OnView: c.follow, ReadOnly: cfg.ReadOnly, Now: time.Now, Sleep: time.Sleep, Logger: cfg.Logger,
	})
	if err != nil {
		return err
	}
	return e.openSharedKeyring() // It could change until there was a session.
}

// findDeployment founds one in an empty database, unless the drives have a past:
// then this is the wrong database, and it is left as it is.
func (e *Engine) findDeployment() (cluster.Deployment, error) {
	d, err := cluster.ReadDeployment(e.Meta)
	if !errors.Is(err, meta.ErrNotFound) {
		return d, err
	}
	probe := e.cfg.drives()
	probe.ReadOnly = true
	if used, err := drive.Open(probe, e.cfg.Dirs, e.cfg.Scheme); err == nil {
		used.Close()
		return d, drive.ErrNotMigrated
	} else if errors.Is(err, drive.ErrClustered) {
		return d, errors.New("these drives belong to a cluster's deployment, but the database holds none; check --metadata, or restore a backup")
	}
	e.Created = true
	return cluster.Found(e.Meta, uuid.New(), e.cfg.Scheme)
}

// openSharedKeyring changes the master key only while no node runs, since a running
// one would lack the store key that this adds.
func (e *Engine) openSharedKeyring() (err error) {
	open := func() { e.Keys, err = sse.OpenKeyring(cluster.Stopped(e.Meta), e.cfg.Masters, e.cfg.Random) }
	if open(); errors.Is(err, cluster.ErrRunning) {
		open() // A node that started at the same time may have made the keyring meanwhile.
	}
	if errors.Is(err, cluster.ErrRunning) {
		return errors.New("the master key is not the one that the running nodes use; to change it, stop them all first")
	}
	return err
}

func (c *Cluster) self() cluster.Node {
	n := describe(c.id, c.e.Drives)
	n.Address = c.Address
	return n
}

func describe(id uuid.UUID, drives *drive.Set) cluster.Node {
	host, _ := os.Hostname() // Without it, a restart after a crash is only slower.
	n := cluster.Node{ID: id, Host: host}
	for _, d := range drives.Local() {
		dir := d.Dir()
		if abs, err := filepath.Abs(dir); err == nil && dir != "" {
			dir = abs
		}
		n.Drives = append(n.Drives, cluster.Drive{ID: d.ID(), Dir: dir, Draining: d.Draining()})
	}
	return n
}

// follow brings the peers, their drives and the session in line with a view.
func (c *Cluster) follow(v *cluster.View, session *cluster.Session) {
	peers := map[uuid.UUID]string{}
	var remotes []drive.Remote
	own := v.Node(c.id)
	outcast := own == nil || own.Removed || session == nil && v.Sessions[c.id] != nil
	for _, n := range v.Nodes {
		if !n.Removed && !outcast && n.Address != "" {
			peers[n.ID] = n.Address
		}
		for _, d := range n.Drives {
			remotes = append(remotes, drive.Remote{ID: d.ID, Node: n.ID, Dir: d.Dir, Draining: d.Draining, Away: outcast || v.Sessions[n.ID] == nil})
		}
	}
	c.mesh.SetPeers(peers)
	c.e.Drives.SetRemotes(remotes)
	c.live.Store(session)
	if was := c.session.Load(); session != nil && (was == nil || was.ID != session.ID) {
		condition := session.Condition()
		c.e.Stripes.SetSession(func(tx *meta.Txn) { tx.Expect(condition.Key, condition.Value) })
		c.session.Store(session)
	}
}

func (c *Cluster) sharing() object.Sharing {
	return object.Sharing{CacheLifetime: CacheLifetime, Number: uint64(c.member.View().Node(c.id).Number), Numbers: cluster.MaxNodes}
}

func (c *Cluster) start(ctx context.Context) {
	e := c.e
	c.handleCalls()
	c.mesh.Serve(c.Listener)
	e.background.Go(func() { c.member.Run(ctx) })
	c.awaitDrives(ctx) // Or the first requests would fail.
	poll[nothing](c, roundCall)
	c.member.Lead(upkeepLease, e.Upkeep.Lead)
	c.member.Lead(expiryLease, func(ctx context.Context, fenced meta.Store) {
		e.Upkeep.RunExpiry(ctx, lifecycle.NewExpirer(e.Objects.Leased(fenced), e.cfg.Now).Step)
	})
	c.member.Attend(e.Upkeep.Attend)
	e.background.Go(func() { e.Upkeep.RunProbes(ctx) })
}

// awaitDrives waits a little for the running nodes' drives, which after a node's
// start take a moment to enter service on the others.
func (c *Cluster) awaitDrives(ctx context.Context) {
	const patience, step = 2 * time.Second, 20 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	awaited := func(d *drive.Drive) bool { return d.Remote() && !d.Online() && c.View().Sessions[d.Node()] != nil }
	for waiting := true; waiting; {
		waiting = slices.ContainsFunc(c.e.Drives.Drives(), awaited) && pause(ctx, step)
	}
}

// Absence says why the node cannot take part in the cluster now, or returns nil.
func (c *Cluster) Absence() error { return c.member.Fault() }

// fault concerns this node alone. Drives that are out of service are the same to
// every node, so a load balancer would gain nothing by dropping this one for them.
func (c *Cluster) fault() error {
	if err := c.member.Fault(); err != nil {
		return err
	}
	if v := c.View(); v.CutOff(c.id, slices.DeleteFunc(c.others(v), c.Reaches)) {
		return cluster.ErrCutOff
	}
	return nil
}

// places returns how many shards of one stripe the drives can hold.
func (c *Cluster) places(drives []*drive.Drive) (n int) {
	held := map[uuid.UUID]int{}
	for _, d := range drives {
		if held[d.Node()]++; held[d.Node()] <= max(c.e.Drives.Scheme().Parity, 1) {
			n++
		}
	}
	return n
}

// Writable reports whether a large write would be taken now. That needs drives with
// room on enough nodes for it to survive the loss of one.
func (c *Cluster) Writable() bool {
	_, large := c.e.Stripes.Outlooks()
	survives := large.SurvivesNodes > 0 || c.e.Drives.Scheme().Parity == 0
	return c.member.Fault() == nil && c.e.History.Held() == nil && large.Refusal == nil && survives
}

// Shortage says so if the members are too few for the scheme, and otherwise returns "".
func (c *Cluster) Shortage() string {
	return c.shortageWithout(func(*drive.Drive) bool { return false })
}

func (c *Cluster) shortageWithout(leaving func(*drive.Drive) bool) string {
	scheme := c.e.Drives.Scheme()
	staying := slices.DeleteFunc(slices.Clone(c.e.Drives.Drives()), func(d *drive.Drive) bool { return d.Draining() || leaving(d) })
	if places := c.places(staying); places < scheme.Shards() {
		return fmt.Sprintf("%s needs %d drives, counting at most %d on a node, and the cluster has %d", scheme, scheme.Shards(), max(scheme.Parity, 1), places)
	}
	return ""
}

func (c *Cluster) leave() {
	if c.member != nil {
		c.sayFarewell()
		if err := c.member.Leave(); err != nil {
			c.e.cfg.Logger.Warn("the session could not be given up, and will expire", "error", err)
		}
	}
	c.mesh.Close()
}
