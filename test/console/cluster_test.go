//go:build console && cluster

package console

import (
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestTheMapShowsAClustersNodes(t *testing.T) {
	database := suite.Database(t)
	var nodes []*harness.Server
	for range 3 {
		node := suite.Node(t, database, harness.Config{})
		node.Start(t)
		nodes = append(nodes, node)
	}
	bucket := nodes[1].NewBucket(t)
	b := openConsole(t, nodes[0])
	b.signIn(nodes[0].AccessKey, nodes[0].SecretKey)
	b.press("Buckets")
	b.see(bucket)
	b.press("Drives")
	b.see("this node", nodes[1].PeerAddress(), nodes[2].PeerAddress())
	b.until("six drives", `() => document.querySelectorAll('.drive.good').length === 6`)
	nodes[2].Stop(t)
	b.until("two drives out of service", `() => document.querySelectorAll('.drive.bad').length === 2`)
	b.inspect("cluster")
}
