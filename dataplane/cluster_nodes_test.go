package dataplane

import (
	"errors"
	"net/http"
	"os"
	"slices"
	"testing"

	"github.com/minio/minio-go/v7"

	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

// runThree starts three nodes of two drives, with a bucket.
func runThree(t *testing.T) (a, b, c *running) {
	t.Parallel()
	database := newDatabase(t, pgtest.Start(t, "fsync=off"))
	nodes := run(t, configFor(t, database, 2), configFor(t, database, 2), configFor(t, database, 2))
	for _, n := range nodes {
		n.await("health", healthyWith(6))
	}
	check(t, nodes[0].s3.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{}))
	return nodes[0], nodes[1], nodes[2]
}

// loseDrive takes the node's first drive away, and waits until the observer has so many online.
func (n *running) loseDrive(observer *running, online int) {
	check(n.t, os.Rename(n.cfg.Drives[0], n.cfg.Drives[0]+".gone"))
	observer.await("the drive to leave", func(Status) bool { return len(observer.engine.Drives.Online()) == online })
}

func TestLostDrivesRefuseWritesThatWouldNotSurviveANodeAndLeaveTheNodesReady(t *testing.T) {
	a, b, c := runThree(t)
	c.loseDrive(a, 5)
	if _, err := a.put("large", 1<<20); minio.ToErrorResponse(err).StatusCode != http.StatusServiceUnavailable || a.engine.Cluster.Writable() {
		t.Errorf("a write of five shards on three nodes gave %v, and writable is %v", err, a.engine.Cluster.Writable())
	}
	b.loseDrive(a, 4)
	a.loseDrive(a, 3)
	a.store("small", 1024)
	a.want("small", 1024)
	if err := a.engine.Fault(); err != nil {
		t.Errorf("a node that serves is not ready: %v", err)
	}
}

func TestTheLastNodeThatDataNeedsIsRemovedOnlyByForceAndCanReturn(t *testing.T) {
	a, b, c := runThree(t)
	a.store("large", 1<<20)
	nodes := []*running{a, b, c}
	leads := func(n *running) bool {
		return slices.Contains(n.engine.Cluster.View().Leases(n.engine.Cluster.ID()), "upkeep")
	}
	a.await("a leader", func(Status) bool { return slices.ContainsFunc(nodes, leads) })
	at := max(0, slices.IndexFunc(nodes, leads))
	leader, first, last := nodes[at], nodes[(at+1)%3], nodes[(at+2)%3]
	firstID, leaderID := first.Info().Node, leader.Info().Node

	check(t, first.Close())
	_, err := last.admin.RemoveNode(t.Context(), firstID, false)
	check(t, err)
	check(t, leader.Close())
	_, err = last.admin.RemoveNode(t.Context(), leaderID, false)
	wantRefusal(t, err, "--force")
	if err == nil {
		return
	}
	_, err = last.admin.RemoveNode(t.Context(), leaderID, true)
	check(t, err)

	returned := run(t, leader.cfg)[0]
	last.await("the drives to return, for reading only", func(s Status) bool {
		return len(last.engine.Drives.Online()) == 4 && slices.ContainsFunc(s.Nodes, func(n NodeStatus) bool { return n.ID == leaderID && n.Draining })
	})
	last.want("large", 1<<20)
	run(t, configFor(t, last.cfg.Metadata, 2), configFor(t, last.cfg.Metadata, 2))
	last.await("the data to leave the returned node", func(s Status) bool {
		return slices.ContainsFunc(s.Nodes, func(n NodeStatus) bool { return n.ID == leaderID && n.State == "drained" })
	})
	_, err = last.admin.RemoveNode(t.Context(), leaderID, false)
	check(t, errors.Join(err, returned.Close()))
	last.want("large", 1<<20)
}
