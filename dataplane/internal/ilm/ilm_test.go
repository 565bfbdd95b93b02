package ilm_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/meta"
)

const (
	onFlash  = `1+1 in pool "flash"`
	direct   = "2+1 on any drives"
	deleting = `place = [{ scheme = "default" }, { from = "1d", delete = true }]`
)

func TestAnObjectFollowsItsTimelineUnchanged(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.activate(`place = [{ copies = 2, pool = "flash" }, { from = "90s", scheme = "3+1", pool = "disk" }, { from = "1d", cloud = "near" }, { from = "2d", cloud = "far" }, { from = "3d", delete = true }]`)
	r.after(0)
	written := r.put("k", object.PutRequest{Encrypt: object.Encrypt{Managed: true}})
	r.wantAt("k", onFlash)
	reading := r.open("k")
	r.after(90 * time.Second)
	r.wantAt("k", `3+1 in pool "disk"`)
	r.after(day)
	r.wantAt("k", `cloud pool "near"`)
	r.after(day)
	r.wantAt("k", `cloud pool "far"`)
	moved := r.open("k")
	if written.InCloud = true; moved.Summary != written.Summary {
		t.Errorf("moves made %+v of %+v", moved.Summary, written.Summary)
	}
	r.check(moved.Close())
	r.after(day)
	r.wantVersions("")
	_, err := r.Stripes.Reclaim(atOnce)
	r.check(err)
	r.wantBytes(reading, dataOf("k"))
	if left := r.near.Len() + r.far.Len(); left > 0 {
		t.Errorf("%d cloud objects are left", left)
	}
}

func TestIngestBehavioursWithADriveOfThePoolOut(t *testing.T) {
	r := newRig(t, meta.Settings{})
	const place = "\nplace = [{ copies = 2, pool = 'flash' }]\n"
	r.activate("prefix = 'strict'\ningest = 'strict'" + place + "[[rule]]\nprefix = 'dual'\ningest = 'dual-commit'" + place + "[[rule]]" + place)
	r.after(0)
	r.put("dual", object.PutRequest{})
	r.put("dual-reduced", object.PutRequest{Body: object.Body{Reduced: true}})
	r.put("strict", object.PutRequest{Body: object.Body{Reduced: true}})
	r.wantAt("dual", "1+1 on any drives")
	r.wantAt("dual-reduced", "1+0 on any drives")
	r.after(0)
	for _, key := range []string{"dual", "dual-reduced", "strict"} {
		r.wantAt(key, onFlash)
	}
	flash, _ := r.Drives.Pool("flash")
	r.check(r.Drives.SetDraining(flash[0].ID(), true))
	if _, err := r.tryPut("strict-2", object.PutRequest{}); !errors.Is(err, stripe.ErrUnavailable) {
		t.Errorf("a strict upload gave %v", err)
	}
	r.put("balanced", object.PutRequest{})
	if r.ILM.Step(t.Context(), atOnce) == nil {
		t.Error("a move to too few drives succeeded")
	}
	r.wantAt("balanced", "1+1 on any drives")
	r.check(r.Drives.SetDraining(flash[0].ID(), false))
	r.after(time.Second)
	r.wantAt("balanced", onFlash)
}

func TestChangedTagsMoveAnObjectAtOnce(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.activate("tags = { cold = true }\nplace = [{ cloud = 'near' }]")
	r.put("k", object.PutRequest{})
	r.after(0)
	for _, step := range []struct {
		tags  meta.Pairs
		place string
	}{{pair("cold", "yes"), `cloud pool "near"`}, {nil, direct}} {
		_, err := r.Objects.SetTags(r.bucket(), []byte("k"), nil, step.tags)
		r.check(err)
		r.after(0)
		r.wantAt("k", step.place)
	}
}

func TestALargeObjectMovesInSeveralCommits(t *testing.T) {
	r := newRig(t, meta.Settings{})
	data := bytes.Repeat([]byte("0123456789abcde"), 1200<<10)
	r.put("k", object.PutRequest{Body: object.Body{Reader: bytes.NewReader(data), SizeBytes: int64(len(data))}})
	r.activate("place = [{ cloud = 'near' }]")
	r.after(0)
	if r.near.Len() <= 64 {
		t.Errorf("%d extents fit one commit", r.near.Len())
	}
	r.wantPlace("k", `cloud pool "near"`)
	r.wantBytes(r.open("k"), data)
}

