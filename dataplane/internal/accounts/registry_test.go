package accounts

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/internal/allocations"
	"github.com/penstock/penstock/meta"
)

func TestTheRootNeedsNoRecordAndNoWrite(t *testing.T) {
	r := emptyRig(t)
	r.store.commitErr = meta.ErrFull
	r.Registry = r.otherNode()
	c := r.lookup("OPERATOR", "", nil)
	if !c.Root || c.Tenant != "default" || c.Secret != "hush-root" || c.AccountID != r.AccountID("default") || checkAccountID(c.AccountID) != nil {
		t.Errorf("got %+v", c)
	}
	r.want(r.CheckQuota("default", math.MaxInt64), nil)
	r.lookup("", "", ErrUnknownKey)
}

func TestAKeyYieldsItsUserUntilItExpires(t *testing.T) {
	r := newRig(t)
	c := r.lookup("BOB2", "", nil)
	if c.Tenant != "acme" || c.User != "bob" || c.Root || c.Secret != "hush-bob2" || len(c.Policies) != 1 || c.Groups[0] != "readers" || c.AccountID != r.AccountID("acme") {
		t.Errorf("got %+v", c)
	}
	if c := r.lookup("ZETA", "", nil); !c.Root || c.AccountID != "01234567890123456789" {
		t.Errorf("got %+v", c)
	}
	r.now = r.now.Add(time.Hour)
	r.lookup("BOB2", "", ErrUnknownKey)
	r.lookup("BOB1", "", nil)
	r.want(r.SetExpiry("acme", "BOB2", time.Time{}), nil)
	r.lookup("BOB2", "", nil)
}

func TestCachedAnswersAllocateNothing(t *testing.T) {
	r := newRig(t)
	s := r.session("BOB1", readPolicy, time.Hour)
	for _, pair := range [][2]string{{"OPERATOR"}, {"BOB1"}, {s.AccessKey, s.Token}} {
		key, token := []byte(pair[0]), []byte(pair[1])
		if n := allocations.PerRun(10, func() {
			c, err := r.Lookup(key, token)
			if err != nil || r.AccountID(c.Tenant) == "" || r.CheckQuota(c.Tenant, 0) != nil {
				t.Fatal("refused", err)
			}
		}); n != 0 {
			t.Errorf("%s: %v allocations", key, n)
		}
	}
}

func TestACacheStaysWithinItsBound(t *testing.T) {
	var c cache[int]
	for i := range 2 * maxCached {
		c.keep(fmt.Sprint(i), &i)
	}
	if len(c.values) != maxCached {
		t.Errorf("%d values", len(c.values))
	}
}

func TestAnotherNodesChangeAppliesWithinASecond(t *testing.T) {
	r := newRig(t)
	r.lookup("BOB1", "", nil)
	r.want(r.otherNode().DeleteKey("acme", "BOB1"), nil)
	r.want(r.otherNode().CreateRegion("ap-1"), nil)
	r.now = r.now.Add(time.Second)
	r.lookup("BOB1", "", ErrUnknownKey)
	if !r.HasRegion("ap-1") || !r.HasRegion("us-east-1") || r.HasRegion("ap-2") {
		t.Error("wrong regions")
	}
}

func TestACacheThatCannotBeCheckedAdmitsOnlyTheRoot(t *testing.T) {
	r := newRig(t)
	r.lookup("BOB1", "", nil)
	r.store.readErr, r.now = meta.ErrUnavailable, r.now.Add(time.Second)
	r.lookup("BOB1", "", meta.ErrUnavailable)
	r.lookup("OPERATOR", "", nil)
}

func TestRecordsOfANewerVersionAreRefused(t *testing.T) {
	r := newRig(t)
	r.want(r.store.Commit(&meta.Batch{Writes: []meta.Write{{Key: catalogKey(), Value: []byte("\x02{}")}}}), nil)
	_, err := Open(r.cfg)
	r.want(err, meta.ErrNewerFormat)
}

func TestATenantGoesOnlyWithoutBucketsAndReturnsAsAStranger(t *testing.T) {
	r := newRig(t)
	id := r.AccountID("acme")
	count := meta.Write{Key: meta.OwnedCountKey("acme"), Value: meta.AppendCount(nil, 1)}
	r.want(r.store.Commit(&meta.Batch{Writes: []meta.Write{count}}), nil)
	r.want(r.DeleteTenant("acme"), ErrConflict)
	count.Delete = true
	r.want(r.store.Commit(&meta.Batch{Writes: []meta.Write{count}}), nil)
	r.want(r.DeleteTenant("acme"), nil)
	again, err := r.CreateTenant("acme", TenantSettings{})
	r.want(err, nil)
	r.lookup("ACME", "", ErrUnknownKey)
	if again.AccountID == id || again.AccountID != r.AccountID("acme") || checkAccountID(again.AccountID) != nil {
		t.Errorf("account ID %s after %s", again.AccountID, id)
	}
}

