package dataplane

import (
	"crypto/tls"
	"log/slog"
	"net/http"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/admin"
)

// maxAdminConnections keeps the admin port from using up the node's descriptors.
const maxAdminConnections = 256

type (
	// AdminClient calls a node's admin API, which docs/admin.md describes.
	AdminClient = admin.Client
	// Status is the state of a node's drives and data.
	Status = admin.Status
	// DriveStatus is one of the drives in a Status.
	DriveStatus = admin.Drive
	// NodeStatus is one of a cluster's nodes in a Status.
	NodeStatus = admin.Node
	// Progress is how far a repair or a scrub has come.
	Progress = admin.Progress
	// Tenant is an account, with its quota and usage.
	Tenant = accounts.Tenant
	// TenantSettings are what the operator decides about a tenant.
	TenantSettings = accounts.TenantSettings
	// Members is a tenant's users, groups and keys.
	Members = accounts.Members
	// User is one of a tenant's users.
	User = accounts.User
	// Group is one of a tenant's groups.
	Group = accounts.Group
	// Key is a user's access key.
	Key = accounts.Key
	// CompliantBucket describes a legacy compliant bucket to be made.
	CompliantBucket = admin.CompliantBucket
)

// NewAdminClient returns a client for the admin port at an http or https URL,
// which signs its calls with the root credentials. tlsConfig may be nil.
func NewAdminClient(endpoint, accessKey, secretKey string, tlsConfig *tls.Config) (*AdminClient, error) {
	return admin.NewClient(endpoint, accessKey, secretKey, tlsConfig)
}

func (n *Node) newAdminServer() *http.Server {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", n.answerHealth)
	mux.Handle(admin.Prefix, admin.NewHandler(admin.Config{
		Engine: n.engine, Accounts: n.accounts, Now: time.Now, Logger: n.cfg.Logger,
		AccessKey: n.credentials.accessKey, SecretKey: n.credentials.secretKey,
	}))
	n.mountTelemetry(mux)
	server := &http.Server{
		Handler: mux, MaxHeaderBytes: 16 << 10,
		ReadTimeout: 15 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(n.cfg.Logger.Handler(), slog.LevelWarn),
	}
	server.RegisterOnShutdown(n.mountConsole(mux))
	return server
}

func (n *Node) answerHealth(w http.ResponseWriter, _ *http.Request) {
	if err := n.engine.Fault(); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write([]byte("ok\n"))
}