func TestNothingIsDeletedAfterWhatWasJudgedHasChanged(t *testing.T) {
	key := []byte("k")
	for name, rival := range map[string]func(*rig){
		"policy":  func(r *rig) { r.check(r.ILM.Activate(nil, nil, false)) },
		"version": func(r *rig) { r.put("k", object.PutRequest{}) },
		"tags": func(r *rig) {
			_, err := r.Objects.SetTags(r.bucket(), key, nil, pair("keep", "yes"))
			r.check(err)
		},
		"bucket's tag": func(r *rig) { r.check(r.Objects.SetBucketTags(r.bucket(), pair(rules.BucketTag, "other"))) },
		"last access": func(r *rig) {
			o := r.open("k")
			r.Objects.NoteAccess(r.bucket(), key, o)
			r.check(o.Close())
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, meta.Settings{})
			r.put("k", object.PutRequest{})
			r.activate("tags = { keep = false }\nage_from = 'last-access'\n" + deleting)
			r.nanos.Add(int64(2 * day))
			var once sync.Once
			r.check(r.ILM.Step(t.Context(), func(work func() error) error { // The first turn judges the page.
				defer once.Do(func() { rival(r) })
				return work()
			}))
			r.after(0)
			r.wantVersions("k")
		})
	}
}

func TestAnUploadDuringAMoveWins(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.put("k", object.PutRequest{})
	r.activate("size = '> 1KB'\nplace = [{ cloud = 'near' }]")
	var once sync.Once
	r.near.SetFaults(stripetest.CloudFaults{Before: func(string) {
		once.Do(func() {
			r.put("k", object.PutRequest{Body: object.Body{Reader: strings.NewReader("new"), SizeBytes: 3}})
		})
	}})
	r.after(0)
	r.wantBytes(r.open("k"), []byte("new"))
}

func TestVersionsGoByWayOfAMarkerUnlessLocked(t *testing.T) {
	r := newRig(t, meta.Settings{Versioning: meta.VersioningEnabled, ObjectLock: true})
	r.put("free", object.PutRequest{})
	r.put("held", object.PutRequest{Lock: meta.Lock{Hold: meta.HoldOn}})
	r.put("kept", object.PutRequest{Lock: meta.Lock{Retention: meta.Retention{Mode: meta.Governance, UntilMillis: r.now().Add(10 * day).UnixMilli()}}})
	r.activate("noncurrent = true\nplace = [{ cloud = 'near' }, { from = '2d', delete = true }]\n[[rule]]\n" + deleting)
	r.after(day + time.Second)
	r.wantVersions("free! free held kept")
	if r.near.Len() != 1 {
		t.Error("the noncurrent version did not move")
	}
	r.after(3 * day)
	r.after(time.Hour)
	r.wantVersions("held kept")
	r.after(10 * day)
	r.wantVersions("held kept! kept")
}

func TestLegacyComplianceAndLifecycleOverrideDeletion(t *testing.T) {
	r := newRig(t, meta.Settings{Compliant: true, RetentionMinutes: 5 * 24 * 60})
	r.put("logs/k", object.PutRequest{})
	r.put("other", object.PutRequest{})
	r.check(r.Objects.SetDocument(r.bucket(), meta.LifecycleDocument, []byte(
		`<LifecycleConfiguration minimumSize="varies_by_storage_class"><Rule><ID>a</ID><Status>Enabled</Status><Filter><Prefix>logs/</Prefix></Filter><Expiration><Days>900</Days></Expiration></Rule></LifecycleConfiguration>`)))
	r.activate(`place = [{ copies = 2, pool = "flash" }, { from = "1d", delete = true }]`)
	r.after(2 * day)
	r.wantAt("other", onFlash)
	r.after(5 * day)
	r.wantVersions("logs/k")
}

