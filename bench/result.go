package bench

import (
	"fmt"
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// Result describes the measured phase of a run.
type Result struct {
	Elapsed time.Duration `json:"elapsed_ns"`
	Total   Stats         `json:"total"`
	// Operations has an entry for each kind of request that was sent: put, get,
	// range, stat, list, delete, select, and multipart's create, part and complete.
	Operations map[string]Stats `json:"operations"`
	// Unsent counts operations that were due at a fixed Rate but found no free
	// connection before the end. They are in none of the Stats.
	Unsent     int64  `json:"unsent"`
	FirstError string `json:"first_error,omitempty"`
	// Kept is the number of objects left under Bucket and Prefix.
	Bucket string `json:"bucket"`
	Prefix string `json:"prefix"`
	Kept   int64  `json:"kept"`
}

// Err returns an error if any request failed.
func (r Result) Err() error {
	if r.Total.Errors == 0 {
		return nil
	}
	return fmt.Errorf("%d of %d requests failed; the first: %s", r.Total.Errors, r.Total.Errors+r.Total.Requests, r.FirstError)
}

// Stats describes the requests that succeeded; Errors counts the others.
// Percentiles are at most 1% above the true value.
type Stats struct {
	Requests int64 `json:"requests"`
	// Objects counts keys in a listing, and finished uploads in multipart.
	Objects int64 `json:"objects"`
	// Bytes counts the objects' payload alone, or for select what was scanned.
	Bytes  int64         `json:"bytes"`
	Errors int64         `json:"errors"`
	P50    time.Duration `json:"p50_ns"`
	P99    time.Duration `json:"p99_ns"`
	P999   time.Duration `json:"p999_ns"`
}

// Progress describes a phase so far.
type Progress struct {
	// Phase is prepare, measure or clean.
	Phase   string
	Elapsed time.Duration
	// Done is the share of the phase that is over, from 0 to 1.
	Done float64
	Stats
}

type operation int

const (
	opPut operation = iota
	opGet
	opRange
	opStat
	opList
	opDelete
	opSelect
	opCreate
	opPart
	opComplete
	operations
)

func (o operation) String() string {
	return [...]string{"put", "get", "range", "stat", "list", "delete", "select", "create", "part", "complete"}[o]
}

// The histogram splits each power of two of nanoseconds into 1<<bucketBits.
const (
	bucketBits = 7
	buckets    = (64 - bucketBits) << bucketBits
)

func bucketOf(latency time.Duration) int {
	ns := uint64(max(latency, 0))
	shift := max(bits.Len64(ns)-bucketBits-1, 0)
	return shift<<bucketBits + int(ns>>shift)
}

// bucketTop returns the longest latency that falls in a bucket.
func bucketTop(bucket int) time.Duration {
	shift := max(bucket>>bucketBits-1, 0)
	return time.Duration(uint64(bucket-shift<<bucketBits+1)<<shift - 1)
}

// tally counts one kind of request. All workers share it, so that memory does
// not grow with concurrency and progress can read it at any time.
type tally struct {
	objects, bytes, errors atomic.Int64
	latencies              [buckets]atomic.Int64
}

func summarize(tallies []tally) (s Stats) {
	counts := make([]int64, buckets)
	for i := range tallies {
		t := &tallies[i]
		s.Objects += t.objects.Load()
		s.Bytes += t.bytes.Load()
		s.Errors += t.errors.Load()
		for b := range counts {
			n := t.latencies[b].Load()
			counts[b] += n
			s.Requests += n
		}
	}
	percentile := func(share float64) time.Duration {
		rank, b := int64(math.Ceil(share*float64(s.Requests))), 0
		for ; rank > counts[b]; b++ {
			rank -= counts[b]
		}
		return bucketTop(b)
	}
	s.P50, s.P99, s.P999 = percentile(0.5), percentile(0.99), percentile(0.999)
	return s
}
