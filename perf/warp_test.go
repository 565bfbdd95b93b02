package perf

import (
	"strings"
	"testing"
	"time"
)

const warpSummary = `Starting
{"by_op_type": {"PUT": {"total_objects": 9}, "LIST": {
 "total_objects": 8000, "total_bytes": 0, "total_errors": 0,
 "start_time": "2026-01-01T00:00:01.5Z", "end_time": "2026-01-01T00:00:03Z",
 "requests_by_client": {"a": [
  {"single_sized_requests": {"requests": 99, "dur_99_millis": 10}},
  {"single_sized_requests": {"requests": 1, "dur_99_millis": 110}}]}}}}
Done`

// exampleTrace is busy while objects are stored, then uses half a core.
func exampleTrace() (trace cpuTrace) {
	for second, cpuMillis := range []int{0, 2000, 2500, 3000, 3000} {
		trace = append(trace, cpuReading{time.Date(2026, 1, 1, 0, 0, second, 0, time.UTC), time.Duration(cpuMillis) * time.Millisecond})
	}
	return trace
}

func TestCPUIsCutToWarpsMeasuredPhase(t *testing.T) {
	got, err := readWarp([]byte(warpSummary), "list", exampleTrace())
	if want := (Sample{Operations: 8000, Seconds: 1.5, CPUSeconds: 0.75, P99Millis: 11}); err != nil || got != want {
		t.Errorf("got %+v and error %v, want %+v", got, err, want)
	}
}

func TestUnusableWarpOutputIsAnError(t *testing.T) {
	for want, output := range map[string]string{
		"reading its summary":   "no document",
		"2 PUT requests failed": strings.Replace(warpSummary, `"total_objects": 9`, `"total_errors": 2`, 1),
		"no list requests":      strings.Replace(warpSummary, "LIST", "GET", 1),
		"not within its run":    strings.Replace(warpSummary, ":03Z", ":09Z", 1),
	} {
		if _, err := readWarp([]byte(output), "list", exampleTrace()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

func FuzzReadWarp(f *testing.F) {
	f.Add(warpSummary)
	f.Fuzz(func(t *testing.T, output string) {
		if s, err := readWarp([]byte(output), "list", exampleTrace()); err == nil && (s.Seconds <= 0 || s.CPUSeconds < 0 || s.CPUSeconds > 3) {
			t.Errorf("accepted %+v", s)
		}
	})
}

func TestWarpGetsTheArgumentsThatTheTargetsAreSetFor(t *testing.T) {
	var got []string
	for _, s := range scenarios() {
		got = append(got, strings.Join(s.warpArguments(), " "))
	}
	const want = `put --obj.size 4KiB --concurrent 32
put --obj.size 256KiB --concurrent 32 --disable-sha256-payload
put --obj.size 10MiB --concurrent 16 --disable-sha256-payload
put --obj.size 10MiB --concurrent 16
get --obj.size 4KiB --objects 2000 --concurrent 32
get --obj.size 10MiB --objects 100 --concurrent 16
stat --obj.size 1KiB --objects 2000 --concurrent 32
list --obj.size 1KiB --objects 4000 --concurrent 4`
	if all := strings.Join(got, "\n"); !strings.HasPrefix(all, want) {
		t.Errorf("got\n%s", all)
	}
}
