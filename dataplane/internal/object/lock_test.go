package object

import (
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
)

func newLockedRig(t *testing.T) *rig {
	r := newRig(t)
	r.b = must(r.CreateBucketAs("locked", "acme", "", "us-east-1", meta.Settings{ObjectLock: true, Versioning: meta.VersioningEnabled}))
	return r
}

func TestNoPathRemovesALockedVersion(t *testing.T) {
	r, key := newLockedRig(t), []byte("k")
	until := r.now().Add(time.Hour).UnixMilli()
	for _, c := range []struct {
		lock                  meta.Lock
		withBypass, afterward error
	}{
		{meta.Lock{Retention: meta.Retention{Mode: meta.Governance, UntilMillis: until}}, nil, nil},
		{meta.Lock{Retention: meta.Retention{Mode: meta.Compliance, UntilMillis: until}}, ErrLocked, nil},
		{meta.Lock{Hold: meta.HoldOn}, ErrLocked, ErrLocked},
	} {
		id := must(r.Put(r.b, key, &PutRequest{Body: bodyOf(key), Lock: c.lock})).Version
		r.want(r.remove("k", id), ErrLocked)
		r.want(r.ExpireVersion(must(r.refresh(r.b)), key, uint64(id), nil, true), ErrLocked)
		r.want(r.ExpireCurrent(must(r.refresh(r.b)), key, uint64(id), nil), nil)
		r.want(r.ExpireVersion(must(r.refresh(r.b)), key, uint64(id), nil, false), ErrLocked)
		r.want(r.SetVersioning(r.b, false), ErrInvalidBucketState)
		r.wantData("k", ReadRequest{VersionID: id.Append(nil)}, key)
		batch := []Deletion{{Key: key, VersionID: id.Append(nil), BypassGovernance: true}, {Key: key}}
		r.want(r.DeleteAll(r.b, batch), nil)
		r.want(batch[0].Err, c.withBypass)
		r.advance(time.Hour)
		r.want(r.remove("k", id), c.afterward)
		r.advance(-time.Hour)
	}
}

func TestAHoldThatLandsFirstStopsADelete(t *testing.T) {
	r := newLockedRig(t)
	peer, id := r.peer(), r.put("k", nil).Version
	r.rival(func() { must(peer.SetLegalHold(r.b, []byte("k"), nil, meta.HoldOn)) })
	r.want(r.remove("k", id), ErrLocked)
}

func TestRetentionOnlyGrowsUnlessBypassed(t *testing.T) {
	r := newLockedRig(t)
	r.put("k", nil)
	set := func(mode meta.LockMode, hours int, bypass bool) error {
		return failure(r.SetRetention(r.b, []byte("k"), nil, meta.Retention{Mode: mode, UntilMillis: r.now().Add(time.Duration(hours) * time.Hour).UnixMilli()}, bypass))
	}
	r.want(set(meta.Governance, -1, false), ErrInvalidArgument)
	r.want(set(meta.Governance, 3, false), nil)
	r.want(set(meta.Governance, 2, false), ErrLocked)
	r.want(set(meta.Compliance, 4, false), ErrLocked)
	r.want(set(meta.Compliance, 2, true), nil)
	r.want(set(meta.Compliance, 1, true), ErrLocked)
	r.want(set(meta.Governance, 5, true), ErrLocked)
	r.want(failure(r.SetRetention(r.b, []byte("k"), nil, meta.Retention{}, true)), ErrLocked)
	r.want(set(meta.Compliance, 3, false), nil)
}

func TestCompliantBucketKeepsObjectsForItsPeriod(t *testing.T) {
	r, key := newRig(t), []byte("k")
	r.b = must(r.CreateBucketAs("compliant", "acme", "", "us-east-1", meta.Settings{Compliant: true, RetentionMinutes: 10}))
	r.put("k", key)
	wantKept := func() {
		t.Helper()
		r.want(failure(r.putIf("k", "other", Match{})), ErrComplianceConflict)
		r.want(r.Delete(r.b, key, Match{}), ErrComplianceConflict)
		r.want(r.remove("k", meta.NullVersion), ErrComplianceConflict)
		r.want(r.ExpireCurrent(must(r.refresh(r.b)), key, r.wantData("k", ReadRequest{}, key).Sequence, nil), ErrLocked)
	}
	r.advance(10*time.Minute - time.Millisecond)
	wantKept()
	r.want(r.SetVersioning(r.b, true), ErrComplianceConflict)
	r.want(r.SetCompliance(r.b, 9, false, false), ErrInvalidRequest)
	r.advance(time.Millisecond)
	r.want(r.SetCompliance(r.b, 10, true, false), nil)
	wantKept() // r.b is from before the hold, so only the commit can tell.
	r.want(r.SetCompliance(r.b, 10, false, false), nil)
	r.want(r.Delete(r.b, key, Match{}), nil)
	r.wantAbsent("k")
}
