package perf

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

func (c *Config) loadWithWarp(ctx context.Context, srv *server, s scenario) (Sample, error) {
	cmd := srv.command(ctx, c.Warp, append(s.warpArguments(),
		"--host", strings.Join(srv.addresses(), ","), "--access-key", accessKey, "--secret-key", srv.secretKey,
		"--duration", c.Duration.String(), "--noclear", "--json", "--benchdata", filepath.Join(srv.dir, "warp"))...)
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	trace, err := traceCPU(srv.cpuTime, cmd.Run)
	if err == nil {
		var sample Sample
		if sample, err = readWarp(stdout.Bytes(), s.workload, trace); err == nil {
			return sample, nil
		}
	}
	return Sample{}, fmt.Errorf("warp: %w\n%s", err, tail(stdout.String()+stderr.String()))
}

// warpOperation is what is needed of warp's summary of one kind of request.
type warpOperation struct {
	Objects     int64     `json:"total_objects"`
	Bytes       int64     `json:"total_bytes"`
	Errors      int64     `json:"total_errors"`
	FirstErrors []string  `json:"first_errors"`
	Start       time.Time `json:"start_time"`
	End         time.Time `json:"end_time"`
	Windows     map[string][]struct {
		Latency struct {
			Requests  float64 `json:"requests"`
			P99Millis float64 `json:"dur_99_millis"`
		} `json:"single_sized_requests"`
	} `json:"requests_by_client"`
}

func readWarp(output []byte, workload string, trace cpuTrace) (Sample, error) {
	var summary struct {
		Operations map[string]warpOperation `json:"by_op_type"`
	}
	// Lines of text may come before and after the document.
	document := output[max(0, bytes.IndexByte(output, '{')):]
	if err := json.NewDecoder(bytes.NewReader(document)).Decode(&summary); err != nil {
		return Sample{}, fmt.Errorf("reading its summary: %w", err)
	}
	for name, op := range summary.Operations {
		if op.Errors > 0 {
			return Sample{}, fmt.Errorf("%d %s requests failed: %q", op.Errors, name, op.FirstErrors)
		}
	}
	op, found := summary.Operations[strings.ToUpper(workload)]
	if !found {
		return Sample{}, fmt.Errorf("its summary has no %s requests", workload)
	}
	cpu, err := trace.secondsBetween(op.Start, op.End)
	return Sample{Operations: op.Objects, Bytes: op.Bytes, Seconds: op.End.Sub(op.Start).Seconds(), CPUSeconds: cpu, P99Millis: op.p99Millis()}, err
}

// p99Millis averages the p99 that warp gives for each window of time, weighted
// by requests, since a last window may hold only a few.
func (op warpOperation) p99Millis() float64 {
	var sum, requests float64
	for _, windows := range op.Windows {
		for _, w := range windows {
			sum, requests = sum+w.Latency.P99Millis*w.Latency.Requests, requests+w.Latency.Requests
		}
	}
	return sum / max(requests, 1)
}

// cpuTrace is a process's CPU time through a run of warp, which tells only
// afterwards when its measured phase began and ended.
type cpuTrace []cpuReading

type cpuReading struct {
	at  time.Time
	cpu time.Duration
}

const traceInterval = 50 * time.Millisecond

// traceCPU reads a server's CPU time before, during and after run.
func traceCPU(cpuTime func() (time.Duration, error), run func() error) (trace cpuTrace, err error) {
	read := func() {
		if err == nil {
			var cpu time.Duration
			cpu, err = cpuTime()
			trace = append(trace, cpuReading{time.Now(), cpu})
		}
	}
	read()
	done := make(chan error)
	go func() { done <- run() }()
	for tick := time.Tick(traceInterval); ; {
		select {
		case <-tick:
			read()
		case runErr := <-done:
			read()
			return trace, errors.Join(runErr, err)
		}
	}
}

func (t cpuTrace) secondsBetween(start, end time.Time) (float64, error) {
	if len(t) < 2 || !start.After(t[0].at) || !end.After(start) || end.After(t[len(t)-1].at) {
		return 0, fmt.Errorf("its measured phase, %v to %v, is not within its run", start, end)
	}
	interpolate := func(at time.Time) float64 {
		i := slices.IndexFunc(t, func(r cpuReading) bool { return !r.at.Before(at) })
		before, after := t[i-1], t[i]
		share := at.Sub(before.at).Seconds() / after.at.Sub(before.at).Seconds()
		return before.cpu.Seconds() + share*(after.cpu-before.cpu).Seconds()
	}
	return interpolate(end) - interpolate(start), nil
}
