package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/penstock/penstock/dataplane"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
)

func serveCommand() *cobra.Command {
	s := newSettings()
	var configFile string
	cmd := &cobra.Command{
		Use:   "serve [flags] [DRIVE...]",
		Short: "Serve S3 from 1 to 256 drive folders",
		Long: `Serve S3 from 1 to 256 drive folders, given in any order. Blank folders become a new store.

A flag like --admin-listen can also be set as PENSTOCK_ADMIN_LISTEN, or as admin_listen in the
--config file, which may list the drives too. A flag wins over a variable, and that over the file.

The root credentials are the settings access_key and secret_key. Without them, a pair is generated
on first start and kept in each drive's file "credentials".

With --metadata the node joins a cluster, whose nodes all need the same cluster_secret and root
credentials.

SIGHUP reloads the TLS certificate and reopens the audit log. SIGTERM or Ctrl-C finishes running
requests, then exits. A second signal exits at once.

The exit status is 1 if the settings or the store are refused, and 75 if starting again may help,
as when the metadata database is away.`,
		Example: "  penstock serve ./data\n  penstock serve --listen :9000 --erasure 4+2 /mnt/drive{1..6}\n  penstock serve --config /etc/penstock/penstock.toml",
		RunE: func(cmd *cobra.Command, drives []string) error {
			if err := s.resolve(configFile, drives); err != nil {
				return err
			}
			cfg, err := s.nodeConfig(cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			addProcessorsForDrives(len(cfg.Drives))
			defer tightenHeap()()
			stop, err := startCPUProfile(s.cpuProfile)
			if err != nil {
				return err
			}
			return errors.Join(s.serve(cmd, cfg), stop())
		},
	}
	cmd.Flags().StringVar(&configFile, "config", "", configUsage)
	s.set.VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			cmd.Flags().AddFlag(flag)
		}
	})
	return cmd
}

func (s *settings) nodeConfig(log io.Writer) (cfg dataplane.Config, err error) {
	if cfg = s.node; len(cfg.Drives) == 0 {
		return cfg, errors.New(`name at least one drive folder, as in: penstock serve ./data, or as drives = ["/mnt/drive1"] in the --config file`)
	}
	for field, source := range map[*string]*secret{
		&cfg.AccessKey: &s.accessKey, &cfg.SecretKey: &s.secretKey, &cfg.ClusterSecret: &s.clusterSecret, &cfg.Metadata: &s.metadata,
		&cfg.MasterKey: &s.masterKey, &cfg.PreviousMasterKey: &s.previousMasterKey, &cfg.MetricsToken: &s.metricsToken,
	} {
		if *field, err = source.read(); err != nil {
			return cfg, err
		}
	}
	if s.erasure != "" {
		if cfg.Erasure, err = erasure.ParseScheme(s.erasure); err != nil {
			return cfg, fmt.Errorf("%s: %w", s.origins["erasure"], err)
		}
	}
	if s.profile != "detect" {
		if cfg.Profile, err = hwprofiles.Load(s.profile); err != nil {
			return cfg, fmt.Errorf("%s: %w", s.origins["profile"], err)
		}
	}
	if (s.tlsCert == "") != (s.tlsKey == "") {
		return cfg, errors.New("--tls-cert and --tls-key go together")
	}
	cfg.Logger, err = s.logger(log)
	return cfg, err
}

func (s *settings) logger(out io.Writer) (*slog.Logger, error) {
	var level slog.Level
	err := level.UnmarshalText([]byte(s.logLevel))
	if s.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(out, &slog.HandlerOptions{Level: level})), err
	}
	return slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: level})), err
}

// liveFiles are those that a running server opens again. Either may be nil.
type liveFiles struct {
	certificate *certificate
	audit       *auditFile
	logger      *slog.Logger
}

func (s *settings) openLiveFiles(cfg *dataplane.Config) (files liveFiles, err error) {
	files.logger = cfg.Logger
	if s.tlsCert != "" {
		if files.certificate, err = loadCertificate(s.tlsCert, s.tlsKey, cfg.Logger); err != nil {
			return files, err
		}
		cfg.TLS = files.certificate.tlsConfig()
	}
	if s.auditLog != "" {
		files.audit = &auditFile{path: s.auditLog}
		cfg.AuditLog, err = files.audit, files.audit.open()
	}
	return files, err
}

func (f liveFiles) reopen() {
	if f.certificate != nil {
		f.certificate.reload()
	}
	if f.audit == nil {
		return
	}
	if err := f.audit.open(); err != nil {
		f.logger.Error("reopening the audit log", "error", err)
	} else {
		f.logger.Info("reopened the audit log", "file", f.audit.path)
	}
}

func (s *settings) serve(cmd *cobra.Command, cfg dataplane.Config) (err error) {
	ctx, restoreSignals := untilInterrupted(cmd.Context())
	defer restoreSignals()
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	files, err := s.openLiveFiles(&cfg)
	if err != nil {
		return withStartAdvice(err)
	}
	if files.audit != nil {
		defer func() { err = errors.Join(err, files.audit.Close()) }()
	}
	node, err := dataplane.Open(cfg)
	if err != nil {
		return startFailure(withStartAdvice(err))
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	if _, err := fmt.Fprint(cmd.OutOrStdout(), banner(node.Info(), s.origins["secret-key"])); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- node.Serve() }()
	if err := reportReady(); err != nil {
		cfg.Logger.Warn("could not tell systemd that the server has started", "error", err)
	}
	var polls <-chan time.Time
	if files.certificate != nil {
		polls = time.Tick(certificateInterval)
	}
	for {
		select {
		case <-polls:
			files.certificate.poll()
		case <-hangUps:
			files.reopen()
		case err := <-ended:
			return exitError{serveTryAgain, err}
		case <-ctx.Done():
			restoreSignals()
			cfg.Logger.Info("finishing running requests")
			return nil
		}
	}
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
