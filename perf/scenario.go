package perf

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
)

// scenario is one kind of load, and what Penstock aims for under it.
type scenario struct {
	name, workload, size string
	concurrency          int
	// objects are stored before the measured phase. gateObjects replaces the
	// count where storing that many would take longer than a short sample.
	objects, gateObjects int
	// gateSize replaces size, for the same reason, unless the base is MinIO.
	gateSize string
	unsigned bool
	// eventsPerRequest, if set, sends an event for every object to a webhook, at most so many at once.
	eventsPerRequest int
	// Penstock aims at minRate times MinIO's rate, on maxCPU times its CPU.
	// Zero is no target.
	minRate, maxCPU float64
	// ceilingShare of the drive's ceiling also meets the rate target.
	ceilingShare float64
	// minClusterRate is minRate for three nodes of each. With clustered set, it is the only target.
	minClusterRate float64
	clustered      bool
}

// scenarios lists every scenario. Adding one is adding a row.
func scenarios() []scenario {
	return []scenario{
		{name: "put-4k", workload: "put", size: "4KiB", concurrency: 32, minRate: 12, maxCPU: 1. / 20, minClusterRate: 3},
		{name: "put-256k", workload: "put", size: "256KiB", concurrency: 32, unsigned: true, minRate: 8, maxCPU: 1. / 10},
		{name: "put-10m", workload: "put", size: "10MiB", concurrency: 16, unsigned: true, minRate: 1.7, maxCPU: 1. / 4, ceilingShare: 0.9, minClusterRate: 1.3},
		{name: "put-10m-signed", workload: "put", size: "10MiB", concurrency: 16, minRate: 2, maxCPU: 1. / 3},
		{name: "get-4k", workload: "get", size: "4KiB", objects: 2000, concurrency: 32, minRate: 4, maxCPU: 1. / 10},
		{name: "get-10m", workload: "get", size: "10MiB", objects: 100, gateObjects: 16, concurrency: 16, minRate: 1.4, maxCPU: 0.4},
		{name: "stat", workload: "stat", size: "1KiB", objects: 2000, concurrency: 32, minRate: 5, maxCPU: 1. / 12},
		{name: "list", workload: "list", size: "1KiB", objects: 4000, concurrency: 4, minRate: 7, maxCPU: 1. / 50},
		{name: "select-filter", workload: "select-filter", size: "1GiB", gateSize: "16MiB", concurrency: 1, minRate: 3},
		{name: "select-aggregate", workload: "select-aggregate", size: "1GiB", gateSize: "16MiB", concurrency: 1, minRate: 3},
		{name: "put-4k-notify", workload: "put", size: "4KiB", concurrency: 32, eventsPerRequest: 1},
		{name: "put-4k-notify-batch", workload: "put", size: "4KiB", concurrency: 32, eventsPerRequest: 100},
	}
}

// ScenarioNames returns the scenarios' names, in the order in which they run.
func ScenarioNames() (names []string) {
	for _, s := range scenarios() {
		names = append(names, s.name)
	}
	return names
}

// selectScenarios returns those that match a pattern, or all if there is none.
func selectScenarios(patterns []string) ([]scenario, error) {
	matches := func(pattern, name string) bool {
		ok, err := path.Match(pattern, name)
		return ok && err == nil
	}
	for _, pattern := range patterns {
		if !slices.ContainsFunc(ScenarioNames(), func(name string) bool { return matches(pattern, name) }) {
			return nil, fmt.Errorf("no scenario matches %q; there are %s", pattern, strings.Join(ScenarioNames(), ", "))
		}
	}
	return slices.DeleteFunc(scenarios(), func(s scenario) bool {
		return len(patterns) > 0 && !slices.ContainsFunc(patterns, func(pattern string) bool { return matches(pattern, s.name) })
	}), nil
}

func withClusterTargets(selected []scenario) []scenario {
	for i := range selected {
		s := &selected[i]
		s.clustered, s.minRate, s.maxCPU, s.ceilingShare = true, s.minClusterRate, 0, 0
	}
	return selected
}

func (s scenario) notifies() bool { return s.eventsPerRequest > 0 }

// selects reports a load of S3 Select queries, which warp cannot make.
func (s scenario) selects() bool { return strings.HasPrefix(s.workload, "select-") }

// warpArguments describes the load in warp's terms.
func (s scenario) warpArguments() []string {
	args := []string{s.workload, "--obj.size", s.size}
	if s.objects > 0 {
		args = append(args, "--objects", strconv.Itoa(s.objects))
	}
	args = append(args, "--concurrent", strconv.Itoa(s.concurrency))
	if s.unsigned {
		args = append(args, "--disable-sha256-payload")
	}
	return args
}

// rateUnit is the unit in which the scenario's rate is easiest to read.
func (s scenario) rateUnit() string {
	switch {
	case s.workload == "list":
		return "keys/s"
	case s.selects() || strings.HasSuffix(s.size, "MiB"):
		return "MiB/s"
	}
	return "ops/s"
}
