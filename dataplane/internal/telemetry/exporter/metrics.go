package exporter

import (
	"errors"
	"log/slog"
	"time"

	"github.com/google/uuid"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/api"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/platform"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/netio"
)

// maxEndpoints have series of their own. Tenants may define many more.
const maxEndpoints = 200

// Node is what the metrics are read from. Database is nil on a single node.
type Node struct {
	API      *api.Server
	Port     *netio.Server
	Engine   *engine.Engine
	Accounts *accounts.Registry
	Database *pgstore.Store
	Logger   *slog.Logger
}

func (n Node) sources() []*source {
	sources := []*source{
		{name: "requests", read: n.requests}, {name: "load", read: n.load}, {name: "drives", read: n.drives},
		{name: "upkeep", read: n.upkeep}, {name: "ilm", read: n.ilm}, {name: "outbox", read: n.outbox},
	}
	if n.Database != nil {
		sources = append(sources, &source{name: "cluster", read: n.cluster}, &source{name: "database", read: n.database})
	}
	return sources
}

func (n Node) requests(s *samples) error {
	for _, t := range n.API.Requests().Snapshot().Operations {
		const label = "operation"
		for i, class := range [telemetry.Classes]string{"2xx", "3xx", "4xx", "5xx"} {
			s.counter("requests_total", "S3 requests that have ended.", float64(t.ByClass[i]), label, t.Operation, "class", class)
		}
		s.counter("received_bytes_total", "Bytes read from the bodies of requests.", float64(t.BytesIn), label, t.Operation)
		s.counter("sent_bytes_total", "Bytes written as the bodies of answers.", float64(t.BytesOut), label, t.Operation)
		for stage := range telemetry.Stages {
			s.counter("request_stage_seconds_total", "Time that requests spent in a stage.", t.Stage[stage].Seconds(), label, t.Operation, "stage", stage.String())
		}
		count, buckets := uint64(0), map[float64]uint64{}
		for i, inBucket := range t.Latency {
			if count += inBucket; i < len(t.Latency)-1 {
				buckets[telemetry.LatencyBound(i).Seconds()] = count
			}
		}
		latency := describe("request_duration_seconds", "Time from a request's head to the end of its answer.", label, t.Operation)
		*s = append(*s, prometheus.MustNewConstHistogram(latency, count, t.Time.Seconds(), buckets))
	}
	return nil
}

func (n Node) load(s *samples) error {
	port := n.Port.Stats()
	s.gauge("connections", "Open connections to the S3 port.", float64(port.Connections))
	s.counter("connections_refused_total", "Connections past the limit.", float64(port.Refused))
	usedBytes, budgetBytes := n.Engine.Stripes.Memory()
	s.gauge("memory_used_bytes", "Payload buffers in use.", float64(usedBytes))
	s.gauge("memory_budget_bytes", "The most that payload buffers may take.", float64(budgetBytes))
	queries := n.API.Queries()
	s.gauge("select_queries", "Select queries that are running.", float64(queries.Running))
	s.gauge("select_queries_limit", "The most Select queries that may run.", float64(queries.Limit))
	s.counter("select_object_bytes_total", "The sizes of the objects that Select queries were run on.", float64(queries.ObjectBytes))
	var written, lost int64
	if n.API.Audit != nil {
		written, lost = n.API.Audit.Lines()
	}
	s.counter("audit_lines_total", "Lines written to the audit log.", float64(written))
	s.counter("audit_lost_lines_total", "Lines lost because the audit log stalled or failed.", float64(lost))
	return nil
}

