// Package exporter serves a node's Prometheus metrics and its profiles. It reads
// what the node counts anyway, and only when it is scraped.
package exporter

import (
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// sourcePatience is how long a scrape waits for its sources.
const sourcePatience = 2 * time.Second

// Exporter answers scrapes. Sources are read side by side, and one that waits for a
// dead drive, node or database is left out, so that it holds up no other.
type Exporter struct {
	http.Handler
	sources  []*source
	patience time.Duration
	log      *slog.Logger

	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// source is a group of metrics that are read together.
type source struct {
	name string
	read func(*samples) error
	// current is the reading under way, which scrapes share: they never pile up
	// behind one that hangs. The Exporter's mutex guards it.
	current *reading
}

type reading struct {
	// done is closed when the rest is set.
	done    chan struct{}
	samples samples
	err     error
}

// New returns the Exporter of a node.
func New(n Node) *Exporter { return newExporter(n.sources(), n.Logger) }

func newExporter(sources []*source, log *slog.Logger) *Exporter {
	e := &Exporter{sources: sources, patience: sourcePatience, log: log}
	registry := prometheus.NewRegistry()
	registry.MustRegister(e, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// Compressing would take a megabyte of memory to save some kilobytes.
	e.Handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorHandling: promhttp.ContinueOnError, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn), DisableCompression: true,
	})
	return e
}

// Describe announces nothing, since what there is depends on the sources that answer.
func (*Exporter) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (e *Exporter) Collect(out chan<- prometheus.Metric) {
	readings := e.begin()
	late := make(chan struct{})
	defer time.AfterFunc(e.patience, func() { close(late) }).Stop()
	var all samples
	for i, r := range readings {
		up := r.endsBefore(late) && r.err == nil
		if up {
			all = append(all, r.samples...)
		}
		all.gauge("source_up", "Whether a group of metrics could be read in time.", truth(up), "source", e.sources[i].name)
	}
	for _, metric := range all {
		out <- metric
	}
}

func (r *reading) endsBefore(late <-chan struct{}) bool {
	select {
	case <-r.done:
	case <-late:
	}
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

// begin returns a reading of each source, or none after Close.
func (e *Exporter) begin() (readings []*reading) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil
	}
	for _, s := range e.sources {
		if s.current == nil {
			r := &reading{done: make(chan struct{})}
			s.current = r
			e.running.Go(func() { e.read(s, r) })
		}
		readings = append(readings, s.current)
	}
	return readings
}

func (e *Exporter) read(s *source, r *reading) {
	if r.err = s.read(&r.samples); r.err != nil {
		e.log.Warn("reading metrics", "source", s.name, "error", r.err)
	}
	e.mu.Lock()
	s.current = nil
	e.mu.Unlock()
	close(r.done)
}

// Close returns when nothing reads the node any more.
func (e *Exporter) Close() {
	e.mu.Lock()
	e.closed = true
	e.mu.Unlock()
	e.running.Wait()
}

// samples collects metrics. Its methods take labels as a name, its value, and so on.
type samples []prometheus.Metric

func (s *samples) gauge(name, help string, value float64, labels ...string) {
	*s = append(*s, prometheus.MustNewConstMetric(describe(name, help, labels...), prometheus.GaugeValue, value))
}

func (s *samples) counter(name, help string, value float64, labels ...string) {
	*s = append(*s, prometheus.MustNewConstMetric(describe(name, help, labels...), prometheus.CounterValue, value))
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	pairs := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		pairs[labels[i]] = strings.ToValidUTF8(labels[i+1], "\ufffd")
	}
	return prometheus.NewDesc("penstock_"+name, help, nil, pairs)
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func unixSeconds(t time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return float64(t.Unix())
}
