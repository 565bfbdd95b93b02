// Package ceiling measures what a machine's drives, hashes and loopback allow
// an object store to do, and names the bottleneck.
package ceiling

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/probe"
)

// The names of the measurements.
const (
	driveWrite    = "drive write"
	drivePayload  = "drive write after parity"
	driveRead     = "drive read"
	driveSync     = "synced 4 KiB writes"
	md5OneStream  = "MD5, one stream"
	md5Scalar     = "MD5, scalar"
	md5Lanes      = "MD5, lanes"
	sha256Streams = "SHA-256"
	blockSums     = "block sums"
	reedSolomon   = "Reed-Solomon"
	loopback      = "loopback"
)

// Config says what to measure.
type Config struct {
	// Drives are existing folders. Without any, drives are left out.
	Drives []string
	// Erasure defaults to the scheme that a new store on the Drives would take,
	// or to 4+2 if there are none.
	Erasure erasure.Scheme
	// Duration is the length of each measurement.
	Duration time.Duration
	// OnStep, if set, is told of each measurement as it begins.
	OnStep func(name string)
}

// Measurement is the rate of all drives, or all cores, together.
type Measurement struct {
	Name                string  `json:"name"`
	BytesPerSecond      float64 `json:"bytes_per_second"`
	OperationsPerSecond float64 `json:"operations_per_second,omitempty"`
}

// Limit is the most payload that a workload can move, and what holds it there.
type Limit struct {
	Workload       string  `json:"workload"`
	BytesPerSecond float64 `json:"bytes_per_second"`
	Bottleneck     string  `json:"bottleneck"`
}

// Report holds the measurements and the limits that follow from them.
type Report struct {
	Cores        int           `json:"cores"`
	Erasure      string        `json:"erasure"`
	Kernels      string        `json:"kernels"`
	Measurements []Measurement `json:"measurements"`
	Limits       []Limit       `json:"limits"`
	Warnings     []string      `json:"warnings,omitempty"`
}

// Measure takes each measurement in turn. It leaves no file behind.
func Measure(ctx context.Context, cfg Config) (Report, error) {
	if cfg.Erasure == (erasure.Scheme{}) {
		cfg.Erasure = erasure.DefaultScheme(cmp.Or(len(cfg.Drives), 6))
	}
	coder, err := erasure.NewCoder(cfg.Erasure)
	switch {
	case err != nil:
		return Report{}, err
	case cfg.Duration <= 0:
		return Report{}, errors.New("the duration must be positive")
	case len(cfg.Drives) > 0 && len(cfg.Drives) < cfg.Erasure.Shards():
		return Report{}, fmt.Errorf("erasure %s needs %d drives, not %d", cfg.Erasure, cfg.Erasure.Shards(), len(cfg.Drives))
	case cfg.OnStep == nil:
		cfg.OnStep = func(string) {}
	}
	scalar, lanes := checksum.NewEngine(1), checksum.NewEngine(maxLanes)
	defer scalar.Close()
	defer lanes.Close()
	r := Report{Cores: runtime.GOMAXPROCS(0), Erasure: cfg.Erasure.String(), Kernels: lanes.Kernels() + ", Reed-Solomon " + erasure.Kernel()}
	if err := r.measureDrives(ctx, cfg); err != nil {
		return Report{}, err
	}
	for _, l := range processorLoads(r.Cores, scalar, lanes, coder, cfg.Erasure) {
		cfg.OnStep(l.name)
		rate, err := l.measure(ctx, cfg.Duration)
		if err != nil {
			return Report{}, fmt.Errorf("%s: %w", l.name, err)
		}
		r.Measurements = append(r.Measurements, Measurement{Name: l.name, BytesPerSecond: rate})
	}
	r.Limits = limits(r.Measurements, cfg.Erasure)
	return r, nil
}

func (r *Report) measureDrives(ctx context.Context, cfg Config) error {
	if len(cfg.Drives) == 0 {
		r.Warnings = append(r.Warnings, "No drive was named, so the limits leave drives out.")
		return nil
	}
	for _, p := range []struct {
		name              string
		measure           func(context.Context, probe.Spec) (probe.Result, error)
		blockBytes, depth int
	}{{driveWrite, probe.Write, 1 << 20, 4}, {driveRead, probe.Read, 1 << 20, 4}, {driveSync, probe.Sync, 4 << 10, 1}} {
		cfg.OnStep(p.name)
		got, err := p.measure(ctx, probe.Spec{Drives: cfg.Drives, BlockBytes: p.blockBytes, Depth: p.depth, Duration: cfg.Duration})
		if err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
		r.Measurements = append(r.Measurements, Measurement{p.name, got.BytesPerSecond(), got.OperationsPerSecond()})
		if p.name != driveWrite {
			continue
		}
		r.Measurements = append(r.Measurements, Measurement{Name: drivePayload, BytesPerSecond: got.BytesPerSecond() / overhead(cfg.Erasure)})
		for _, drive := range got.DirectRefused {
			r.Warnings = append(r.Warnings, drive+" refuses direct I/O and was measured through the page cache.")
		}
	}
	return nil
}

// overhead returns the bytes stored for each byte of payload.
func overhead(s erasure.Scheme) float64 { return float64(s.Shards()) / float64(s.Data) }

// limits takes the work that shares the processor to add up, and the drives
// to work alongside it.
func limits(measurements []Measurement, scheme erasure.Scheme) []Limit {
	rates := map[string]float64{}
	for _, m := range measurements {
		rates[m.Name] = m.BytesPerSecond
	}
	type cost struct {
		name           string
		secondsPerByte float64
	}
	costOf := func(name string, passes float64) cost { return cost{name, passes / rates[name]} }
	limit := func(workload string, costs []cost, alongside ...string) Limit {
		total := 0.0
		for _, c := range costs {
			total += c.secondsPerByte
		}
		top := slices.MaxFunc(costs, func(a, b cost) int { return cmp.Compare(a.secondsPerByte, b.secondsPerByte) })
		l := Limit{workload, 1 / total, fmt.Sprintf("processor (%.0f%% %s)", 100*top.secondsPerByte/total, top.name)}
		for _, name := range alongside {
			if rate, measured := rates[name]; measured && rate < l.BytesPerSecond {
				l.BytesPerSecond, l.Bottleneck = rate, name
			}
		}
		return l
	}
	md5 := md5Lanes
	if rates[md5Scalar] > rates[md5Lanes] {
		md5 = md5Scalar
	}
	put := []cost{costOf(loopback, 1), costOf(md5, 1), costOf(blockSums, overhead(scheme))}
	if scheme.Parity > 0 {
		put = append(put, costOf(reedSolomon, 1))
	}
	return []Limit{
		limit("large PUTs, unsigned", put, drivePayload),
		limit("large PUTs, signed", append(slices.Clip(put), costOf(sha256Streams, 1)), drivePayload),
		limit("one large PUT", put, drivePayload, md5OneStream),
		limit("large GETs", []cost{costOf(loopback, 1), costOf(blockSums, 1)}, driveRead),
	}
}