// drives leaves those of other nodes to them.
func (n Node) drives(s *samples) error {
	s.gauge("ready", "Whether the node can serve requests.", truth(n.Engine.Ready()))
	s.gauge("writes_refused", "Whether the node refuses all writes, or those of large objects.", truth(n.Engine.Refusal() != ""))
	s.gauge("held", "Whether nothing is written or freed, because the metadata may be out of date or the node only reads.", truth(n.Engine.History.Held() != nil))
	items, bytes := n.Engine.History.Quarantined()
	s.gauge("quarantine_items", "Segments and superseded metadata mirrors that are kept although no record names them.", float64(items))
	s.gauge("quarantine_bytes", "The size of what is in quarantine.", float64(bytes))
	scheme := n.Engine.Drives.Scheme()
	s.gauge("parity_shards", "Parity shards in a stripe of new data.", float64(scheme.Parity))
	if n.Engine.Cluster == nil {
		s.gauge("metadata_mirrors", "Copies of the metadata in service.", float64(len(n.Engine.Meta.Mirrors())))
	}
	for _, d := range n.Engine.Drives.Status() {
		if d.ID == uuid.Nil || d.Node != uuid.Nil && d.Node != n.Engine.Drives.Node() {
			continue
		}
		labels := []string{"drive", d.ID.String(), "dir", d.Dir}
		s.gauge("drive_online", "Whether a drive is in service.", truth(d.Online), labels...)
		s.gauge("drive_draining", "Whether a drive is being emptied.", truth(d.Draining), labels...)
		if d.Online {
			s.gauge("drive_full", "Whether a drive takes no more data.", truth(d.Full), labels...)
			s.gauge("drive_size_bytes", "The size of a drive's file system.", float64(d.TotalBytes), labels...)
			s.gauge("drive_free_bytes", "Free space in a drive's file system.", float64(d.FreeBytes), labels...)
		}
	}
	return nil
}

func (n Node) upkeep(s *samples) error {
	work := n.Engine.Protection()
	s.gauge("survey_stale", "Whether drives have changed since the data's protection was surveyed.", truth(work.Stale))
	s.counter("mended_on_read_shards_total", "Shards rewritten after reads met damage.", float64(work.MendedOnRead))
	if work.SurveyedAt.IsZero() { // Zeros would pass for findings.
		return nil
	}
	health, scrub := work.Health, work.Scrub
	s.gauge("data_bytes", "Bytes of objects' data, without parity.", float64(health.Bytes))
	s.gauge("extents", "Extents of objects' data.", float64(health.Extents))
	s.gauge("extents_degraded", "Extents that lack shards.", float64(health.Degraded))
	s.gauge("extents_unreadable", "Extents with too few shards to be read.", float64(health.Unreadable))
	s.gauge("extents_crowded", "Extents that would not survive the loss of a node.", float64(health.Crowded))
	s.gauge("extents_underprotected", "Extents with less parity than new data, which are yet to be rewritten.", float64(health.Underprotected))
	s.gauge("survivable_drive_failures", "How many more drives may fail with all data and metadata readable.", float64(work.Survives))
	if n.Engine.Cluster != nil {
		s.gauge("survivable_node_failures", "How many more whole nodes may fail with all data readable.", float64(work.SurvivesNodes))
	}
	s.gauge("data_unverified", "Whether a restore or a loss has yet to be followed by a scrub that finds all data readable.", truth(work.Unverified))
	s.gauge("repair_running", "Whether data is being rebuilt or moved.", truth(work.Repair.Running))
	s.gauge("repair_done_bytes", "How far the latest repair has come.", float64(work.Repair.DoneBytes))
	s.gauge("repair_size_bytes", "What the latest repair has to cover.", float64(work.Repair.TotalBytes))
	s.gauge("scrub_running", "Whether a scrub is under way.", truth(scrub.Running))
	s.gauge("scrub_done_bytes", "How far the latest scrub has come.", float64(scrub.CheckedBytes))
	s.gauge("scrub_size_bytes", "What the latest scrub has to cover.", float64(max(scrub.CheckedBytes, scrub.TotalBytes)))
	s.gauge("scrub_damaged_shards", "Damaged shards that the latest scrub found.", float64(scrub.Damaged))
	s.gauge("scrub_mended_shards", "Shards that the latest scrub rewrote.", float64(scrub.Mended))
	s.gauge("scrub_lost_extents", "Extents that the latest scrub could not read.", float64(scrub.Lost))
	s.gauge("scrub_metadata_damaged", "Whether the latest scrub found metadata damaged on every mirror.", truth(scrub.MetadataFault != ""))
	s.gauge("scrub_end_timestamp_seconds", "When the last scrub ended, or 0.", unixSeconds(scrub.EndedAt))
	return nil
}

