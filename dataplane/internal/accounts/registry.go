package accounts

import (
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/dataplane/internal/doubt"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto/policy"
)

// freshFor is how long a single node trusts what it has read, and any node a measure of usage.
const freshFor = time.Second

// Config is what a Registry is made from. Every field but Logger is required.
type Config struct {
	Meta meta.Store
	Keys *sse.Keyring
	Now  func() time.Time
	// Random must be safe for concurrent use.
	Random io.Reader
	// RootAccessKey and RootSecretKey belong to the root of DefaultTenant. They
	// are never stored.
	RootAccessKey, RootSecretKey string
	// Usage returns what a tenant's buckets hold, and their number.
	Usage func(tenant string) (bytes int64, buckets int, err error)
	// SharedLifetime is zero on a single node. In a cluster it is how long every node
	// trusts what it has read, and a change waits that long before it returns.
	SharedLifetime time.Duration
	// Logger is warned of stored policies that say something in vain.
	Logger *slog.Logger
}

// Caller is who is behind an access key. It is shared, and never modified.
type Caller struct {
	// UserID is a UUID, or for a root the AccountID.
	Tenant, AccountID, User, UserID string
	Root                            bool
	Groups                          []string
	// Policies are those of the Groups.
	Policies []*policy.Policy
	// Session, if set, must also allow whatever the caller does, even a root.
	Session   *policy.Policy
	Temporary bool
	// AllowSelect is whether the Tenant may use S3 Select.
	AllowSelect bool
	// Secret is the key that the caller signs with.
	Secret string

	accessKey string
	// issue tells a key from any earlier one with the same access key.
	issue   [sha256.Size]byte
	expires time.Time
}

// Registry holds the accounts. It is safe for concurrent use. A change that has
// returned holds on every node with the same SharedLifetime.
type Registry struct {
	cfg  Config
	root *Caller
	view atomic.Pointer[view]
	// viewTurn is held to replace the view, and editTurn to change the store.
	viewTurn, editTurn sync.Mutex
	// failed is the last failure to renew the view.
	failed atomic.Pointer[error]
	// meters maps the name of a tenant with a quota to its *meter.
	meters sync.Map
}

// Open reads the accounts of a store, and writes nothing.
func Open(cfg Config) (*Registry, error) {
	cfg.Meta = doubt.Track(cfg.Meta)
	r := &Registry{cfg: cfg, root: &Caller{
		Tenant: DefaultTenant, AccountID: defaultAccountID, User: RootUser, UserID: defaultAccountID, Root: true,
		Secret: cfg.RootSecretKey, accessKey: cfg.RootAccessKey, issue: sha256.Sum256([]byte(cfg.RootSecretKey)),
	}}
	r.view.Store(new(view))
	if _, err := r.current(cfg.Now()); err != nil {
		return nil, fmt.Errorf("reading the accounts: %w", err)
	}
	return r, nil
}

func (r *Registry) get(key []byte) ([]byte, error) { return r.cfg.Meta.Get(nil, key) }

// Lookup returns the caller behind an access key, which for temporary
// credentials comes with a session token. It keeps neither slice. An error other
// than ErrUnknownKey, ErrInvalidToken, ErrExpiredToken and ErrGroupReplaced is the store's.
func (r *Registry) Lookup(accessKey, sessionToken []byte) (*Caller, error) {
	now := r.cfg.Now()
	v, err := r.current(now)
	switch {
	case len(sessionToken) == 0 && r.isRoot(string(accessKey)):
		return r.rootCaller(v), nil // An outdated view will do.
	case err != nil:
		return nil, err
	case len(sessionToken) > 0:
		return r.lookupSession(v, accessKey, sessionToken, now)
	}
	return r.lookupKey(v, accessKey, now)
}

func (r *Registry) isRoot(accessKey string) bool {
	return accessKey != "" && accessKey == r.cfg.RootAccessKey
}

// rootCaller never fails, so that the root credentials work whatever the state
// of the store. They lack only Select while their tenant cannot be read.
func (r *Registry) rootCaller(v *view) *Caller {
	if c := v.root.Load(); c != nil {
		return c
	}
	t, err := r.tenant(v, DefaultTenant)
	if err != nil {
		return r.root
	}
	c := *r.root
	c.AllowSelect = t.AllowSelect
	v.root.Store(&c)
	return &c
}

func (r *Registry) lookupKey(v *view, accessKey []byte, now time.Time) (c *Caller, err error) {
	if c = v.callers.find(accessKey); c == nil {
		if c, err = r.loadCaller(v, string(accessKey)); err != nil {
			return nil, err
		}
		v.callers.keep(c.accessKey, c)
	}
	if !c.expires.IsZero() && !now.Before(c.expires) {
		return nil, ErrUnknownKey
	}
	return c, nil
}

func (r *Registry) loadCaller(v *view, accessKey string) (*Caller, error) {
	if r.isRoot(accessKey) {
		return r.rootCaller(v), nil
	}
	if len(accessKey) > maxCredentialBytes {
		return nil, ErrUnknownKey
	}
	var name string
	if _, err := getter(r.get).record(indexKey(accessKey), &name); err != nil {
		return nil, err
	}
	if name == "" {
		return nil, ErrUnknownKey
	}
	t, err := r.tenant(v, name)
	if err != nil {
		return nil, err
	}
	key, ok := t.Keys[accessKey]
	if !ok {
		return nil, ErrUnknownKey
	}
	secret, err := r.cfg.Keys.Unseal(secretPurpose(accessKey), key.Sealed)
	if err != nil {
		return nil, fmt.Errorf("%w: the secret of %s cannot be unsealed", meta.ErrCorrupt, accessKey)
	}
	user := t.Users[key.User]
	c := &Caller{
		Tenant: name, AccountID: t.AccountID, User: key.User, UserID: user.ID, Root: key.User == RootUser, Groups: user.Groups,
		AllowSelect: t.AllowSelect, Secret: string(secret), accessKey: accessKey, issue: sha256.Sum256(key.Sealed), expires: key.Expires,
	}
	c.Policies, err = r.policiesOf(t, user.Groups)
	return c, err
}

// AccountID returns a tenant's 20 digits, or "" if there is no such tenant or
// the store cannot be read.
func (r *Registry) AccountID(tenant string) string {
	if tenant == DefaultTenant {
		return defaultAccountID
	}
	v, _ := r.current(r.cfg.Now()) // An outdated view will do.
	t, err := r.tenant(v, tenant)
	if err != nil {
		return ""
	}
	return t.AccountID
}

// HasRegion reports whether buckets may be made in the region.
func (r *Registry) HasRegion(name string) bool {
	v, _ := r.current(r.cfg.Now()) // An outdated view will do.
	return name == DefaultRegion || slices.Contains(v.catalog.Regions, name)
}
