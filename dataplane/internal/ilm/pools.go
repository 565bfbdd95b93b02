package ilm

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

const (
	maxCloudPools = 10
	testTimeout   = 20 * time.Second
)

var poolName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// CloudPool is a pool without its secrets, and what it holds.
type CloudPool struct {
	Name     string `json:"name"`
	Provider string `json:"provider"`
	URI      string `json:"uri"`
	Bucket   string `json:"bucket"`
	Extents  int64  `json:"extents"`
	// Loose counts the objects that are being uploaded, or are yet to be deleted.
	Loose int64  `json:"loose"`
	Fault string `json:"fault,omitempty"`
}

// cloudPool is a pool's client, unless it has a fault.
type cloudPool struct {
	cloud.Pool
	config remote.PoolConfig
	fault  error
}

func poolPurpose(name string) string { return "cloud pool " + name }

func (s *Service) openPool(name string, sealed []byte) *cloudPool {
	p := new(cloudPool)
	text, err := s.cfg.Keys.Unseal(poolPurpose(name), sealed)
	if err == nil {
		err = json.Unmarshal(text, &p.config)
	}
	if p.fault = err; err == nil {
		p.Pool, p.fault = s.cfg.NewPool(p.config)
	}
	return p
}

func (s *Service) cloudPool(name string) (cloud.Pool, error) {
	if s.state.Load().pools[name] == nil { // Another node may just have made it.
		if err := s.Refresh(); err != nil {
			return nil, err
		}
	}
	p := s.state.Load().pools[name]
	if p == nil {
		return nil, errors.New("there is no such cloud pool")
	}
	return p.Pool, p.fault
}

// CloudPools returns the pools by name.
func (s *Service) CloudPools() ([]CloudPool, error) {
	usage, err := s.cfg.Stripes.CloudUsage(func(work func() error) error { return work() })
	pools, list := s.state.Load().pools, []CloudPool{}
	for _, name := range slices.Sorted(maps.Keys(pools)) {
		p := pools[name]
		described := CloudPool{Name: name, Provider: p.config.Provider, URI: p.config.URI, Bucket: p.config.Bucket, Extents: usage[name].Extents, Loose: usage[name].Loose}
		if p.fault != nil {
			described.Fault = p.fault.Error()
		}
		list = append(list, described)
	}
	return list, err
}

// SetCloudPool creates a pool, or with update replaces the settings of one. They must
// pass a test of the connection, and lead to the data that the pool already has.
func (s *Service) SetCloudPool(ctx context.Context, name string, config remote.PoolConfig, update bool) error {
	admit := func(r *record) error {
		switch _, exists := r.Pools[name]; {
		case !poolName.MatchString(name):
			return refuse("a cloud pool's name has 1 to 64 letters, digits, dots, dashes and underscores, and begins with a letter or a digit")
		case exists && !update:
			return refuse("the cloud pool %q exists; use update", name)
		case !exists && update:
			return refuse("there is no cloud pool %q; use create", name)
		case !exists && len(r.Pools) >= maxCloudPools:
			return refuse("there can be at most %d cloud pools", maxCloudPools)
		}
		return nil
	}
	if err := errors.Join(s.Refresh(), admit(&s.state.Load().record)); err != nil {
		return err
	}
	if err := s.testPool(ctx, name, config); err != nil {
		return refuse("the cloud pool is not saved: %v", err)
	}
	text, err := json.Marshal(config)
	if err != nil {
		return err
	}
	return s.change(func(_ *meta.Txn, r *record) (err error) {
		if err = admit(r); err == nil {
			r.Pools[name], err = s.cfg.Keys.Seal(poolPurpose(name), text)
		}
		return err
	})
}

// testPool probes a pool with new settings, and looks for the data that it should have.
func (s *Service) testPool(ctx context.Context, name string, config remote.PoolConfig) error {
	pool, err := s.cfg.NewPool(config)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, testTimeout)
	defer cancel()
	if err := s.probe(ctx, pool); err != nil {
		return err
	}
	if err := s.cfg.Stripes.FindCloudData(ctx, name, pool); err != nil {
		return fmt.Errorf("looking for the data that the pool holds: %w", err)
	}
	return nil
}

// works reports whether a pool passes its probe now. "" stands for the drives.
func (s *Service) works(ctx context.Context, name string) bool {
	if name == "" {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, testTimeout)
	defer cancel()
	pool, err := s.cloudPool(name)
	return err == nil && s.probe(ctx, pool) == nil
}

// probe makes every call that storing, reading and deleting an object need.
func (s *Service) probe(ctx context.Context, pool cloud.Pool) error {
	text := rand.Text()
	name := fmt.Sprintf("%s/test-%s", s.cfg.Drives.Deployment(), text)
	if err := pool.Put(ctx, name, strings.NewReader(text), int64(len(text))); err != nil {
		return fmt.Errorf("writing a test object: %w", err)
	}
	if err := errors.Join(readBack(ctx, pool, name, text), pool.Delete(ctx, name)); err != nil {
		return fmt.Errorf("reading and deleting a test object: %w", err)
	}
	return nil
}

func readBack(ctx context.Context, pool cloud.Pool, name, want string) error {
	if _, err := pool.Stat(ctx, name); err != nil {
		return err
	}
	body, err := pool.Get(ctx, name, 0, int64(len(want)))
	if err != nil {
		return err
	}
	read, err := io.ReadAll(body)
	if err == nil && string(read) != want {
		err = errors.New("other bytes came back")
	}
	return errors.Join(err, body.Close())
}

// DeleteCloudPool removes a pool that holds nothing, and that the policy does not name.
func (s *Service) DeleteCloudPool(name string) error {
	return s.change(func(tx *meta.Txn, r *record) error {
		if _, exists := r.Pools[name]; !exists {
			return refuse("there is no cloud pool %q", name)
		}
		if file, err := rules.Parse(r.Policy); err != nil || file.NamesCloud(name) {
			return refuse("the active policy names the cloud pool %q, or cannot be read; activate another first", name)
		}
		delete(r.Pools, name)
		err := s.cfg.Stripes.ExpectCloudUnused(tx, name)
		if errors.Is(err, stripe.ErrCloudInUse) {
			return refuse("the cloud pool %q still holds data; 'penstock admin cloud-pool list' shows how much", name)
		}
		return err
	})
}
