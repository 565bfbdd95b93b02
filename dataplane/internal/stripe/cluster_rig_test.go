package stripe_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

// grid is several stores with disks of their own, over loopback and one metadata store.
type grid struct {
	t          *testing.T
	meta       meta.Store
	deployment uuid.UUID
	nodes      []*member
}

type member struct {
	*stripetest.Rig
	grid    *grid
	mesh    *peer.Mesh
	address string
	secret  string
	dead    bool
}

const gridSecret = "a secret of the whole cluster"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func openGrid(t *testing.T, nodes int) *grid {
	t.Parallel()
	g := &grid{t: t, meta: metatest.Open(t), deployment: uuid.New()}
	for range nodes {
		g.add(gridSecret)
	}
	g.introduce()
	return g
}

func (g *grid) add(secret string) *member {
	return g.addOn(&stripetest.Rig{Disk: simdisk.New(1), Dirs: []string{"/d0", "/d1"}}, secret)
}

func (g *grid) addOn(r *stripetest.Rig, secret string) *member {
	n := &member{grid: g, secret: secret, Rig: r}
	n.Meta = g.meta
	g.nodes = append(g.nodes, n)
	n.start()
	return n
}

func (n *member) start() {
	g, logger := n.grid, slog.New(slog.DiscardHandler)
	var err error
	cfg := drive.Config{FS: n.Disk, Profile: stripetest.Profile(), Random: rand.Reader, Logger: logger}
	n.Drives, err = drive.OpenCluster(cfg, n.Dirs, erasure.Scheme{Data: 4, Parity: 2}, g.deployment)
	check(g.t, err)
	n.mesh, err = peer.New(peer.Config{Secret: []byte(n.secret), Deployment: g.deployment, Node: n.Drives.Node()})
	check(g.t, err)
	n.History, err = history.Open(history.Config{Store: g.meta, Drives: n.Drives, Now: time.Now, Random: rand.Reader, Logger: logger})
	check(g.t, err)
	n.Store, err = stripe.New(stripe.Config{Drives: n.Drives, Meta: g.meta, History: n.History, Profile: cfg.Profile, Random: rand.Reader, Now: time.Now, Logger: logger, Cluster: n})
	check(g.t, err)
	store := n.Store
	g.t.Cleanup(store.Close)
	g.t.Cleanup(n.Drives.Close)
	g.t.Cleanup(n.mesh.Close)
	n.Drives.Connect(n.mesh)
	n.mesh.Handle("stripe", func(_ context.Context, _ uuid.UUID, q []byte) ([]byte, error) { return store.Answer(q) })
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(g.t, err)
	n.mesh.Serve(l)
	n.address, n.dead = l.Addr().String(), false
	n.beginSession()
}

func (n *member) sessionKey() []byte { return fmt.Appendf(nil, "\xf0session/%s", n.Drives.Node()) }

func (n *member) beginSession() {
	key, value := n.sessionKey(), []byte(rand.Text())
	check(n.grid.t, n.Meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: key, Value: value}}}))
	n.SetSession(func(tx *meta.Txn) { tx.Expect(key, value) })
}

func (n *member) endSession() {
	check(n.grid.t, n.Meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: n.sessionKey(), Delete: true}}}))
}

func (n *member) AskOthers(question []byte) (answers [][]byte, err error) {
	for _, other := range n.grid.nodes {
		if _, ended := n.Meta.Get(nil, other.sessionKey()); other == n || ended != nil {
			continue
		}
		answer, failure := n.mesh.Call(context.Background(), other.Drives.Node(), "stripe", question)
		if err = errors.Join(err, failure); failure == nil {
			answers = append(answers, answer)
		}
	}
	return answers, err
}

// crash cuts the node's power. Its session stays.
func (n *member) crash() {
	n.dead, n.Disk = true, n.Disk.PowerCut()
	n.mesh.Close()
	n.Drives.Close()
}

func (g *grid) remove(n *member) {
	n.endSession()
	g.nodes = slices.DeleteFunc(g.nodes, func(other *member) bool { return other == n })
}

// introduce tells every node of the others, and waits until each has in service
// just the drives that it can reach.
func (g *grid) introduce() {
	addresses := map[uuid.UUID]string{}
	var remotes []drive.Remote
	for _, n := range g.nodes {
		addresses[n.Drives.Node()] = n.address
		for _, d := range n.Drives.Local() {
			remotes = append(remotes, drive.Remote{ID: d.ID(), Node: d.Node(), Dir: d.Dir(), Draining: d.Draining()})
		}
	}
	live := slices.DeleteFunc(slices.Clone(g.nodes), func(n *member) bool { return n.dead })
	for _, n := range live {
		n.mesh.SetPeers(addresses)
		n.Drives.SetRemotes(remotes)
	}
	for _, n := range live {
		for _, other := range g.nodes {
			for _, d := range other.Drives.Local() {
				want := d.Online() && other.secret == n.secret
				eventually(g.t, "drives follow their nodes", func() bool { return n.Drives.Drive(d.ID()).Online() == want })
			}
		}
	}
}

func (n *member) survey() stripe.Health {
	h, err := n.Survey(atOnce)
	check(n.grid.t, err)
	return h
}

func (n *member) repair() stripe.Health {
	check(n.grid.t, n.Repair(atOnce, n.survey(), func(_ int64, err error) { check(n.grid.t, err) }))
	return n.survey()
}

func (n *member) sweep() {
	_, err := n.Sweep(atOnce)
	check(n.grid.t, err)
}

func (n *member) segments() (count int) {
	for _, d := range n.Drives.Online() {
		settled, busy, err := d.Segments()
		check(n.grid.t, err)
		count += len(settled) + len(busy)
	}
	return count
}

// fill writes objects of all sizes, and returns a check of them through any node.
func (n *member) fill() func(through *member) {
	t := n.grid.t
	refs := make([][]meta.ExtentRef, len(boundarySizes))
	for i, size := range boundarySizes {
		refs[i] = put(t, n.Rig, content(i, size))
	}
	return func(through *member) {
		t.Helper()
		for i, size := range boundarySizes {
			wantBytes(t, through.Rig, refs[i], content(i, size))
		}
	}
}
