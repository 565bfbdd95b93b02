package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/penstock/penstock/bench"
)

type benchStatus struct {
	*statusLine
	last bench.Progress
}

// showProgress gives the rates since the last line, so that a stall shows.
func (s *benchStatus) showProgress(p bench.Progress) {
	if p.Phase != s.last.Phase || p.Elapsed <= s.last.Elapsed || p.Requests < s.last.Requests {
		s.last = bench.Progress{}
	}
	seconds := (p.Elapsed - s.last.Elapsed).Seconds()
	s.show(fmt.Sprintf("%-7s %3.0f%% %4.0fs %8.0f obj/s %7.1f MiB/s  p99 %s  %d errors", p.Phase, 100*p.Done, p.Elapsed.Seconds(),
		float64(p.Objects-s.last.Objects)/seconds, float64(p.Bytes-s.last.Bytes)/seconds/(1<<20), benchLatency(p.P99), p.Errors))
	s.last = p
}

func benchLatency(d time.Duration) string {
	if d == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f ms", d.Seconds()*1000)
}

func printBenchJSON(out io.Writer, value any) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func printBenchResult(out io.Writer, cfg bench.Config, r bench.Result, asJSON bool) error {
	seconds := r.Elapsed.Seconds()
	perSecond := func(n int64) float64 { return float64(n) / seconds }
	if asJSON {
		return printBenchJSON(out, struct {
			Workload          string  `json:"workload"`
			Sizes             string  `json:"sizes"`
			Payload           string  `json:"payload"`
			Concurrency       int     `json:"concurrency"`
			Rate              float64 `json:"rate"`
			RequestsPerSecond float64 `json:"requests_per_second"`
			ObjectsPerSecond  float64 `json:"objects_per_second"`
			BytesPerSecond    float64 `json:"bytes_per_second"`
			bench.Result
		}{cfg.Workload, cfg.Sizes.String(), cfg.Payload, cfg.Concurrency, cfg.Rate,
			perSecond(r.Total.Requests), perSecond(r.Total.Objects), perSecond(r.Total.Bytes), r})
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s of %s, %s payload, %d connections, %.2f s\n\n", cfg.Workload, cfg.Sizes, cfg.Payload, cfg.Concurrency, seconds)
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	_, _ = fmt.Fprintln(table, "\trequests\treq/s\tobj/s\tMiB/s\tp50\tp99\tp99.9\terrors\t")
	row := func(name string, s bench.Stats) {
		_, _ = fmt.Fprintf(table, "%s\t%d\t%.1f\t%.1f\t%.1f\t%s\t%s\t%s\t%d\t\n", name, s.Requests, perSecond(s.Requests), perSecond(s.Objects),
			perSecond(s.Bytes)/(1<<20), benchLatency(s.P50), benchLatency(s.P99), benchLatency(s.P999), s.Errors)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Operations)) {
		row(name, r.Operations[name])
	}
	if len(r.Operations) != 1 {
		row("total", r.Total)
	}
	_ = table.Flush() // A strings.Builder takes every write.
	if r.Unsent > 0 {
		fmt.Fprintf(&text, "\n%d operations were due at %g a second but never sent: all connections were busy.\n", r.Unsent, cfg.Rate)
	}
	if r.Kept > 0 {
		fmt.Fprintf(&text, "\n%d objects are kept. Reuse them with --bucket %s --prefix %s --size %s\n", r.Kept, r.Bucket, r.Prefix, cfg.Sizes)
	}
	_, err := io.WriteString(out, text.String())
	return err
}
