package telemetry

import "time"

// Stage is a kind of work that a request's time goes to.
type Stage uint8

// The stages. docs/monitoring.md says what each covers.
const (
	Network Stage = iota
	Hash
	Encode
	Drive
	Commit
	Stages
	// Other is the rest of a request's time, which is not counted apart.
	Other = Stages
)

// String returns the stage's name in metrics.
func (s Stage) String() string {
	return [...]string{"network", "hash", "encode", "drive", "commit", "other"}[s]
}

// Classes is the number of classes of status: 2xx, 3xx, 4xx and 5xx.
const Classes = 4

// LatencyBuckets is the number of a histogram's buckets. The last has no bound.
const LatencyBuckets = 22

// LatencyBound is the longest time in a bucket: 16 µs, doubled for each further one.
func LatencyBound(bucket int) time.Duration { return 16 * time.Microsecond << bucket }

// Totals are the counts of an operation since the node started.
type Totals struct {
	// Operation is a name such as PutObject, and empty in a sum.
	Operation string
	// ClientErrors (4xx) and ServerErrors (5xx) are among the Requests.
	Requests, ClientErrors, ServerErrors uint64
	ByClass                              [Classes]uint64
	BytesIn, BytesOut                    uint64
	// Time is the sum of the latencies, and Latency counts each request in one bucket.
	Time    time.Duration
	Latency [LatencyBuckets]uint64
	// Stage is the time by stage. What is left of Time went to none of them.
	Stage [Stages]time.Duration
}

// Snapshot is the sum over all operations, and each that has had a request.
type Snapshot struct {
	Totals
	Operations []Totals
}