func TestRefusedChangesWriteNothing(t *testing.T) {
	r := newRig(t)
	r.store.commitErr = meta.ErrFull
	r.want(r.DeleteTenant("default"), ErrConflict)
	r.want(r.DeleteTenant("none"), ErrNotFound)
	r.want(r.SetQuota("acme", -1), ErrInvalid)
	r.want(r.CreateUser("acme", "root", nil), ErrConflict)
	r.want(r.CreateUser("acme", "a/b", nil), ErrInvalid)
	r.want(r.CreateUser("zeta", "eve", []string{"readers"}), ErrNotFound)
	r.want(r.SetGroups("acme", "root", []string{"readers"}), ErrInvalid)
	r.want(r.DeleteUser("acme", "root"), ErrConflict)
	r.want(r.CreateGroup("acme", "readers", nil, nil), ErrConflict)
	r.want(r.UpdateGroup("acme", "readers", []byte(`{"Statement":7}`), nil), ErrInvalid)
	r.want(r.SetExpiry("acme", "BOB1", r.now), ErrInvalid)
	r.want(r.DeleteKey("zeta", "BOB1"), ErrNotFound)
	r.want(r.CreateRegion("us-east-1"), ErrConflict)
	r.want(r.DeleteRegion("us-east-1"), ErrConflict)
}

func TestAGroupMadeAgainHasNoUsers(t *testing.T) {
	r := newRig(t)
	r.want(r.DeleteGroup("acme", "readers"), nil)
	r.want(r.CreateGroup("acme", "readers", []byte(readPolicy), nil), nil)
	if c := r.lookup("BOB1", "", nil); len(c.Groups)+len(c.Policies) != 0 {
		t.Errorf("got %+v", c)
	}
}

func TestAQuotaIsExactForOneUploadAtATime(t *testing.T) {
	r := newRig(t)
	r.want(r.CheckQuota("zeta", math.MaxInt64), nil)
	for range 10 {
		r.want(r.CheckQuota("acme", 10), nil)
		r.usedBytes += 10
	}
	if r.measures != 1 {
		t.Errorf("%d measures below the quota", r.measures)
	}
	r.want(r.CheckQuota("acme", 1), ErrQuotaExceeded)
	r.want(r.CheckQuota("acme", math.MaxInt64), ErrQuotaExceeded)
	r.usedBytes--
	r.want(r.CheckQuota("acme", 1), nil)
}

func TestASessionNeedsItsOwnTokenAndEnds(t *testing.T) {
	r := newRig(t)
	s, other := r.session("BOB1", readPolicy, time.Hour), r.session("BOB2", "", MaxLifetime)
	r.Registry = r.otherNode()
	c := r.lookup(s.AccessKey, s.Token, nil)
	if !c.Temporary || c.Session == nil || c.User != "bob" || c.Secret != s.SecretKey || len(c.Policies) != 1 || !other.Expires.Equal(s.Expires) {
		t.Errorf("got %+v, and a session that outlives its key until %v", c, other.Expires)
	}
	_, err := r.AssumeRole(c, nil, nil, time.Hour)
	r.want(err, ErrTemporary)
	r.lookup(s.AccessKey, "", ErrUnknownKey)
	for _, token := range []string{other.Token, s.Token[:len(s.Token)-4], "AAAA" + s.Token, "!", strings.Repeat("A", 1<<20)} {
		r.lookup(s.AccessKey, token, ErrInvalidToken)
	}
	r.lookup("OPERATOR", s.Token, ErrInvalidToken)
	r.now = r.now.Add(time.Hour)
	r.lookup(s.AccessKey, s.Token, ErrExpiredToken)
	r.lookup(other.AccessKey, other.Token, ErrExpiredToken)
}

func TestASessionKeepsToItsLimits(t *testing.T) {
	r := newRig(t)
	longest := readPolicy + strings.Repeat(" ", MaxSessionPolicyBytes-len(readPolicy))
	s := r.session("BOB1", longest, MinLifetime)
	r.lookup(s.AccessKey, s.Token, nil)
	for policy, lifetime := range map[string]time.Duration{"": MaxLifetime + 1, readPolicy: MinLifetime - 1, "{": time.Hour, longest + " ": time.Hour} {
		_, err := r.AssumeRole(r.root, nil, []byte(policy), lifetime)
		r.want(err, ErrInvalid)
	}
}

func TestASessionDiesWithItsKeyAndDoesNotReturnWithIt(t *testing.T) {
	for name, end := range map[string]func(*rig) error{
		"key":    func(r *rig) error { return r.DeleteKey("acme", "BOB1") },
		"user":   func(r *rig) error { return r.DeleteUser("acme", "bob") },
		"tenant": func(r *rig) error { return r.DeleteTenant("acme") },
		"secret": func(r *rig) error { return r.Provision([]byte(strings.Replace(sampleFile, "hush-bob1", "new", 1))) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			s := r.session("BOB1", "", time.Hour)
			r.lookup(s.AccessKey, s.Token, nil)
			r.want(end(r), nil)
			r.lookup(s.AccessKey, s.Token, ErrInvalidToken)
			r.want(r.Provision([]byte(sampleFile)), nil)
			r.lookup(s.AccessKey, s.Token, ErrInvalidToken)
		})
	}
}

func TestTheRootsSessionsEndWithItsSecret(t *testing.T) {
	r := newRig(t)
	s := r.session("OPERATOR", "", time.Hour)
	r.lookup(s.AccessKey, s.Token, nil)
	r.cfg.RootSecretKey = "new"
	r.Registry = r.otherNode()
	r.lookup(s.AccessKey, s.Token, ErrInvalidToken)
}
