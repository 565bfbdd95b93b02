package bench

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
)

// series hands out object numbers. This run made those from first up to next.
type series struct {
	first uint64
	next  atomic.Uint64
}

func (s *series) beginAt(first uint64) {
	s.first = first
	s.next.Store(first)
}

func (s *series) take() uint64 { return s.next.Add(1) - 1 }

type run struct {
	cfg     Config
	workers []*worker
	// keyHeaders are the createHeaders that carry a customer's encryption key.
	createHeaders, keyHeaders []header
	// Lasting objects are numbered from zero without gaps, across runs. Those
	// that a workload may delete are scratch, far from them and never kept.
	lasting, scratch series
	madeBucket       bool
	// orders has the answers that a select workload must get.
	orders *orders
}

// Run prepares objects, measures the workload and removes what it made.
//
// Requests that fail while it measures are counted in the Result and are no
// error of Run's: see Result.Err. If ctx ends, Run finishes the requests under
// way, cleans up, and returns what it measured along with ctx's error.
func Run(ctx context.Context, cfg Config) (Result, error) {
	r, err := newRun(cfg)
	if err != nil {
		return Result{}, err
	}
	defer func() {
		for _, w := range r.workers {
			w.close()
		}
	}()
	var result Result
	if err = r.prepare(ctx, strings.Trim(cfg.Prefix, "/") != ""); err == nil {
		result = r.measure(ctx)
	}
	err = errors.Join(cmp.Or(ctx.Err(), err), r.clean(context.WithoutCancel(ctx)))
	result.Bucket, result.Prefix, result.Kept = r.cfg.Bucket, r.cfg.Prefix, int64(r.lasting.first)
	if cfg.Keep {
		result.Kept = int64(r.lasting.next.Load())
	}
	return result, err
}

func newRun(cfg Config) (*run, error) {
	cfg = cfg.withDefaults()
	var endpoints []*url.URL
	for _, text := range append([]string{cfg.Endpoint}, cfg.OtherEndpoints...) {
		endpoint, err := parseEndpoint(text)
		if err != nil {
			return nil, err
		}
		endpoints = append(endpoints, endpoint)
	}
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	r := &run{cfg: cfg}
	r.scratch.beginAt(1<<63 | rand.Uint64()>>2)
	for name, value := range cfg.Header {
		h := header{strings.ToLower(name), strings.Join(strings.Fields(value), " ")}
		r.createHeaders = append(r.createHeaders, h)
		if strings.HasPrefix(h.name, "x-amz-server-side-encryption-customer-") {
			r.keyHeaders = append(r.keyHeaders, h)
		}
	}
	objects := newCatalog(cfg)
	for i := range cfg.Concurrency {
		endpoint := endpoints[i%len(endpoints)]
		r.workers = append(r.workers, &worker{run: r, client: client{
			conn: connTo(endpoint, cfg), catalog: objects, bucket: cfg.Bucket, payload: cfg.Payload,
			signer: signer{accessKey: cfg.AccessKey, secretKey: cfg.SecretKey, region: cfg.Region, host: endpoint.Host},
		}})
	}
	return r, nil
}

func connTo(endpoint *url.URL, cfg Config) conn {
	c, port := conn{timeout: cfg.Timeout}, "80"
	if endpoint.Scheme == "https" {
		c.tls, port = cmp.Or(cfg.TLS, &tls.Config{}).Clone(), "443"
		c.tls.NextProtos = []string{"http/1.1"}
	}
	c.address = net.JoinHostPort(endpoint.Hostname(), cmp.Or(endpoint.Port(), port))
	return c
}

// must performs an unmeasured phase, in which any error is the run's.
func (r *run) must(ctx context.Context, name string, count int64, do step) error {
	p := &phase{name: name, step: do, count: count, strict: true}
	return cmp.Or(p.perform(ctx, r.workers, r.cfg.Progress), ctx.Err())
}

func (r *run) prepare(ctx context.Context, reuse bool) error {
	if err := r.workers[0].open(ctx); err != nil {
		return fmt.Errorf("cannot reach %s: %w", r.cfg.Endpoint, err)
	}
	if err := r.ensureBucket(); err != nil {
		return fmt.Errorf("bucket %s at %s: %w", r.cfg.Bucket, r.cfg.Endpoint, err)
	}
	if err := r.subscribe(); err != nil {
		return fmt.Errorf("configuring notifications: %w", err)
	}
	if reuse && !r.madeBucket {
		found, err := r.countKept()
		if err != nil {
			return err
		}
		r.lasting.beginAt(found)
	}
	if err := r.prepareObjects(ctx); err != nil {
		return fmt.Errorf("preparing objects: %w", err)
	}
	// Handshakes are not what is measured.
	for _, w := range r.workers {
		if err := w.open(ctx); err != nil {
			return fmt.Errorf("opening %d connections: %w", len(r.workers), err)
		}
	}
	return nil
}

func (r *run) prepareObjects(ctx context.Context) error {
	wanted, found := int64(r.cfg.Objects), int64(r.lasting.first)
	switch r.cfg.Workload {
	case "put", "multipart":
		return nil
	case "select-filter", "select-aggregate":
		return r.prepareOrders(ctx)
	case "delete":
		return r.must(ctx, "prepare", cmp.Or(wanted, r.cfg.Count, defaultObjects), func(w *worker, _ int64) {
			w.put(w.catalog.object(r.scratch.take()))
		})
	}
	return r.must(ctx, "prepare", cmp.Or(wanted, found, defaultObjects)-found, workloadNamed("put"))
}

func (r *run) measure(ctx context.Context) Result {
	cfg := r.cfg
	p := &phase{name: "measure", step: workloadNamed(cfg.Workload), count: cmp.Or(cfg.Count, unbounded), duration: cfg.Duration, rate: cfg.Rate}
	if cfg.Workload == "delete" {
		p.count = min(p.count, int64(r.scratch.next.Load()-r.scratch.first))
	}
	if cfg.OnStart != nil {
		cfg.OnStart()
	}
	err := p.perform(ctx, r.workers, cfg.Progress)
	if cfg.OnEnd != nil {
		cfg.OnEnd()
	}
	if cfg.Workload == "delete" && err == nil && ctx.Err() == nil && cfg.Rate == 0 {
		r.scratch.first += uint64(p.sent.Load()) // These need no cleaning.
	}
	return p.result()
}
