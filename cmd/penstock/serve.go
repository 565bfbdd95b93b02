package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
)

type serveFlags struct {
	node                                          dataplane.Config
	erasure, profile, tlsCert, tlsKey, cpuProfile string
	masterKeyFile, previousMasterKeyFile          string
}

func serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve [flags] DRIVE...",
		Short: "Serve S3 from 1 to 256 drive folders",
		Long: `Serve S3 from 1 to 256 drive folders, given in any order. Blank folders become a new store.

The root credentials come from PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY. Without them, a pair
is generated on first start and kept in each drive's file "credentials".

With --metadata the node joins a cluster, whose nodes all need the same PENSTOCK_CLUSTER_SECRET
and root credentials.

SIGTERM or Ctrl-C finishes running requests, then exits. A second signal exits at once.`,
		Example: "  penstock serve ./data\n  penstock serve --listen :9000 --erasure 4+2 /mnt/drive{1..6}",
		RunE: func(cmd *cobra.Command, drives []string) error {
			cfg, err := f.config(drives)
			if err != nil {
				return err
			}
			addProcessorsForDrives(len(drives))
			defer tightenHeap()()
			stop, err := startCPUProfile(f.cpuProfile)
			if err != nil {
				return err
			}
			return errors.Join(serve(cmd, cfg), stop())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.node.Listen, "listen", dataplane.DefaultListen, "`address` of the S3 port")
	flags.StringVar(&f.node.AdminListen, "admin-listen", dataplane.DefaultAdminListen, "`address` of the admin port")
	flags.StringVar(&f.erasure, "erasure", "", "data and parity shards, as `K+M` (default: the store's, or one that suits the drives)")
	flags.StringVar(&f.profile, "profile", "detect", "hardware profile: a `name` or a file")
	flags.StringVar(&f.tlsCert, "tls-cert", "", "PEM `file` with the certificate chain for both ports")
	flags.StringVar(&f.tlsKey, "tls-key", "", "PEM `file` with the certificate's key")
	flags.StringSliceVar(&f.node.Domains, "domain", nil, "host `name` under which buckets are addressed as BUCKET.name (repeatable)")
	flags.StringVar(&f.node.AccountsFile, "accounts", "", "JSON `file` with tenants, users, groups, keys and regions to provision")
	flags.BoolVar(&f.node.LenientSignatures, "lenient-signatures", false, "skip the payload and signed-header checks that StorageGRID skips")
	flags.StringVar(&f.masterKeyFile, "master-key-file", "", "`file` with the master key, 32 bytes in hex or base64 (or PENSTOCK_MASTER_KEY)")
	flags.StringVar(&f.previousMasterKeyFile, "previous-master-key-file", "", "`file` with the master key to rotate from (or PENSTOCK_PREVIOUS_MASTER_KEY)")
	flags.BoolVar(&f.node.Encrypt, "encrypt", false, "encrypt every new object, with a managed key unless it brings its own")
	flags.BoolVar(&f.node.AllowSSECOverHTTP, "allow-sse-c-over-http", false, "accept customer-provided keys without TLS, as behind a TLS proxy")
	flags.StringVar(&f.node.Metadata, "metadata", "", "postgres:// `URL` of a cluster's database (or PENSTOCK_METADATA)")
	flags.StringVar(&f.node.PeerListen, "peer-listen", "", "`address` of the port for a cluster's other nodes")
	flags.StringVar(&f.node.PeerAdvertise, "peer-advertise", "", "`address` at which they reach that port (default: --peer-listen)")
	flags.StringVar(&f.cpuProfile, "cpu-profile", "", "write a pprof CPU profile of the whole run to `file`")
	return cmd
}

func (f *serveFlags) config(drives []string) (cfg dataplane.Config, err error) {
	if len(drives) == 0 {
		return cfg, errors.New("name at least one drive folder, as in: penstock serve ./data")
	}
	cfg = f.node
	cfg.Drives = drives
	cfg.AccessKey, cfg.SecretKey = os.Getenv("PENSTOCK_ACCESS_KEY"), os.Getenv("PENSTOCK_SECRET_KEY")
	cfg.Metadata, cfg.ClusterSecret = cmp.Or(cfg.Metadata, os.Getenv("PENSTOCK_METADATA")), os.Getenv("PENSTOCK_CLUSTER_SECRET")
	cfg.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil))
	if cfg.MasterKey, err = fileOrVariable(f.masterKeyFile, "PENSTOCK_MASTER_KEY"); err != nil {
		return cfg, err
	}
	if cfg.PreviousMasterKey, err = fileOrVariable(f.previousMasterKeyFile, "PENSTOCK_PREVIOUS_MASTER_KEY"); err != nil {
		return cfg, err
	}
	if f.erasure != "" {
		if cfg.Erasure, err = erasure.ParseScheme(f.erasure); err != nil {
			return cfg, err
		}
	}
	if f.profile != "detect" {
		if cfg.Profile, err = hwprofiles.Load(f.profile); err != nil {
			return cfg, err
		}
	}
	if (f.tlsCert == "") != (f.tlsKey == "") {
		return cfg, errors.New("--tls-cert and --tls-key go together")
	}
	if f.tlsCert != "" {
		certificate, err := tls.LoadX509KeyPair(f.tlsCert, f.tlsKey)
		if err != nil {
			return cfg, fmt.Errorf("loading the TLS certificate: %w", err)
		}
		cfg.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	}
	return cfg, nil
}

func fileOrVariable(path, variable string) (string, error) {
	if path == "" {
		return os.Getenv(variable), nil
	}
	text, err := os.ReadFile(path)
	if err == nil && len(text) == 0 {
		err = fmt.Errorf("%s is empty", path)
	}
	return string(text), err
}

func serve(cmd *cobra.Command, cfg dataplane.Config) error {
	ctx, restoreSignals := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, os.Interrupt)
	defer restoreSignals()
	node, err := dataplane.Open(cfg)
	if err != nil {
		return err
	}
	if _, err := fmt.Fprint(cmd.OutOrStdout(), banner(node.Info())); err != nil {
		return errors.Join(err, node.Close())
	}
	ended := make(chan error, 1)
	go func() { ended <- node.Serve() }()
	select {
	case err = <-ended:
	case <-ctx.Done():
		restoreSignals()
		cfg.Logger.Info("finishing running requests")
	}
	return errors.Join(err, node.Close())
}

func startCPUProfile(path string) (stop func() error, err error) {
	if path == "" {
		return func() error { return nil }, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error {
		pprof.StopCPUProfile()
		return file.Close()
	}, nil
}
