package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/bench"
)

type benchFlags struct {
	run                               bench.Config
	size, partSize, rangeSize, caFile string
	headers                           []string
	insecure, json                    bool
}

func benchCommand() *cobra.Command {
	var f benchFlags
	cmd := &cobra.Command{
		Use:   "bench [flags] WORKLOAD",
		Short: "Put load on any S3 endpoint and report rate and latency",
		Long: `Put load on any S3 endpoint and report rate and latency.

WORKLOAD is put, get, range, stat, list, delete, multipart, mixed, select-filter or select-aggregate.

Credentials come from the flags, from PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY, or from
AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.

A run deletes what it made and nothing else, also after Ctrl-C. A second Ctrl-C exits at once.`,
		Example: `  penstock bench put --size 4KiB --concurrency 32
  penstock bench mixed --size 4KiB:9,1MiB-8MiB:1 --rate 500 --verify
  penstock bench put --size 1KiB --prefix fill --keep --count 200000
  penstock bench list --size 1KiB --prefix fill
  penstock bench select-filter --size 256MiB`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one workload, as in: penstock bench put; see 'penstock bench --help'")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := f.config(args[0])
			if err != nil {
				return err
			}
			if strings.HasPrefix(cfg.Workload, "select-") && !cmd.Flags().Changed("concurrency") {
				cfg.Concurrency = 1
			}
			return runBench(cmd, cfg, f.json)
		},
	}
	f.register(cmd)
	cmd.AddCommand(benchCeilingCommand())
	return cmd
}

func (f *benchFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.run.Endpoint, "endpoint", bench.DefaultEndpoint, "`URL` of the S3 server")
	flags.StringVar(&f.run.AccessKey, "access-key", "", "access `key`")
	flags.StringVar(&f.run.SecretKey, "secret-key", "", "secret `key`")
	flags.StringVar(&f.run.Region, "region", bench.DefaultRegion, "`region` to sign for")
	flags.StringVar(&f.run.Bucket, "bucket", bench.DefaultBucket, "`bucket` to work in, made if it is missing")
	flags.StringVar(&f.run.Prefix, "prefix", "", "`folder` to work in, whose kept objects are reused (default: a random one)")
	flags.StringVar(&f.size, "size", "", "object `sizes`: 4KiB, 1KiB-1MiB or 4KiB:9,1MiB:1 (default 1MiB; multipart 20MiB; stat, list, delete 1KiB; select-* 1GiB)")
	flags.StringVar(&f.partSize, "part-size", "5MiB", "`size` of a multipart upload's parts")
	flags.StringVar(&f.rangeSize, "range-size", "64KiB", "`size` of a ranged read")
	flags.IntVar(&f.run.PageKeys, "page-keys", bench.DefaultPageKeys, "keys on a listing's page")
	flags.IntVarP(&f.run.Concurrency, "concurrency", "c", bench.DefaultConcurrency, "connections; select-* has 1 unless this is given")
	flags.DurationVarP(&f.run.Duration, "duration", "d", 0, "how long to measure (default 10s, or no limit with --count)")
	flags.Int64VarP(&f.run.Count, "count", "n", 0, "stop after this many operations")
	flags.IntVar(&f.run.Objects, "objects", 0, "objects to have before measuring (default: those kept under --prefix, or 1000)")
	flags.Float64Var(&f.run.Rate, "rate", 0, "operations to start each second, timed from when they are due (default: closed loop)")
	flags.StringVar(&f.run.Payload, "payload", "signed", "upload `mode`: signed, unsigned, trailer or streaming")
	flags.StringArrayVar(&f.headers, "header", nil, "`'Name: value'` to sign and send when creating objects (repeatable)")
	flags.BoolVar(&f.run.Verify, "verify", false, "compare every byte read, and check listings")
	flags.BoolVar(&f.run.Keep, "keep", false, "leave the objects for a later run with the same --prefix and --size")
	flags.DurationVar(&f.run.Timeout, "timeout", bench.DefaultTimeout, "how long a connection may make no progress")
	flags.StringVar(&f.caFile, "ca", "", "PEM `file` with the certificates to trust")
	flags.BoolVar(&f.insecure, "insecure", false, "accept any TLS certificate")
	flags.BoolVar(&f.json, "json", false, "print the result as JSON")
}