func TestAStoredPolicyThatDoesNotParseDeletesAndMovesNothing(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.activate(`place = [{ cloud = "near" }, { from = "1d", delete = true }]`)
	r.put("k", object.PutRequest{})
	r.after(0)
	r.check(meta.Update(r.Meta, func(tx *meta.Txn) error {
		stored, err := tx.Get(meta.NodeKey("ilm"))
		var record map[string]any
		r.check(errors.Join(err, json.Unmarshal(stored, &record)))
		if bytes.Contains(stored, []byte("hunter2")) {
			t.Error("a pool's secret is stored in the clear")
		}
		record["policy"] = []byte("from a later release")
		stored, err = json.Marshal(record)
		tx.Put(meta.NodeKey("ilm"), stored)
		tx.Put(meta.NodeKey("ilm-revision"), []byte("99"))
		return err
	}))
	r.after(2 * day)
	if r.wantBytes(r.open("k"), dataOf("k")); r.ILM.Active().Fault == "" {
		t.Error("no fault is reported")
	}
	r.check(r.ILM.Activate(nil, nil, false))
	r.after(0)
	r.wantAt("k", direct)
}

func TestAPoolThatHangsHoldsUpNothingElse(t *testing.T) {
	r := newRig(t, meta.Settings{})
	for i := range 20 {
		r.put(fmt.Sprint("a", i), object.PutRequest{})
	}
	r.put("near", object.PutRequest{})
	r.put("z", object.PutRequest{})
	r.activate("prefix = 'a'\nplace = [{ cloud = 'far' }]\n[[rule]]\nprefix = 'near'\nplace = [{ cloud = 'near' }]\n[[rule]]\nplace = [{ copies = 2, pool = 'flash' }]")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	r.far.SetFaults(stripetest.CloudFaults{Before: func(string) { <-ctx.Done() }})
	var running sync.WaitGroup
	running.Go(func() { r.ILM.Run(ctx, r.Upkeep.Pace) })
	for poll := time.Tick(time.Millisecond); ctx.Err() == nil; <-poll {
		if passes := r.ILM.Passes(); passes[0].Moved+passes[2].Moved == 2 {
			cancel()
		}
	}
	cancel()
	running.Wait()
	r.wantAt("near", `cloud pool "near"`)
	r.wantAt("z", onFlash)
}

func TestAPassThatWasCutShortResumes(t *testing.T) {
	r := newRig(t, meta.Settings{})
	for i := range 300 {
		r.put(fmt.Sprintf("%03d", i), object.PutRequest{Body: object.Body{Reader: strings.NewReader("")}})
	}
	r.put("last", object.PutRequest{})
	r.activate("prefix = 'last'\n" + deleting)
	r.nanos.Add(int64(2 * day))
	for _, turns := range []int{1, 2} { // A page, then a page and a deletion.
		ctx, cancel := context.WithCancel(t.Context())
		r.ILM.StartPass()
		_ = r.ILM.Step(ctx, func(work func() error) error {
			if turns--; turns < 0 {
				cancel()
				return ctx.Err()
			}
			return work()
		})
		cancel()
	}
	if deleted := r.ILM.Passes()[0].Deleted; deleted != 1 {
		t.Errorf("%d objects were deleted, want the last", deleted)
	}
}

func TestAPoolInUseStaysWhereItIs(t *testing.T) {
	r := newRig(t, meta.Settings{})
	refused := func(what string, err error) {
		if _, ok := errors.AsType[ilm.Refusal](err); !ok {
			t.Errorf("%s gave %v", what, err)
		}
	}
	r.activate("place = [{ cloud = 'near' }]")
	refused("deleting a named pool", r.ILM.DeleteCloudPool("near"))
	r.put("k", object.PutRequest{})
	r.after(0)
	refused("pointing a pool elsewhere", r.ILM.SetCloudPool(t.Context(), "near", remote.PoolConfig{Bucket: "far"}, true))
	r.check(r.ILM.SetCloudPool(t.Context(), "near", remote.PoolConfig{Bucket: "near"}, true))
	r.check(r.ILM.Activate(nil, nil, false))
	refused("deleting a pool with data", r.ILM.DeleteCloudPool("near"))
	r.after(0)
	_, err := r.Stripes.Reclaim(atOnce)
	r.check(errors.Join(err, r.ILM.DeleteCloudPool("near")))
	refused("naming a deleted pool", r.ILM.Activate([]byte("[[rule]]\nplace = [{ cloud = 'near' }]"), nil, false))
	refused("deletion without consent", r.ILM.Activate([]byte("[[rule]]\n"+deleting), nil, false))
	r.wantAt("k", direct)
}
