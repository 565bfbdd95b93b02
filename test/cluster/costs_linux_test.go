//go:build cluster

package cluster

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/bench"
	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/internal/harness"
)

var costs = flag.Int64("costs", 0, "measure the costs in docs/cluster.md, with this many small objects")

// TestCosts measures, and judges nothing but that every request succeeds. The
// namespaces keep the peers' traffic apart from the database's.
func TestCosts(t *testing.T) {
	if *costs == 0 {
		t.Skip("a measurement: ask for it with -costs")
	}
	if !isolated(t) {
		return
	}
	c, postgres := clusterInNamespaces(t, 3, harness.Config{DefaultProfile: true})
	m := meter{c, postgres}
	m.load("put", "4KiB", *costs)
	m.load("list", "4KiB", *costs/50)
	began := time.Now()
	c.admin(0, "metadata", "backup", filepath.Join(t.TempDir(), "backup"))
	t.Logf("backup: %.0f objects a second", float64(*costs)/time.Since(began).Seconds())
	m.load("put", "10MiB", *costs/200)
	t.Logf("database connections: %.0f", m.query("SELECT count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'"))
	for i, node := range c.nodes {
		t.Logf("node %d: %d open segments, %d descriptors, %d peer connections", i, openSegments(t, node), node.Descriptors(t), peerConnections(t, node))
	}
}

type meter struct {
	*cluster
	postgres *localpg.Server
}

func (m meter) load(workload, size string, count int64) {
	sizes, err := bench.ParseSizes(size)
	harness.Check(m.t, err)
	first := m.nodes[0]
	var before, after map[string]float64
	result, err := bench.Run(m.t.Context(), bench.Config{
		Endpoint: first.Endpoint, OtherEndpoints: []string{m.nodes[1].Endpoint, m.nodes[2].Endpoint},
		AccessKey: first.AccessKey, SecretKey: first.SecretKey, Bucket: m.bucket, Prefix: size, Keep: true,
		Workload: workload, Sizes: sizes, Count: count, Concurrency: 32, Payload: "unsigned",
		OnStart: func() { before = m.read() }, OnEnd: func() { after = m.read() },
	})
	harness.Check(m.t, errors.Join(err, result.Err()))
	objects := float64(result.Total.Objects)
	m.t.Logf("%s %s: %.0f objects a second, and for each:", workload, size, objects/result.Elapsed.Seconds())
	for _, name := range slices.Sorted(maps.Keys(after)) {
		m.t.Logf("%12.1f %s", (after[name]-before[name])/objects, name)
	}
}

func (m meter) read() map[string]float64 {
	readings := map[string]float64{
		"database bytes":  m.query("SELECT pg_database_size('postgres')"),
		"WAL bytes":       m.query("SELECT pg_current_wal_lsn() - '0/0'"),
		"database CPU µs": cpuMicros(m.t, strconv.Itoa(m.postgres.PID())),
	}
	for i, node := range m.nodes {
		readings["node CPU µs"] += cpuMicros(m.t, strconv.Itoa(node.PID()))
		received, sent := linkBytes(m.t, databaseNetwork.link(i))
		readings["database network bytes"] += received + sent
		received, _ = linkBytes(m.t, peerNetwork.link(i))
		readings["peer bytes"] += received
	}
	return readings
}

func (m meter) query(statement string) float64 {
	answer, err := m.postgres.Query(m.t.Context(), "postgres", statement)
	harness.Check(m.t, err)
	return number(m.t, answer)
}

func number(t *testing.T, text string) float64 {
	value, err := strconv.ParseFloat(text, 64)
	harness.Check(t, err)
	return value
}

// cpuMicros covers a process and its children, living or ended.
func cpuMicros(t *testing.T, pid string) (total float64) {
	const microsPerTick = 10_000
	stat, _ := os.ReadFile("/proc/" + pid + "/stat") // A child may have just ended.
	if _, rest, found := strings.Cut(string(stat), ") "); found {
		for _, ticks := range strings.Fields(rest)[11:15] {
			total += number(t, ticks) * microsPerTick
		}
	}
	children, _ := os.ReadFile("/proc/" + pid + "/task/" + pid + "/children")
	for _, child := range strings.Fields(string(children)) {
		total += cpuMicros(t, child)
	}
	return total
}

func linkBytes(t *testing.T, link string) (received, sent float64) {
	table, err := os.ReadFile("/proc/self/net/dev")
	harness.Check(t, err)
	_, row, _ := strings.Cut(string(table), link+":")
	fields := strings.Fields(row)
	return number(t, fields[0]), number(t, fields[8])
}

func openSegments(t *testing.T, node *harness.Server) (count int) {
	descriptors, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", node.PID()))
	harness.Check(t, err)
	for _, descriptor := range descriptors {
		if target, _ := os.Readlink(descriptor); strings.Contains(target, "/segments/") {
			count++
		}
	}
	return count
}

func peerConnections(t *testing.T, node *harness.Server) int {
	const peerPortInHex = ":232A "
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/tcp", node.PID()))
	harness.Check(t, err)
	return strings.Count(string(table), peerPortInHex) - 1 // One is the listener.
}
