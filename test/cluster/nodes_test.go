//go:build cluster

package cluster

import (
	"fmt"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func TestWritesAreRefusedUntilEnoughNodesHaveJoined(t *testing.T) {
	t.Parallel()
	c := &cluster{t: t, database: suite.Database(t)}
	c.bucket = c.start(harness.Config{}).NewBucket(t)
	refused := func(sizeBytes int) {
		t.Helper()
		c.do(0, "PUT", "early", wire.Request{Body: harness.Bytes("early", sizeBytes)}).Want(t, 503)
		c.do(0, "GET", "early", wire.Request{}).Want(t, 404)
	}
	refused(kib)
	refused(stripeBytes)
	c.start(harness.Config{})
	c.awaitDrives(4)
	refused(stripeBytes)
	c.start(harness.Config{})
	c.awaitDrives(6)
	c.wantAll(c.fill("late", 0, 1, 2), 0, 1, 2)
}

func TestThreeNodesReadEverythingWithAnyOneDead(t *testing.T) {
	c := newCluster(t, 3)
	stored := c.fill("a", 0, 1, 2)
	for dead := range 3 {
		a, b := (dead+1)%3, (dead+2)%3
		c.nodes[dead].Kill()
		c.wantAll(stored, a, b)
		small := fmt.Sprint("small-without-", dead)
		stored[small] = harness.Bytes(small, kib)
		c.do(a, "PUT", small, wire.Request{Body: stored[small]}).Want(t, 200)
		c.do(a, "PUT", "striped", wire.Request{Body: harness.Bytes("striped", stripeBytes)}).Want(t, 503)
		c.nodes[dead].Start(t)
		c.awaitDrives(6)
	}
	c.wantAll(stored, 0, 1, 2)
}

func TestDeadNodeIsRebuiltOntoItsReplacement(t *testing.T) {
	c := newCluster(t, 3)
	stored := c.fill("a", 0, 1, 2)
	c.nodes[0].Kill()
	c.start(harness.Config{})
	c.awaitExpiry(0, 1)
	c.admin(1, "node", "remove", c.member(0, 1).ID)
	c.awaitHealth()
	// Each stripe now has four shards only if the replacement holds two.
	c.nodes[1].Kill()
	c.wantAll(stored, 2, 3)
}

func TestFourNodesTakeEveryWriteWithOneDead(t *testing.T) {
	c := newCluster(t, 4)
	before := c.fill("before", 0, 1, 2, 3)
	c.nodes[0].Kill()
	after := c.fill("after", 1, 2, 3)
	c.wantAll(before, 1, 2, 3)
	c.nodes[1].Kill()
	c.wantAll(after, 2, 3)
}

func TestAddedNodeTakesItsShareAndDrainedOneGivesUpAll(t *testing.T) {
	c := newCluster(t, 3)
	stored := c.fill("a", 0, 1, 2)
	share := c.usedBytes(0, 1, 2) / 4
	c.start(harness.Config{})
	c.await("half of its share to reach the new node", func() bool { return c.usedBytes(3) > share/2 })
	c.wantAll(stored, 0, 3)

	c.admin(1, "node", "drain", c.member(0, 1).ID)
	c.awaitDrained(0, 1)
	c.nodes[0].Stop(t)
	c.nodes[1].Kill()
	c.wantAll(stored, 2, 3)
}

func TestSpaceIsGivenBackOnEveryNodeAfterDeletes(t *testing.T) {
	c := newCluster(t, 3)
	doomed, kept := c.fill("a", 0, 1, 2), objects{"kept": harness.Bytes("kept", 200*kib)}
	c.do(0, "PUT", "kept", wire.Request{Body: kept["kept"]}).Want(t, 200)
	full := []int64{c.usedBytes(0), c.usedBytes(1), c.usedBytes(2)}
	for key := range doomed {
		c.do(1, "DELETE", key, wire.Request{}).Want(t, 204)
	}
	for node, bytes := range full {
		c.await(fmt.Sprintf("node %d to give back most of %d bytes", node, bytes), func() bool { return c.usedBytes(node) < bytes/5 })
	}
	c.wantAll(kept, 0, 1, 2)
}
