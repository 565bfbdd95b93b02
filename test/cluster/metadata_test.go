//go:build cluster

package cluster

import (
	"crypto/sha256"
	"maps"
	"path/filepath"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func segmentSums(t *testing.T, drives []string) map[string][sha256.Size]byte {
	sums := map[string][sha256.Size]byte{}
	for _, drive := range drives {
		harness.WalkFiles(t, filepath.Join(drive, "segments"), func(name string, data []byte) {
			sums[filepath.Join(drive, name)] = sha256.Sum256(data)
		})
	}
	return sums
}

func TestSingleNodeMovesIntoAClusterWithoutRewritingItsSegments(t *testing.T) {
	t.Parallel()
	single := suite.Start(t, harness.Config{SegmentBytes: segmentBytes, Args: []string{"--erasure", "4+2"}})
	c := &cluster{t: t, database: suite.Database(t), bucket: single.NewBucket(t), nodes: []*harness.Server{single}}
	stored := c.fill("old", 0)
	single.Stop(t)

	before := segmentSums(t, single.Drives)
	penstock(t, append([]string{"admin", "metadata", "migrate", "--to", c.database}, single.Drives...)...)
	if !maps.Equal(segmentSums(t, single.Drives), before) {
		t.Fatal("the migration changed segments")
	}
	c.nodes = nil
	c.start(harness.Config{Drives: single.Drives})
	c.wantAll(stored, 0)

	c.start(harness.Config{})
	c.start(harness.Config{})
	c.awaitDrives(10)
	maps.Copy(stored, c.fill("new", 0, 1, 2))
	c.awaitHealth()
	// Repair has spread the old stripes, which lay on the first node alone.
	c.nodes[0].Kill()
	c.wantAll(stored, 1, 2)
}

func TestBackupIsRestoredIntoANewDatabase(t *testing.T) {
	c := newCluster(t, 3)
	stored := c.fill("before", 0, 1, 2)
	backup := filepath.Join(t.TempDir(), "backup")
	c.admin(1, "metadata", "backup", backup)
	c.do(0, "PUT", "after", wire.Request{Body: []byte("after")}).Want(t, 200)
	for _, node := range c.nodes {
		node.Stop(t)
	}

	restored := &cluster{t: t, database: suite.Database(t), bucket: c.bucket}
	penstock(t, "admin", "metadata", "restore", backup, "--to", restored.database)
	for _, node := range c.nodes {
		restored.start(harness.Config{Drives: node.Drives, Args: []string{"--peer-listen", node.PeerAddress()}})
	}
	restored.awaitDrives(6)
	restored.do(2, "GET", "after", wire.Request{}).Want(t, 404)
	restored.admin(0, "metadata", "confirm")
	maps.Copy(stored, restored.fill("later", 0, 1, 2))
	restored.wantAll(stored, 0, 1, 2)
}
