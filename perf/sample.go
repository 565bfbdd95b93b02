package perf

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/penstock/penstock/bench"
)

// preparationLimit bounds what a sample may take besides its measured phase.
const preparationLimit = 5 * time.Minute

// sample measures one scenario on a fresh server.
func (c *Config) sample(ctx context.Context, who side, s scenario) (sample Sample, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.Duration+preparationLimit)
	defer cancel()
	parent, err := filepath.Abs(cmp.Or(c.Dir, os.TempDir()))
	if err != nil {
		return sample, err
	}
	dir, err := os.MkdirTemp(parent, "penstock-perf-")
	if err != nil {
		return sample, err
	}
	defer func() { err = errors.Join(err, removeAndSettle(dir)) }()

	srv := newServer(dir)
	defer srv.stop()
	if s.notifies() && (who == headSide || !c.PlainBase) {
		if srv.receiver, err = startReceiver(s.eventsPerRequest); err != nil {
			return sample, err
		}
		defer srv.receiver.listener.Close()
	}
	switch {
	case c.Cluster && who == headSide:
		err = srv.startPenstockCluster(ctx, c.Head, c.PostgresDir)
	case c.Cluster:
		err = srv.startMinIOCluster(ctx, c.MinIO)
	case who == headSide:
		err = srv.startPenstock(ctx, c.Head)
	case c.MinIO != "":
		err = srv.startMinIO(ctx, c.MinIO)
	default:
		err = srv.startPenstock(ctx, c.Base)
	}
	if err != nil {
		return sample, srv.explain(err)
	}
	if c.usesWarp(s) {
		sample, err = c.loadWithWarp(ctx, srv, s)
	} else {
		sample, err = c.loadWithBench(ctx, srv, s)
	}
	if err == nil {
		sample.PeakBytes, err = srv.peakBytes()
	}
	return sample, srv.explain(err)
}

func (c *Config) usesWarp(s scenario) bool { return c.Warp != "" && !s.selects() && !s.notifies() }

// removeAndSettle syncs the removal, so that the next sample does not pay for it.
func removeAndSettle(dir string) error {
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	parent, err := os.Open(filepath.Dir(dir))
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

func (c *Config) loadWithBench(ctx context.Context, srv *server, s scenario) (Sample, error) {
	if c.MinIO == "" {
		s.size = cmp.Or(s.gateSize, s.size)
	}
	load, err := srv.benchConfig("perf", s, c.Duration)
	if err != nil {
		return Sample{}, err
	}
	if c.MinIO == "" && s.objects > 0 {
		load.Objects, load.Prefix = cmp.Or(s.gateObjects, s.objects), "preloaded"
		if err := preload(ctx, load); err != nil {
			return Sample{}, err
		}
	}
	var startCPU, endCPU time.Duration
	var startErr, endErr error
	load.OnStart = func() { startCPU, startErr = srv.cpuTime() }
	var ended time.Time
	load.OnEnd = func() {
		endCPU, endErr = srv.cpuTime()
		ended = time.Now()
	}
	if srv.receiver != nil {
		load.NotifyURN = notifyURN
	}
	result, err := runBench(ctx, load)
	if err == nil && srv.receiver != nil { // The work is done when the last event has arrived.
		err = srv.receiver.await(ctx, result.Total.Objects)
		result.Elapsed += time.Since(ended)
		endCPU, endErr = srv.cpuTime()
	}
	if err = cmp.Or(err, startErr, endErr); err != nil {
		return Sample{}, err
	}
	return Sample{
		Operations: result.Total.Objects, Bytes: result.Total.Bytes, Seconds: result.Elapsed.Seconds(),
		CPUSeconds: (endCPU - startCPU).Seconds(), P99Millis: millis(result.Total.P99),
	}, nil
}

// preload stores the objects that a load will find and read. Many connections
// share their syncs, where the load's own few would take longer than the sample.
func preload(ctx context.Context, load bench.Config) error {
	const objectsPerConnection = 32
	load.Workload, load.Payload, load.Count, load.Duration = "put", "unsigned", int64(load.Objects), 0
	load.Concurrency = max(load.Concurrency, load.Objects/objectsPerConnection)
	_, err := runBench(ctx, load)
	return err
}

// runBench makes any failed request an error.
func runBench(ctx context.Context, load bench.Config) (bench.Result, error) {
	result, err := bench.Run(ctx, load)
	return result, cmp.Or(err, result.Err())
}

func (srv *server) benchConfig(bucket string, s scenario, duration time.Duration) (bench.Config, error) {
	sizes, err := bench.ParseSizes(s.size)
	load := bench.Config{
		Endpoint: "http://" + srv.address, AccessKey: accessKey, SecretKey: srv.secretKey, Region: "us-east-1",
		Bucket: bucket, Workload: s.workload, Sizes: sizes, Concurrency: s.concurrency, Objects: s.objects,
		Duration: duration, Payload: "signed",
		// Removing the folders is quicker than deleting the objects.
		Keep: true,
	}
	for _, other := range srv.others {
		load.OtherEndpoints = append(load.OtherEndpoints, "http://"+other.address)
	}
	if s.unsigned {
		load.Payload = "unsigned"
	}
	return load, err
}
