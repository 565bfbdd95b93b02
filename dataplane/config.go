// Package dataplane runs a Penstock node. Go programs embed one with Open,
// Serve and Close.
package dataplane

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/api"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
)

// The addresses that a node listens on unless it is given others.
const (
	DefaultListen      = "127.0.0.1:9000"
	DefaultAdminListen = "127.0.0.1:9001"
)

// Config describes a node. Only Drives is required.
type Config struct {
	// Drives are 1 to 256 folders, in any order. Missing ones are made.
	Drives []string
	// Listen and AdminListen are the addresses of the S3 and admin ports.
	Listen, AdminListen string
	// Erasure is the scheme for new data. If it is zero, a new store picks one
	// for its number of drives, and an existing store keeps its own.
	Erasure erasure.Scheme
	// Profile is detected from the machine and the drives if it is zero.
	Profile hwprofiles.Profile
	// TLS, if set, secures both ports.
	TLS *tls.Config
	// Domains are the names under which a bucket is addressed as bucket.domain.
	Domains []string
	// AccessKey and SecretKey are the root credentials. If both are empty, a
	// pair is generated once and kept on the drives.
	AccessKey, SecretKey string
	// AccountsFile, if set, is a JSON file of tenants and regions that Open
	// provisions. docs/tenants.md has its format.
	AccountsFile string
	// LenientSignatures skips the checks that StorageGRID skips: payload
	// SHA-256, chunk signatures, decoded length, and that the host and x-amz-*
	// headers are signed.
	LenientSignatures bool
	// MasterKey seals the keys of encrypted objects and stored secrets: 32 bytes in
	// hex or base64. Without it, a generated one is kept in the metadata. To rotate,
	// give the new key, and for that one start the old as PreviousMasterKey.
	MasterKey, PreviousMasterKey string
	// Encrypt gives a managed key to every new object that asks for no other.
	Encrypt bool
	// AllowSSECOverHTTP accepts customers' keys without TLS, as behind a TLS proxy.
	AllowSSECOverHTTP bool
	// Metadata is the postgres:// URL of a cluster's database. Without it the node is
	// a single one, and keeps its metadata on its drives.
	Metadata string
	// PeerListen is the address of the port for a cluster's other nodes, and
	// PeerAdvertise where they reach it, if that differs.
	PeerListen, PeerAdvertise string
	// ClusterSecret is the same on all nodes, and has at least 16 bytes.
	ClusterSecret string
	// ReadOnly serves reads from whatever is left of a store, and writes and frees nothing.
	// It starts with any number of drives missing, and on metadata that is out of date.
	ReadOnly bool
	// AuditLog, if set, gets a line of JSON for every S3 request and every admin call
	// that changes something. One goroutine writes to it, whole lines at a time,
	// until Close, which does not close it. docs/monitoring.md has the fields.
	AuditLog io.Writer
	// MetricsToken is a bearer token that may read /metrics. Without it, only the
	// root credentials may, and anyone if the admin port is bound to loopback.
	MetricsToken string
	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

func (c Config) withDefaults() (Config, error) {
	c.Listen, c.AdminListen = cmp.Or(c.Listen, DefaultListen), cmp.Or(c.AdminListen, DefaultAdminListen)
	c.Logger = api.LimitLog(cmp.Or(c.Logger, slog.Default()))
	if c.Profile == (hwprofiles.Profile{}) {
		c.Profile, _ = hwprofiles.Detect(c.Drives)
	}
	if (c.AccessKey == "") != (c.SecretKey == "") {
		return c, errors.New("give both an access key and a secret key, or neither")
	}
	if strings.ContainsFunc(c.AccessKey, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("/,:", r) }) {
		return c, errors.New("an access key is printable ASCII without spaces, slashes, commas or colons")
	}
	return c, cmp.Or(c.checkCluster(), c.Profile.Validate())
}

func (c Config) masters() (m sse.Masters, err error) {
	if c.MasterKey != "" {
		m.Current, err = sse.ParseMasterKey([]byte(c.MasterKey))
	}
	if c.PreviousMasterKey != "" && err == nil {
		m.Previous, err = sse.ParseMasterKey([]byte(c.PreviousMasterKey))
	}
	return m, err
}
