//go:build cluster

package cluster

import (
	"fmt"
	"syscall"
	"testing"
)

// These tests have four nodes, so that every kind of write goes on without one.
const faultNodes = 4

func everyNode() []int { return allBut(-1) }

func allBut(absent int) (nodes []int) {
	for node := range faultNodes {
		if node != absent {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func TestHistoryIsLinearizableThroughKillsAndPauses(t *testing.T) {
	l := newCluster(t, faultNodes).startLoad()
	l.served("at first", everyNode()...)
	for round := range *rounds {
		killed, paused := round%faultNodes, (round+1)%faultNodes
		l.nodes[killed].Kill()
		l.served(fmt.Sprintf("node %d killed", killed), allBut(killed)...)
		l.nodes[killed].Start(t)
		l.served("restarted", everyNode()...)
		l.awaitHealth()

		l.nodes[paused].Signal(t, syscall.SIGSTOP)
		l.awaitExpiry(paused, killed)
		l.served(fmt.Sprintf("node %d paused past its session", paused), allBut(paused)...)
		l.nodes[paused].Signal(t, syscall.SIGCONT)
		l.served("resumed", everyNode()...)
		l.awaitHealth()
	}
	l.verify()
}

func TestRollingRestartFailsNoRequestOnTheOtherNodes(t *testing.T) {
	l := newCluster(t, faultNodes).startLoad()
	l.served("at first", everyNode()...)
	for node := range faultNodes {
		l.nodes[node].Stop(t)
		l.served(fmt.Sprintf("node %d stopped", node), allBut(node)...)
		l.nodes[node].Start(t)
		l.awaitDrives(2 * faultNodes)
		l.served("restarted", everyNode()...)
		l.wantNoFailures(fmt.Sprintf("while node %d restarted", node), allBut(node)...)
	}
	l.verify()
}