func (f *benchFlags) config(workload string) (cfg bench.Config, err error) {
	cfg = f.run
	cfg.Workload = workload
	if f.size == "" {
		f.size = defaultBenchSize(workload)
	}
	if cfg.Sizes, err = bench.ParseSizes(f.size); err != nil {
		return cfg, fmt.Errorf("--size: %w", err)
	}
	if cfg.PartBytes, err = bench.ParseBytes(f.partSize); err != nil {
		return cfg, fmt.Errorf("--part-size: %w", err)
	}
	if cfg.RangeBytes, err = bench.ParseBytes(f.rangeSize); err != nil {
		return cfg, fmt.Errorf("--range-size: %w", err)
	}
	// A Config would take zero to mean the default.
	if cfg.Concurrency == 0 || cfg.PageKeys == 0 || cfg.PartBytes == 0 || cfg.RangeBytes == 0 || cfg.Timeout == 0 {
		return cfg, errors.New("--concurrency, --page-keys, --part-size, --range-size and --timeout cannot be 0")
	}
	cfg.Header = map[string]string{}
	for _, text := range f.headers {
		name, value, ok := strings.Cut(text, ":")
		if !ok {
			return cfg, fmt.Errorf("--header %q is not of the form 'Name: value'", text)
		}
		cfg.Header[strings.ToLower(name)] = value
	}
	if cfg.TLS, err = clientTLS(f.caFile, f.insecure); err != nil {
		return cfg, err
	}
	cfg.AccessKey, cfg.SecretKey, err = f.credentials()
	return cfg, err
}

func defaultBenchSize(workload string) string {
	switch workload {
	case "multipart":
		return "20MiB"
	case "stat", "list", "delete":
		return "1KiB"
	case "select-filter", "select-aggregate":
		return "1GiB"
	}
	return "1MiB"
}

// credentials takes both keys from the first source that has either.
func (f *benchFlags) credentials() (accessKey, secretKey string, err error) {
	for _, source := range []struct{ names, accessKey, secretKey string }{
		{"--access-key and --secret-key", f.run.AccessKey, f.run.SecretKey},
		{"PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY", os.Getenv("PENSTOCK_ACCESS_KEY"), os.Getenv("PENSTOCK_SECRET_KEY")},
		{"AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY")},
	} {
		if (source.accessKey == "") != (source.secretKey == "") {
			return "", "", errors.New(source.names + " go together")
		}
		if source.accessKey != "" {
			return source.accessKey, source.secretKey, nil
		}
	}
	return "", "", errors.New("no credentials: set PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY, or pass --access-key and --secret-key")
}

func runBench(cmd *cobra.Command, cfg bench.Config, asJSON bool) error {
	ctx, stop := untilInterrupted(cmd.Context())
	defer stop()
	status := &benchStatus{statusLine: newStatusLine(cmd.ErrOrStderr())}
	cfg.Progress = status.showProgress
	result, err := bench.Run(ctx, cfg)
	status.clear()
	if errors.Is(err, context.Canceled) {
		err = errors.New(strings.Replace(err.Error(), context.Canceled.Error(), "interrupted", 1))
	}
	if result.Elapsed == 0 {
		if errors.Is(err, syscall.ECONNREFUSED) {
			err = fmt.Errorf("%w; check that the server is running, and that --endpoint is its S3 URL", err)
		}
		return err
	}
	return errors.Join(result.Err(), err, printBenchResult(cmd.OutOrStdout(), cfg, result, asJSON))
}
