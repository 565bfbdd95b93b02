//go:build cluster

package cluster

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// restartOn kills the nodes, and starts others with their drives on a database.
func (c *cluster) restartOn(database string) *cluster {
	for _, node := range c.nodes {
		node.Kill()
	}
	next := &cluster{t: c.t, database: database, bucket: c.bucket}
	for _, node := range c.nodes {
		next.start(harness.Config{Drives: node.Drives, Args: []string{"--peer-listen", node.PeerAddress()}})
	}
	next.awaitDrives(2 * len(c.nodes))
	return next
}

func (c *cluster) awaitWrites() {
	for node := range c.nodes {
		c.await("a large write", func() bool {
			return c.do(node, "PUT", "probe", wire.Request{Body: make([]byte, 300*kib)}).Status == 200
		})
	}
}

func TestAnOlderDatabaseIsRefusedOrHeldAndNothingIsLost(t *testing.T) {
	t.Parallel()
	current := startPostgres(t, "127.0.0.1")
	c := clusterOn(t, current.URL("postgres"), 3)
	before := c.fill("before", 0, 1, 2)
	older, err := current.StartCopy(t.Context())
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, older.Close()) })
	after := c.fill("after", 0, 1, 2)

	// Running nodes pass the older one over, even while it is the only one.
	c = c.restartOn(older.URL("postgres", current))
	current.Stop()
	for _, node := range c.nodes {
		c.await("the refusal", func() bool { return strings.Contains(node.Log(), "the database has lost commits") })
	}
	c.do(0, "GET", "after-8", wire.Request{}).Want(t, 503)
	harness.Check(t, current.Restart(t.Context()))
	c.awaitWrites()
	c.wantAll(after, 0)

	c = c.restartOn(older.URL("postgres"))
	for node := range c.nodes {
		c.do(node, "PUT", "refused", wire.Request{Body: []byte("refused")}).Want(t, 503)
		c.do(node, "GET", "after-8", wire.Request{}).Want(t, 503)
	}
	// By the time that a session has ended, the others have had their chance to sweep.
	c.nodes[2].Kill()
	c.awaitExpiry(2, 0)

	c = c.restartOn(current.URL("postgres"))
	c.wantAll(after, 1)
	c.do(0, "PUT", "later", wire.Request{Body: []byte("later")}).Want(t, 200)

	c = c.restartOn(older.URL("postgres"))
	c.admin(0, "metadata", "confirm")
	c.awaitWrites()
	c.wantAll(before, 2)
	c.do(0, "GET", "later", wire.Request{}).Want(t, 404)
}

// cancelWaits makes the commits that wait for the standby visible, and returns their number.
func cancelWaits(t *testing.T, server *localpg.Server) (n int) {
	answer, err := server.Query(t.Context(), "postgres", "SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
	harness.Check(t, err)
	_, err = fmt.Sscan(answer, &n)
	harness.Check(t, err)
	return n
}

func TestOverwritesThatNoStandbyHasDestroyNothing(t *testing.T) {
	t.Parallel()
	primary := startPostgres(t, "127.0.0.1")
	standby, err := primary.StartStandby(t.Context())
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, standby.Close()) })
	c := clusterOn(t, primary.URL("postgres", standby), 3)

	// Each key holds the version that was last acknowledged, or one that was sent after it.
	allowed := make([][]string, 12)
	overwrite := func(key, version int) error {
		body := harness.Bytes(fmt.Sprint(key, "-", version), 300*kib)
		allowed[key] = append(allowed[key], etagOf(body))
		answer, err := try(c.nodes[key%3].Wire(), wire.Request{Method: "PUT", Path: fmt.Sprint("/", c.bucket, "/", key), Body: body})
		if err == nil && answer.Status == 200 {
			allowed[key] = []string{etagOf(body)}
		}
		return err
	}
	var started, writers sync.WaitGroup
	for key := range allowed {
		started.Add(1)
		writers.Go(func() {
			err := overwrite(key, 0)
			started.Done()
			for version := 1; err == nil; version++ {
				err = overwrite(key, version)
			}
		})
	}
	started.Wait()
	standby.Stop()
	cancelled := 0
	c.await("hung commits to be shown", func() bool { cancelled += cancelWaits(t, primary); return cancelled >= 30 })
	for _, node := range c.nodes {
		node.Kill()
	}
	writers.Wait()
	primary.Stop()
	harness.Check(t, standby.Restart(t.Context()))
	harness.Check(t, standby.Promote(t.Context()))

	c = c.restartOn(c.database)
	for key := range allowed {
		if got := etagOf(c.do(key%3, "GET", fmt.Sprint(key), wire.Request{}).Want(t, 200).Body); !slices.Contains(allowed[key], got) {
			t.Errorf("key %d holds %s, which is none of %q", key, got, allowed[key])
		}
	}
}
