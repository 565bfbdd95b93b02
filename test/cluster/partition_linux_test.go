//go:build cluster

package cluster

import (
	"fmt"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestHistoryIsLinearizableThroughPartitions(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	c, _ := clusterInNamespaces(t, faultNodes, harness.Config{})
	l := c.startLoad()
	l.served("at first", everyNode()...)
	for round := range *rounds {
		// The first node to start is the likeliest to hold the leases.
		node, other := round%faultNodes, (round+1)%faultNodes
		peerNetwork.cut(t, node)
		l.awaitFailure(node)
		l.served(fmt.Sprintf("node %d cut from its peers", node), allBut(node)...)
		peerNetwork.join(t, node)
		l.served("joined to its peers", everyNode()...)
		l.awaitHealth()

		databaseNetwork.cut(t, node)
		l.awaitExpiry(node, other)
		l.served(fmt.Sprintf("node %d cut from the database", node), allBut(node)...)
		databaseNetwork.join(t, node)
		l.served("joined to the database", everyNode()...)
		l.awaitHealth()
	}
	l.verify()
}
