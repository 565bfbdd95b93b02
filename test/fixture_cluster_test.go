package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

// fixturePeers are the peer addresses in a cluster fixture's member records, which its nodes
// dial as they start. They belong to the test that listens on fixtureAddress.
var fixturePeers = []string{"127.0.0.1:11874", "127.0.0.1:11875", "127.0.0.1:11876", "127.0.0.1:11877"}

// member starts the node with that index, on two drives of its own.
func (u unpackedRelease) member(url string, index int, args ...string) *harness.Server {
	config := harness.Config{SegmentBytes: fixtureSegmentBytes, TLS: true, Args: append([]string{"--peer-listen", fixturePeers[index]}, args...)}
	for _, drive := range []string{"a", "b"} {
		config.Drives = append(config.Drives, filepath.Join(u.root, releaseDrives, fmt.Sprint("node", index+1, drive)))
	}
	node := suite.Node(u.t, url, config)
	node.Start(u.t)
	return node
}

// awaitCluster returns when each node is in good health, and so has reached the others' drives.
func awaitCluster(t *testing.T, nodes []*harness.Server) {
	for _, node := range nodes {
		harness.Eventually(t, "a healthy cluster", func() bool {
			var status adminStatus
			output := bucket{}.on(t, node).admin("--ca", node.CAFile, "status", "--json").stdout
			return json.Unmarshal([]byte(output), &status) == nil && status.Healthy
		})
	}
}

// checkCluster starts every node of a cluster's fixture, and reads and writes through each.
func (m releaseManifest) checkCluster(u unpackedRelease, outside *fixtureOutside) {
	url := u.loadTables()
	nodes := []*harness.Server{u.member(url, 0)}
	// Nodes announce themselves as they start, so only now does the answer come from the fixture's records.
	for _, command := range m.Commands {
		command.check(bucket{}.on(u.t, nodes[0]))
	}
	for i := 1; i < m.Nodes; i++ {
		nodes = append(nodes, u.member(url, i))
	}
	awaitCluster(u.t, nodes)
	for i, node := range nodes {
		b := bucket{name: m.UploadBucket}.on(u.t, node)
		m.check(b, outside)
		key, data := fmt.Sprint("new-", i), harness.Bytes("new", 2*harness.SmallObjectBytes)
		b.put(key, data)
		b.on(u.t, nodes[(i+1)%len(nodes)]).wantObject(key, data)
	}
	m.Upload.finish(bucket{name: m.UploadBucket}.on(u.t, nodes[0]))
}

// writeCluster leaves three members and a removed one. The nodes are killed, so that
// their sessions, heartbeats and leases stay in the tables.
func writeCluster(u unpackedRelease, m *releaseManifest, _ *fixtureOutside) {
	postgres, name := u.database()
	var nodes []*harness.Server
	for i := range fixturePeers {
		nodes = append(nodes, u.member(postgres.URL(name), i, "--profile", writeProfileFile(u.t, releaseProfile)))
	}
	awaitCluster(u.t, nodes)
	w := releaseWriter{bucket{}.on(u.t, nodes[0]), m}.create("cluster", request{})
	for i, node := range nodes {
		for _, size := range []int{100, stripedBytes} {
			key := fmt.Sprint("node", i+1, "-", size)
			data, _ := releaseWriter{w.on(u.t, node), m}.store(key, size, nil)
			w.object(key, "", data, nil, nil)
		}
	}
	w.writeUnfinished()

	m.Nodes = len(nodes) - 1
	nodes, leaver := nodes[:m.Nodes], nodes[m.Nodes]
	w.run("node drain --wait " + leaver.PeerAddress())
	leaver.Stop(u.t)
	w.run("node remove " + leaver.PeerAddress())
	for _, drive := range leaver.Drives {
		harness.Check(u.t, os.RemoveAll(drive))
	}
	awaitCluster(u.t, nodes)

	var members []struct{ ID, Address string }
	harness.Check(u.t, json.Unmarshal([]byte(w.run("node list --json")), &members))
	for _, member := range members {
		w.command("node list --json", member.ID, member.Address)
	}
	var status adminStatus
	harness.Check(u.t, json.Unmarshal([]byte(w.run("status --json")), &status))
	var driveIDs []string
	for _, drive := range status.Drives {
		driveIDs = append(driveIDs, drive.ID)
	}
	w.command("status --json", driveIDs...)
	for _, node := range nodes {
		node.Kill()
	}
	u.saveTables(postgres, name)
	for _, kind := range strings.Fields("deployment newest node/ session/ beat/ lease/") {
		u.wantRecords("ncluster/"+kind, 1)
	}
}
