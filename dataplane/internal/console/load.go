package console

import "github.com/penstock/penstock/dataplane/internal/telemetry"

// load is the node's counters since its start. The page takes their differences.
type load struct {
	UnixMillis   int64   `json:"unix_millis"`
	Requests     uint64  `json:"requests"`
	ServerErrors uint64  `json:"server_errors"`
	BytesIn      uint64  `json:"bytes_in"`
	BytesOut     uint64  `json:"bytes_out"`
	Seconds      float64 `json:"seconds"`
	// Latency counts the requests up to each of BoundSeconds, from the bound before it.
	Latency      []uint64           `json:"latency"`
	BoundSeconds []float64          `json:"bound_seconds"`
	StageSeconds map[string]float64 `json:"stage_seconds"`
}

func (c *call) sampleLoad() (any, error) {
	t := c.cfg.Requests().Totals
	l := load{
		UnixMillis: c.cfg.Now().UnixMilli(), Requests: t.Requests, ServerErrors: t.ServerErrors, BytesIn: t.BytesIn, BytesOut: t.BytesOut,
		Seconds: t.Time.Seconds(), Latency: t.Latency[:], StageSeconds: map[string]float64{},
	}
	for bucket := range t.Latency {
		l.BoundSeconds = append(l.BoundSeconds, telemetry.LatencyBound(bucket).Seconds())
	}
	for stage := range telemetry.Stages {
		l.StageSeconds[stage.String()] = t.Stage[stage].Seconds()
	}
	return l, nil
}
