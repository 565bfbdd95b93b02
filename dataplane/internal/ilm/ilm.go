// Package ilm applies the active policy file: it places uploads, moves and deletes
// versions in the background, and keeps the cloud pools. Package rules is the language.
//
// The policy and the pools are one record in the metadata. Each move and deletion
// commits on the condition that its revision is the one that was judged by.
package ilm

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/doubt"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// The names of the record, and of its revision alone, which is cheap to poll and to expect.
const (
	recordName   = "ilm"
	revisionName = "ilm-revision"
)

// Config is what a Service is made from.
type Config struct {
	Meta    meta.Store
	Objects *object.Store
	Stripes *stripe.Store
	Drives  *drive.Set
	Keys    *sse.Keyring
	// NewPool defaults to remote.NewPool.
	NewPool func(remote.PoolConfig) (remote.Pool, error)
	// AfterPass is called when a pass over the drives has ended.
	AfterPass func(stripe.Pace) error
	// Tick is how often the record is looked at, and work is looked for.
	Tick   time.Duration
	Now    func() time.Time
	Logger *slog.Logger
	// Announce is nil on a single node. In a cluster it has the other nodes Refresh.
	Announce func()
}

// Service is a node's ILM. It is safe for concurrent use.
type Service struct {
	cfg       Config
	accountID func(tenant string) string
	// loading orders the replacements of state.
	loading sync.Mutex
	state   atomic.Pointer[state]
	// leading is set while this node makes a cluster's passes.
	leading atomic.Bool
}

// record is stored as JSON.
type record struct {
	Revision int64 `json:"revision"`
	// ActivatedAt is zero until the first activation. An empty Policy is the built-in one.
	ActivatedAt time.Time `json:"activated_at,omitzero"`
	Policy      []byte    `json:"policy,omitempty"`
	// Pools holds each cloud pool's sealed settings.
	Pools map[string][]byte `json:"cloud_pools,omitempty"`
}

// state is a record made ready for use. It never changes.
type state struct {
	record
	revision []byte
	// fault says why the stored policy cannot be used. Then file is the built-in
	// one, which only serves uploads: nothing is moved or deleted.
	fault error
	file  *rules.File
	pools map[string]*cloudPool
	// lanes has one for each cloud pool, and under "" that of the drives.
	lanes map[string]*lane
}

// Open loads the active policy. A damaged one is reported, and does not stop the node.
func Open(cfg Config) (*Service, error) {
	if cfg.NewPool == nil {
		cfg.NewPool = remote.NewPool
	}
	cfg.Meta = doubt.Track(cfg.Meta)
	s := &Service{cfg: cfg, accountID: func(string) string { return "" }}
	s.state.Store(&state{file: rules.Builtin(), lanes: map[string]*lane{"": {}}})
	cfg.Stripes.SetCloudPools(s.cloudPool)
	return s, s.Refresh()
}

// SetAccounts tells how to find a tenant's account ID. Call it before any other use:
// a bucket whose owner has none is left alone.
func (s *Service) SetAccounts(accountID func(tenant string) string) { s.accountID = accountID }

// Refresh takes up a change that any node has stored.
func (s *Service) Refresh() error {
	s.loading.Lock()
	defer s.loading.Unlock()
	old := s.state.Load()
	revision, err := s.cfg.Meta.Get(nil, meta.NodeKey(revisionName))
	if errors.Is(err, meta.ErrNotFound) || err == nil && bytes.Equal(revision, old.revision) {
		return nil
	}
	if err != nil {
		return err
	}
	stored, err := s.cfg.Meta.Get(nil, meta.NodeKey(recordName))
	if err != nil && !errors.Is(err, meta.ErrNotFound) {
		return err
	}
	next := s.prepare(old, revision, stored)
	if next.fault != nil {
		s.cfg.Logger.Error("the stored ILM policy cannot be used: nothing is moved or deleted until another is activated", "error", next.fault)
	}
	s.state.Store(next)
	if next.fault != nil || len(next.Policy) == 0 {
		s.cfg.Objects.SetPlacer(nil)
	} else {
		s.cfg.Objects.SetPlacer(placer{s})
	}
	s.StartPass()
	return nil
}

// prepare may be given a record that is newer than the revision. No commit then
// passes its guard, and the next Refresh reads both again.
func (s *Service) prepare(old *state, revision, stored []byte) *state {
	next := &state{revision: revision, file: rules.Builtin(), pools: map[string]*cloudPool{}, lanes: map[string]*lane{"": old.lanes[""]}}
	if next.fault = json.Unmarshal(stored, &next.record); next.fault != nil {
		return next
	}
	for name, sealed := range next.Pools {
		if next.pools[name] = old.pools[name]; !bytes.Equal(sealed, old.Pools[name]) || next.pools[name] == nil {
			next.pools[name] = s.openPool(name, sealed)
		}
		if next.lanes[name] = old.lanes[name]; next.lanes[name] == nil {
			next.lanes[name] = &lane{pool: name}
		}
	}
	file, err := rules.Parse(next.Policy)
	if err == nil {
		err = s.cfg.Drives.SetPools(drivePools(file))
	}
	if next.fault = err; err == nil {
		next.file = file
	}
	return next
}

func drivePools(file *rules.File) map[string]drive.Pool {
	pools := map[string]drive.Pool{}
	for _, p := range file.Pools() {
		uuids, folders := p.Members()
		pool := drive.Pool{Folders: folders}
		for _, text := range uuids {
			if id, err := uuid.Parse(text); err == nil { // Parse has refused others.
				pool.Drives = append(pool.Drives, id)
			}
		}
		pools[p.Name] = pool
	}
	return pools
}

// change stores an edited record under a new revision, and takes it up.
func (s *Service) change(edit func(*meta.Txn, *record) error) error {
	err := meta.Update(s.cfg.Meta, func(tx *meta.Txn) error {
		r := record{Pools: map[string][]byte{}}
		stored, err := tx.Get(meta.NodeKey(recordName))
		if err == nil {
			err = json.Unmarshal(stored, &r)
		}
		if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return fmt.Errorf("reading the ILM record: %w", err)
		}
		if err := edit(tx, &r); err != nil {
			return err
		}
		r.Revision++
		stored, err = json.Marshal(r)
		tx.Frees() // A new policy may be the way out of a full store.
		tx.Put(meta.NodeKey(recordName), stored)
		tx.Put(meta.NodeKey(revisionName), strconv.AppendInt(nil, r.Revision, 10))
		return err
	})
	if err != nil {
		return err
	}
	if s.cfg.Announce != nil {
		s.cfg.Announce()
	}
	return s.Refresh()
}

func (st *state) guard(tx *meta.Txn) error {
	revision, err := tx.Get(meta.NodeKey(revisionName))
	if err == nil && !bytes.Equal(revision, st.revision) {
		return object.ErrOutdated
	}
	return err
}

// Refusal is an error that the operator can put right.
type Refusal string

func (r Refusal) Error() string { return string(r) }

func refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }
