//go:build cluster

package cluster

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const (
	kib         = 1 << 10
	stripeBytes = 4 * harness.BlockBytes
	// segmentBytes is small, so that segments are filled and swept during the faults.
	segmentBytes = 4 << 20
	patience     = 90 * time.Second
)

var (
	suite harness.Suite

	rounds = flag.Int("rounds", 1, "how often to repeat each fault under load")
	seed   = flag.Uint64("seed", 1, "the seed of the clients' choices")
)

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }

// cluster is one test's nodes, of two drives each at 4+2, and a bucket. Nodes
// are numbered in the order of their first start.
type cluster struct {
	t                *testing.T
	database, bucket string
	nodes            []*harness.Server
}

// newCluster makes the test parallel.
func newCluster(t *testing.T, size int) *cluster {
	t.Parallel()
	return clusterOn(t, suite.Database(t), size)
}

func clusterOn(t *testing.T, database string, size int) *cluster {
	c := &cluster{t: t, database: database}
	for range size {
		c.start(harness.Config{})
	}
	c.open()
	return c
}

func (c *cluster) start(config harness.Config) *harness.Server {
	c.t.Helper()
	config.SegmentBytes = segmentBytes
	node := suite.Node(c.t, c.database, config)
	node.Start(c.t)
	c.nodes = append(c.nodes, node)
	return node
}

func (c *cluster) open() {
	c.t.Helper()
	c.awaitDrives(2 * len(c.nodes))
	c.bucket = c.nodes[0].NewBucket(c.t)
}

func (c *cluster) do(node int, method, key string, r wire.Request) wire.Response {
	c.t.Helper()
	r.Method, r.Path = method, "/"+c.bucket
	if key != "" {
		r.Path += "/" + key
	}
	return c.nodes[node].Wire().Do(c.t, r)
}

type objects map[string][]byte

// fill stores objects of every shape, through the nodes in turn.
func (c *cluster) fill(prefix string, nodes ...int) objects {
	c.t.Helper()
	sizes := []int{0, 1, 4 * kib, harness.SmallObjectBytes - 1, harness.SmallObjectBytes + 1, 300 * kib, stripeBytes, 2*stripeBytes + 17}
	stored := objects{}
	for i := range 4 * len(sizes) {
		key := fmt.Sprint(prefix, "-", i)
		stored[key] = harness.Bytes(key, sizes[i/4])
		c.do(nodes[i%len(nodes)], "PUT", key, wire.Request{Body: stored[key]}).Want(c.t, 200)
	}
	return stored
}

// wantAll reads every object through each of the nodes.
func (c *cluster) wantAll(stored objects, nodes ...int) {
	c.t.Helper()
	for key, data := range stored {
		for _, node := range nodes {
			harness.SameBytes(c.t, key, c.do(node, "GET", key, wire.Request{}).Want(c.t, 200).Body, data)
		}
	}
}

func (c *cluster) usedBytes(nodes ...int) (total int64) {
	for _, node := range nodes {
		total += harness.UsedBytes(c.t, c.nodes[node].Drives)
	}
	return total
}

func penstock(t *testing.T, args ...string) []byte {
	t.Helper()
	cmd := suite.Command(args...)
	cmd.Stderr = t.Output()
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("penstock %v: %v\n%s", args, err, output)
	}
	return output
}

func (c *cluster) admin(node int, args ...string) []byte {
	c.t.Helper()
	return penstock(c.t, append([]string{"admin", "--endpoint", c.nodes[node].Admin}, args...)...)
}

type member struct{ ID, Address, State string }

func (c *cluster) members(asked int) (all []member) {
	c.t.Helper()
	harness.Check(c.t, json.Unmarshal(c.admin(asked, "node", "list", "--json"), &all))
	return all
}

// member returns what the asked node knows of another.
func (c *cluster) member(node, asked int) member {
	c.t.Helper()
	all := c.members(asked)
	i := slices.IndexFunc(all, func(m member) bool { return m.Address == c.nodes[node].PeerAddress() })
	if i < 0 {
		c.t.Fatalf("node %d is not among %+v", node, all)
	}
	return all[i]
}

func (c *cluster) await(what string, condition func() bool) {
	c.t.Helper()
	harness.Within(c.t, patience, 300*time.Millisecond, what, condition)
}

func (c *cluster) awaitExpiry(node, asked int) {
	c.t.Helper()
	c.await(fmt.Sprintf("node %d's session to end", node), func() bool { return c.member(node, asked).State == "down" })
}

func (c *cluster) awaitDrained(node, asked int) {
	c.t.Helper()
	c.await(fmt.Sprintf("node %d to be drained", node), func() bool { return c.member(node, asked).State == "drained" })
}

type status struct {
	Healthy bool
	Drives  []struct{ State string }
}

// awaitEach waits for the status of every running node to satisfy condition.
func (c *cluster) awaitEach(what string, condition func(status) bool) {
	c.t.Helper()
	for i, node := range c.nodes {
		for deadline, tick := time.Now().Add(patience), time.Tick(300*time.Millisecond); node.Running(); <-tick {
			var s status
			output, err := suite.Command("admin", "status", "--json", "--endpoint", node.Admin).CombinedOutput()
			if err == nil && json.Unmarshal(output, &s) == nil && condition(s) {
				break
			}
			if time.Now().After(deadline) {
				c.t.Fatalf("gave up waiting for %s on node %d (%v):\n%s", what, i, err, output)
			}
		}
	}
}

func (c *cluster) awaitDrives(online int) {
	c.t.Helper()
	c.awaitEach(fmt.Sprint(online, " drives"), func(s status) bool {
		return len(slices.DeleteFunc(s.Drives, func(d struct{ State string }) bool { return d.State != "online" })) == online
	})
}

func (c *cluster) awaitHealth() {
	c.t.Helper()
	c.awaitEach("health", func(s status) bool { return s.Healthy })
}
