package dataplane

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/api"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/dataplane/internal/telemetry/exporter"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta/pgstore"
	"github.com/penstock/penstock/netio"
	"github.com/penstock/penstock/s3proto"
)

// How long Close waits for running requests before it cuts their connections.
const (
	drainTimeout      = 5 * time.Minute
	adminDrainTimeout = 2 * time.Second
)

// Node is an open store with its ports bound.
type Node struct {
	cfg         Config
	engine      *engine.Engine
	accounts    *accounts.Registry
	credentials credentials
	api         *api.Server
	requests    *telemetry.Requests
	metrics     *exporter.Exporter
	// audit is nil without an audit log.
	audit *telemetry.Audit
	// spreading is held while the credentials are being written to drives.
	spreading sync.Mutex
	s3        *netio.Server
	admin     *http.Server
	adminPort net.Listener
	// database and peerPort are nil on a single node.
	database  *pgstore.Store
	peerPort  net.Listener
	closing   atomic.Bool
	closeOnce func() error
}

// Open binds the ports and opens the store, or begins one if all the drives
// are blank. Connections wait until Serve is called.
func Open(cfg Config) (*Node, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	n := &Node{cfg: cfg}
	n.closeOnce = sync.OnceValue(n.close)
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) open() (err error) {
	cfg := n.cfg
	masters, err := cfg.masters()
	if err != nil {
		return err
	}
	accountsFile, err := cfg.readAccounts()
	if err != nil {
		return err
	}
	if n.s3, err = netio.Listen(cfg.Listen, netio.Config{Pollers: cfg.Profile.Pollers, TLS: cfg.TLS, Refusal: api.Refusal(), Logger: cfg.Logger}); err != nil {
		return fmt.Errorf("S3 port: %w", err)
	}
	if n.adminPort, err = net.Listen("tcp", cfg.AdminListen); err != nil {
		return fmt.Errorf("admin port: %w", err)
	}
	n.adminPort = netutil.LimitListener(n.adminPort, maxAdminConnections)
	if cfg.TLS != nil {
		n.adminPort = tls.NewListener(n.adminPort, cfg.TLS)
	}
	shared, err := n.openCluster()
	if err != nil {
		return err
	}
	n.engine, err = engine.Open(engine.Config{
		FS: disk.OS{}, Dirs: cfg.Drives, Scheme: cfg.Erasure, Profile: cfg.Profile, Masters: masters, EncryptAll: cfg.Encrypt, ReadOnly: cfg.ReadOnly,
		Now: time.Now, Random: rand.Reader, Logger: cfg.Logger, OnDrives: n.drivesChanged, Cluster: shared,
	})
	if err != nil {
		return err
	}
	n.spreading.Lock()
	defer n.spreading.Unlock()
	if n.credentials = (credentials{accessKey: cfg.AccessKey, secretKey: cfg.SecretKey}); cfg.AccessKey == "" {
		if n.credentials, err = keptCredentials(n.engine.Drives.Local()); err != nil {
			return err
		}
	}
	if err := n.openAccounts(accountsFile); err != nil {
		return err
	}
	n.engine.StartILM(n.accounts.AccountID)
	n.engine.StartRaisingParity()
	n.startDelivery()
	n.makeServers()
	return nil
}

func (n *Node) makeServers() {
	if n.cfg.AuditLog != nil {
		n.audit = telemetry.NewAudit(n.cfg.AuditLog, n.cfg.Logger)
	}
	n.api = api.New(api.Config{
		Objects: n.engine.Objects, Ready: n.engine.Ready, Absence: n.engine.Absence, OnRequest: n.engine.Upkeep.NoteRequest, Logger: n.cfg.Logger,
		Wire: s3proto.Config{Domains: n.cfg.Domains, Lenient: n.cfg.LenientSignatures},
		Meta: n.engine.Meta, ILM: n.engine.ILM, Accounts: n.accounts, AllowSSECOverHTTP: n.cfg.AllowSSECOverHTTP, Audit: n.audit,
	})
	n.requests = n.api.Requests()
	n.metrics = exporter.New(exporter.Node{API: n.api, Port: n.s3, Engine: n.engine, Accounts: n.accounts, Database: n.database, Logger: n.cfg.Logger})
	if n.admin = n.newAdminServer(); n.audit != nil {
		n.admin.Handler = n.audit.Changes(n.admin.Handler)
	}
}

// Serve answers requests on both ports. It returns nil once Close has begun.
func (n *Node) Serve() error {
	ended := make(chan error, 2)
	go func() { ended <- n.s3.Serve(n.api.ServeConn) }()
	go func() { ended <- n.admin.Serve(n.adminPort) }()
	if err := <-ended; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Close stops accepting requests, gives the running ones five minutes to
// finish, and closes the store. It may be called more than once.
func (n *Node) Close() error { return n.closeOnce() }

func (n *Node) close() error {
	var errs []error
	n.closing.Store(true)
	if n.s3 != nil {
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if n.s3.Shutdown(ctx) != nil { // The connections are cut, so their handlers end soon.
			errs = append(errs, n.s3.Shutdown(context.Background()))
		}
	}
	if n.admin != nil {
		ctx, cancel := context.WithTimeout(context.Background(), adminDrainTimeout)
		defer cancel()
		if n.admin.Shutdown(ctx) != nil {
			errs = append(errs, n.admin.Close())
		}
	}
	if n.adminPort != nil {
		_ = n.adminPort.Close() // Already closed if it was served.
	}
	if n.audit != nil {
		errs = append(errs, n.audit.Close())
	}
	if n.metrics != nil {
		n.metrics.Close()
	}
	if n.engine != nil {
		errs = append(errs, n.engine.Close())
	}
	if n.peerPort != nil {
		_ = n.peerPort.Close() // Already closed if it was served.
	}
	if n.database != nil {
		errs = append(errs, n.database.Close())
	}
	return errors.Join(errs...)
}
