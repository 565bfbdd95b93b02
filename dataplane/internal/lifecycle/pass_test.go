package lifecycle_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

const (
	afterDay    = "<Expiration><Days>1</Days></Expiration>"
	loneMarkers = "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>"
)

func noncurrent(days, kept int) string {
	return fmt.Sprintf("<NoncurrentVersionExpiration><NoncurrentDays>%d</NoncurrentDays><NewerNoncurrentVersions>%d</NewerNoncurrentVersions></NoncurrentVersionExpiration>", days, kept)
}

func versioned() meta.Settings { return meta.Settings{Versioning: meta.VersioningEnabled} }

func TestMatchingObjectsGoAtMidnightAndNoSooner(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.setRules("<Prefix>a/</Prefix>"+afterDay,
		"<Filter><And><Prefix>b</Prefix><Tag><Key>k</Key><Value>v</Value></Tag></And></Filter>"+afterDay,
		"<Filter><And><Prefix>b2</Prefix><ObjectSizeGreaterThan>1</ObjectSizeGreaterThan></And></Filter><Expiration><Date>2030-01-04</Date></Expiration>")
	r.put("a", "1")
	r.put("a/x", "1")
	r.put("b1", "1", func(p *object.PutRequest) { p.Attributes.Tags = p.Attributes.Tags.Add([]byte("k"), []byte("v")) })
	r.put("b2", "1")
	r.put("b22", "11")
	r.after(36*time.Hour-time.Millisecond, "a:1 a/x:1 b1:1 b2:1 b22:11")
	r.after(time.Millisecond, "a:1 b2:1 b22:11")
	r.after(day, "a:1 b2:1")
	if usage, err := r.Objects.Usage(r.bucket()); err != nil || usage.Objects != 2 || usage.DataBytes != 2 {
		t.Errorf("usage is %+v, error %v", usage, err)
	}
}

func TestAVersionedObjectIsHiddenThenRemoved(t *testing.T) {
	r := newRig(t, versioned())
	r.setRules(afterDay + noncurrent(3, 0))
	r.put("k", "1")
	r.after(10*day, "k:- k:1")
	r.after(3*day, "k:- k:1")
	r.after(day, "")
}

func TestNoncurrentDaysCountFromTheReplacement(t *testing.T) {
	r := newRig(t, versioned())
	r.setRules(noncurrent(1, 0))
	r.put("k", "1")
	r.after(10*day, "k:1")
	r.put("k", "2")
	r.after(day, "k:2 k:1")
	r.put("k", "3")
	r.after(day, "k:3 k:2")
	r.after(day, "k:3")
}

func TestNewerVersionsAreKeptAcrossPages(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.put("k", "null")
	r.settle(func(s *meta.Settings) { s.Versioning = meta.VersioningEnabled })
	for i := range 510 { // The null version then ends a page.
		r.put("k", fmt.Sprint(i))
	}
	r.put("k", "last")
	for _, label := range []string{"1", "2", "3", "4"} {
		r.put("l", label)
	}
	r.setRules(noncurrent(1, 2))
	r.after(2*day, "k:last k:509 k:508 l:4 l:3 l:2")
}

func TestOnlyMarkersThatHideNothingAreRemoved(t *testing.T) {
	r := newRig(t, versioned())
	var want []string
	r.put("a", "1")
	for i := range 130 { // One of these markers ends a page.
		key := fmt.Sprintf("k%03d", i)
		r.put(key, "1")
		r.delete(key)
		want = append(want, key+":-", key+":1")
	}
	r.delete("k")
	r.delete("z")
	r.put("a", "2")
	r.setRules(loneMarkers)
	r.after(0, "a:2 a:1 "+strings.Join(want, " "))
}

func TestExpiryWhileSuspendedReplacesTheNullVersion(t *testing.T) {
	r := newRig(t, versioned())
	r.put("a", "1")
	r.put("b", "1")
	r.settle(func(s *meta.Settings) { s.Versioning = meta.VersioningSuspended })
	r.put("b", "null")
	r.put("c", "null")
	r.setRules(afterDay)
	r.after(2*day, "a:- a:1 b:- b:1 c:-")
	r.after(2*day, "a:- a:1 b:- b:1")
}

func TestLockedVersionsOutliveTheirRule(t *testing.T) {
	r := newRig(t, meta.Settings{Versioning: meta.VersioningEnabled, ObjectLock: true})
	r.put("free", "1")
	for key, mode := range map[string]meta.LockMode{"compliance": meta.Compliance, "governance": meta.Governance} {
		r.settle(func(s *meta.Settings) { s.DefaultMode, s.DefaultDays = mode, 10 })
		r.put(key, "1")
	}
	r.setRules(afterDay + noncurrent(1, 0))
	r.after(2*day, "compliance:- compliance:1 free:- free:1 governance:- governance:1")
	r.after(7*day, "compliance:- compliance:1 governance:- governance:1")
	r.after(2*day, "")
}

