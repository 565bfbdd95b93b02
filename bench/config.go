// Package bench puts load on any S3 endpoint and reports rate and latency.
//
// It often shares a machine with the server, so it spends as little as it can:
// it has its own HTTP/1.1 client and signer, sends slices of one pool of random
// bytes, and remembers nothing per object. An object's key, size and content
// all follow from its number.
package bench

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// The values that a Config takes for fields left zero.
const (
	DefaultEndpoint    = "http://127.0.0.1:9000"
	DefaultRegion      = "us-east-1"
	DefaultBucket      = "penstock-bench"
	DefaultConcurrency = 16
	defaultDuration    = 10 * time.Second
	defaultObjects     = 1000
	defaultPartBytes   = 5 << 20
	defaultRangeBytes  = 64 << 10
	DefaultPageKeys    = 1000
	DefaultTimeout     = 30 * time.Second
)

const (
	maxConcurrency = 10_000
	maxParts       = 10_000
	maxRate        = 1e8
	alphanumerics  = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
)

// Config describes a run. The keys, Workload and Sizes are required.
type Config struct {
	// Endpoint is a URL without a path. Buckets are addressed by path.
	Endpoint, AccessKey, SecretKey, Region, Bucket string
	// OtherEndpoints are further nodes of Endpoint's cluster. The connections are dealt out among all.
	OtherEndpoints []string
	// Workload is put, get, range, stat, list, delete, multipart, mixed,
	// select-filter or select-aggregate.
	Workload string
	Sizes    Sizes
	// Concurrency is the number of connections.
	Concurrency int
	// Duration and Count, a number of operations, bound the measured phase;
	// the first that is reached ends it. With a Count, no Duration is implied.
	Duration time.Duration
	Count    int64
	// Objects is how many objects exist before measuring. Those found under a
	// fixed Prefix count towards it, and all of them are used. The delete
	// workload always makes its own. Put and multipart ignore it, and the
	// select workloads have one object.
	Objects int
	// Rate is the operations to start each second. Zero is a closed loop.
	Rate float64
	// Payload is signed (the default), unsigned, trailer (unsigned chunks and
	// a CRC32C) or streaming (signed chunks).
	Payload string
	// Verify compares every byte read, and the order and sizes in listings.
	// Keep leaves the objects and the bucket in place.
	Verify, Keep bool
	// Prefix is the folder that the run works in; random by default. A run
	// reuses what was kept under its Prefix, which must have the same Sizes.
	Prefix string
	// PartBytes is the size of a multipart upload's parts, RangeBytes that of
	// a ranged read, and PageKeys that of a listing's page.
	PartBytes, RangeBytes int64
	PageKeys              int
	// Timeout is how long a connection may make no progress.
	Timeout time.Duration
	// TLS configures connections to an https Endpoint.
	TLS *tls.Config
	// Header holds further signed headers for requests that create an object.
	// Those that carry a customer's encryption key also go on parts and reads.
	Header map[string]string
	// NotifyURN, if set, replaces the bucket's notification configuration with
	// one that sends an event for every new object to that endpoint.
	NotifyURN string
	// OnStart and OnEnd are called just before and after the measured phase.
	OnStart, OnEnd func()
	// Progress is called about once a second, never concurrently.
	Progress func(Progress)
}

func (c Config) withDefaults() Config {
	c.Endpoint = cmp.Or(c.Endpoint, DefaultEndpoint)
	c.Region = cmp.Or(c.Region, DefaultRegion)
	c.Bucket = cmp.Or(c.Bucket, DefaultBucket)
	c.Concurrency = cmp.Or(c.Concurrency, DefaultConcurrency)
	c.Payload = cmp.Or(c.Payload, "signed")
	c.Prefix = cmp.Or(strings.Trim(c.Prefix, "/"), "run-"+strings.ToLower(rand.Text()[:12]))
	c.PartBytes = cmp.Or(c.PartBytes, defaultPartBytes)
	c.RangeBytes = cmp.Or(c.RangeBytes, defaultRangeBytes)
	c.PageKeys = cmp.Or(c.PageKeys, DefaultPageKeys)
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	if c.Count == 0 {
		c.Duration = cmp.Or(c.Duration, defaultDuration)
	}
	return c
}

func (c Config) validate() error {
	smallest, largest := c.Sizes.bounds()
	switch {
	case workloadNamed(c.Workload) == nil:
		return fmt.Errorf("unknown workload %q: use put, get, range, stat, list, delete, multipart, mixed, select-filter or select-aggregate", c.Workload)
	case !slices.Contains([]string{"signed", "unsigned", "trailer", "streaming"}, c.Payload):
		return fmt.Errorf("unknown payload %q: use signed, unsigned, trailer or streaming", c.Payload)
	case c.AccessKey == "" || c.SecretKey == "":
		return errors.New("an access key and a secret key are required")
	case hasControl(c.AccessKey + c.Region):
		return errors.New("the access key or the region holds a control character")
	case len(c.Sizes.classes) == 0:
		return errors.New("object sizes are required")
	case !madeOf(c.Bucket, alphanumerics+".-_"):
		return fmt.Errorf("bucket %q may hold only letters, digits and . - _", c.Bucket)
	case !madeOf(c.Prefix, alphanumerics+".-_/"):
		return fmt.Errorf("prefix %q may hold only letters, digits and . - _ /", c.Prefix)
	case c.Concurrency < 1 || c.Concurrency > maxConcurrency:
		return fmt.Errorf("concurrency must be 1 to %d", maxConcurrency)
	case c.Duration < 0 || c.Count < 0 || c.Objects < 0 || c.RangeBytes < 0 || c.Timeout < 0:
		return errors.New("duration, count, objects, range size and timeout cannot be negative")
	case c.Rate != 0 && !(c.Rate >= 0.001 && c.Rate <= maxRate):
		return fmt.Errorf("rate must be 0.001 to %.0f a second, or 0 for a closed loop", maxRate)
	case c.PageKeys < 1 || c.PageKeys > 1000:
		return errors.New("a page holds 1 to 1000 keys")
	case c.PartBytes < 0 || c.PartBytes%blockBytes != 0:
		return errors.New("the part size must be a multiple of 64KiB")
	case (c.Workload == "multipart" || c.selects()) && (largest-1)/c.PartBytes >= maxParts:
		return fmt.Errorf("an object would have more than %d parts: raise the part size", maxParts)
	case c.Workload == "range" && smallest == 0:
		return errors.New("an empty object has no range to read")
	case c.selects():
		return cmp.Or(c.validateSelect(), validateHeader(c.Header))
	}
	return validateHeader(c.Header)
}

func validateHeader(header map[string]string) error {
	own := []string{"authorization", "content-encoding", "content-length", "host", "transfer-encoding",
		"x-amz-content-sha256", "x-amz-date", "x-amz-decoded-content-length", "x-amz-trailer"}
	for name, value := range header {
		if name == "" || !madeOf(name, alphanumerics+"-_.") || hasControl(value) {
			return fmt.Errorf("header %q has a character that HTTP does not allow", name)
		}
		if slices.Contains(own, strings.ToLower(name)) {
			return fmt.Errorf("header %q is set by the benchmark itself", name)
		}
	}
	return nil
}

func parseEndpoint(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" ||
		strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.User != nil {
		return nil, fmt.Errorf("endpoint %q is not of the form http://host:port or https://host:port", text)
	}
	return u, nil
}

func madeOf(text, allowed string) bool { return strings.Trim(text, allowed) == "" }

func hasControl(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r == 0x7f })
}
