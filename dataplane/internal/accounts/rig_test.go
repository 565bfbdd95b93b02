package accounts

import (
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

const (
	readPolicy = `{"Statement":[{"Effect":"Allow","Action":"s3:GetObject","Resource":"arn:aws:s3:::*"}]}`
	sampleFile = `{"regions": ["eu-1"], "tenants": [
{"name": "acme", "quota_bytes": 100, "groups": [{"name": "readers", "policy": ` + readPolicy + `}], "users": [
  {"name": "root", "access_key": "ACME", "secret_key": "hush-acme"},
  {"name": "bob", "groups": ["readers"], "keys": [
    {"access_key": "BOB1", "secret_key": "hush-bob1"},
    {"access_key": "BOB2", "secret_key": "hush-bob2", "expires": "2030-01-01T01:00:00Z"}]}]},
{"name": "zeta", "account_id": "01234567890123456789", "users": [{"name": "root", "access_key": "ZETA", "secret_key": "hush-zeta"}]}]}`
)

// rig is a registry with a clock, a usage and a store that the test controls.
type rig struct {
	*Registry
	t         testing.TB
	store     *faultyStore
	now       time.Time
	usedBytes int64
	measures  int
}

type faultyStore struct {
	meta.Store
	readErr, commitErr error
}

func (s *faultyStore) Get(dst, key []byte) ([]byte, error) {
	if s.readErr != nil {
		return nil, s.readErr
	}
	return s.Store.Get(dst, key)
}

func (s *faultyStore) Commit(b *meta.Batch) error {
	if s.commitErr != nil {
		return s.commitErr
	}
	return s.Store.Commit(b)
}

func emptyRig(t testing.TB) *rig {
	r := &rig{t: t, store: &faultyStore{Store: metatest.Open(t)}, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	keys, err := sse.OpenKeyring(r.store, sse.Masters{}, rand.Reader)
	r.want(err, nil)
	r.Registry, err = Open(Config{
		Meta: r.store, Keys: keys, Now: func() time.Time { return r.now }, Random: rand.Reader, RootAccessKey: "OPERATOR", RootSecretKey: "hush-root",
		Usage: func(string) (int64, int, error) { r.measures++; return r.usedBytes, 0, nil },
	})
	r.want(err, nil)
	return r
}

func newRig(t testing.TB) *rig {
	r := emptyRig(t)
	r.want(r.Provision([]byte(sampleFile)), nil)
	return r
}

// otherNode opens the same store again.
func (r *rig) otherNode() *Registry {
	other, err := Open(r.cfg)
	r.want(err, nil)
	return other
}

func (r *rig) want(got, want error) {
	r.t.Helper()
	if !errors.Is(got, want) {
		r.t.Fatalf("got error %v, want %v", got, want)
	}
}

func (r *rig) lookup(accessKey, token string, want error) *Caller {
	r.t.Helper()
	c, err := r.Lookup([]byte(accessKey), []byte(token))
	r.want(err, want)
	return c
}

func (r *rig) session(accessKey, policy string, lifetime time.Duration) Session {
	r.t.Helper()
	s, err := r.AssumeRole(r.lookup(accessKey, "", nil), nil, []byte(policy), lifetime)
	r.want(err, nil)
	return s
}