func TestAutoDeleteWaitsForRetentionAndLegalHold(t *testing.T) {
	r := newRig(t, meta.Settings{Compliant: true, RetentionMinutes: 60})
	r.put("old", "1")
	r.after(day, "old:1")
	r.settle(func(s *meta.Settings) { s.AutoDelete, s.LegalHold = true, true })
	r.after(day, "old:1")
	r.put("new", "1")
	r.settle(func(s *meta.Settings) { s.LegalHold = false })
	r.after(59*time.Minute, "new:1")
	r.after(2*time.Minute, "")
}

func TestUploadsEndByRuleOrAfterFifteenDays(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.setRules("<Prefix>tmp/</Prefix><AbortIncompleteMultipartUpload><DaysAfterInitiation>2</DaysAfterInitiation></AbortIncompleteMultipartUpload>")
	r.put("tmp/object", "1")
	for _, key := range append(slices.Repeat([]string{"tmp/a"}, 300), "other") {
		_, err := r.Objects.CreateUpload(r.bucket(), []byte(key), &object.UploadRequest{})
		r.check(err)
	}
	for _, step := range []struct{ days, left int }{{2, 301}, {1, 1}, {11, 1}, {2, 0}} {
		r.after(time.Duration(step.days)*day, "tmp/object:1")
		if left := len(r.uploads()); left != step.left {
			t.Fatalf("at %v there are %d uploads, want %d", r.now(), left, step.left)
		}
	}
}

func TestARemovedRuleStopsAPassThatHasBegun(t *testing.T) {
	r := newRig(t, meta.Settings{})
	for i := range 300 {
		r.put(fmt.Sprint(i), "1")
	}
	r.setRules(afterDay)
	r.advance(2 * day)
	left := 300
	r.check(lifecycle.NewExpirer(r.Objects, r.now).Pass(t.Context(), func(work func() error) error {
		if now := len(r.versions()); left == 300 && now < left {
			left = now
			r.check(r.Objects.SetDocument(r.bucket(), meta.LifecycleDocument, nil))
		}
		return work()
	}))
	if now := len(r.versions()); left == 0 || left == 300 || now != left {
		t.Errorf("%d objects were left when the rule was removed, and %d in the end", left, now)
	}
}

func TestARuleRemovedWithinAPageRemovesNothing(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.setRules(afterDay)
	r.put("k", "old")
	r.advance(2 * day)
	r.passInterrupted(func() { r.check(r.Objects.SetDocument(r.bucket(), meta.LifecycleDocument, nil)) })
	r.after(0, "k:old")
}

func TestAnObjectWrittenAfterTheVerdictStays(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.setRules(afterDay)
	r.put("k", "old")
	r.advance(2 * day)
	// The engine next reads its clock between the listing and the removal.
	overwrite := func() { r.put("k", "new") }
	r.passInterrupted(func() { r.interruption.Store(&overwrite) })
	if r.interruption.Load() != nil {
		t.Fatal("the pass tried no removal")
	}
	r.after(0, "k:new")
}

func TestPassesAreAnHourApart(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.setRules("<Expiration><Date>2020-01-01</Date></Expiration>")
	e := lifecycle.NewExpirer(r.Objects, r.now)
	for _, step := range []struct{ minutes, left int }{{0, 0}, {59, 1}, {1, 0}} {
		r.put("k", "1")
		r.advance(time.Duration(step.minutes) * time.Minute)
		r.check(e.Step(t.Context(), unpaced))
		if left := len(r.versions()); left != step.left {
			t.Fatalf("at %v there are %d objects, want %d", r.now(), left, step.left)
		}
	}
}

func TestTheEngineExpiresByItself(t *testing.T) {
	r := openRig(t, meta.Settings{}, true)
	r.setRules(afterDay)
	r.put("k", "1")
	_, err := r.Objects.CreateUpload(r.bucket(), []byte("k"), &object.UploadRequest{})
	r.check(err)
	r.advance(16 * day)
	deadline := time.After(time.Minute)
	for tick := time.Tick(time.Millisecond); len(r.versions())+len(r.uploads()) > 0; {
		select {
		case <-tick:
		case <-deadline:
			t.Fatalf("still there: %v and uploads %v", r.versions(), r.uploads())
		}
	}
}