func (n Node) ilm(s *samples) error {
	for _, pass := range n.Engine.ILM.Passes() {
		labels := []string{"cloud_pool", pass.CloudPool}
		s.gauge("ilm_pass_running", "Whether an ILM pass is under way.", truth(pass.Running), labels...)
		s.gauge("ilm_failed_versions", "Versions that ILM failed on in its last pass, or since.", float64(pass.Failed), labels...)
		s.gauge("ilm_queued_keys", "Keys that wait to be judged.", float64(pass.Queued), labels...)
		s.counter("ilm_moved_versions_total", "Versions that ILM moved.", float64(pass.Moved), labels...)
		s.counter("ilm_moved_bytes_total", "Bytes that ILM moved.", float64(pass.MovedBytes), labels...)
		s.counter("ilm_deleted_versions_total", "Versions that ILM deleted.", float64(pass.Deleted), labels...)
	}
	return nil
}

func (n Node) outbox(s *samples) error {
	tenants, err := n.Accounts.Tenants()
	if err != nil {
		return err
	}
	var count, backlog int64
	for _, tenant := range tenants {
		endpoints, err := platform.Statuses(n.Engine.Meta, n.Accounts, tenant.Name)
		if err != nil && !errors.Is(err, accounts.ErrNotFound) { // A tenant may have gone meanwhile.
			return err
		}
		for _, e := range endpoints {
			backlog += e.Backlog
			if count++; count > maxEndpoints {
				continue
			}
			labels := []string{"tenant", tenant.Name, "urn", e.URN}
			s.gauge("endpoint_backlog_messages", "Messages that wait for an endpoint.", float64(e.Backlog), labels...)
			s.gauge("endpoint_parked_keys", "Keys whose next message for an endpoint has failed, and is retried.", float64(e.Parked), labels...)
			s.counter("endpoint_delivered_messages_total", "Messages that an endpoint took.", float64(e.Delivered), labels...)
			s.counter("endpoint_failed_messages_total", "Messages for an endpoint that were given up.", float64(e.Failed), labels...)
		}
	}
	s.gauge("outbox_backlog_messages", "Messages that wait for all endpoints together.", float64(backlog))
	return nil
}

func (n Node) cluster(s *samples) error {
	c := n.Engine.Cluster
	s.gauge("cluster_member", "Whether the node is part of its cluster now.", truth(c.Absence() == nil))
	s.gauge("cluster_writable", "Whether the node reaches enough drives for objects of any size.", truth(c.Writable()))
	view := c.View()
	for _, node := range view.Nodes {
		if !node.Removed {
			labels := []string{"node", node.ID.String(), "address", node.Address}
			s.gauge("cluster_node_up", "Whether a node had a heartbeat in the database when that was last read.", truth(view.Beats[node.ID] != nil), labels...)
			s.gauge("cluster_node_reachable", "Whether this node is connected to a node.", truth(c.Reaches(node.ID)), labels...)
		}
	}
	return nil
}

func (n Node) database(s *samples) error {
	began := time.Now()
	durability, err := n.Database.Durability()
	s.gauge("database_query_seconds", "How long this scrape's query of the database took.", time.Since(began).Seconds())
	s.gauge("database_fsync", "Whether the database syncs its commits.", truth(durability.Fsync))
	s.gauge("database_synchronous", "Whether the database replicates synchronously.", truth(durability.Synchronous))
	return err
}
