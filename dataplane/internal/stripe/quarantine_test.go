package stripe_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

func sweep(t *testing.T, r *stripetest.Rig) (quarantined int) {
	t.Helper()
	_, err := r.Reclaim(atOnce)
	check(t, err)
	for range 3 {
		_, err = r.Sweep(atOnce)
		check(t, err)
	}
	quarantined, _ = r.History.Quarantined()
	return quarantined
}

func TestTheDataOfALostCommitIsKeptForADay(t *testing.T) {
	for name, lost := range map[string][]byte{"small": content(2, 9000), "large": content(2, 300_000), "zeros": make([]byte, 300_000)} {
		t.Run(name, func(t *testing.T) {
			r := stripetest.Open(t)
			var named []meta.ExtentRef
			if name != "zeros" {
				named = put(t, r, content(1, len(lost)))
			}
			w, err := r.Write(bytes.NewReader(lost), int64(len(lost)), stripe.WriteOptions{})
			check(t, err)
			reboot(t, r)
			sweep(t, r)
			drop(t, r, named)
			sweep(t, r)
			r.Skew = history.QuarantineTime - time.Minute
			r.Disk = r.Disk.Kill() // A power cut could bring removed segments back.
			r.Start(t, stripetest.Profile(), erasure.Scheme{})
			if sweep(t, r) == 0 {
				t.Fatal("nothing is in quarantine")
			}

			check(t, meta.Update(r.Meta, func(tx *meta.Txn) error { w.Stage(tx); return nil }))
			wantBytes(t, r, w.Refs, lost)
			drop(t, r, w.Refs)
			r.Skew += 2 * time.Minute
			if left := sweep(t, r); left > 0 || usedBytes(t, r) > 6*16<<10 {
				t.Errorf("after the day, %d segments are in quarantine and %d bytes in use", left, usedBytes(t, r))
			}
		})
	}
}

func TestWhatACommitFreedAndWhatWasNeverWrittenSkipTheQuarantine(t *testing.T) {
	r := stripetest.Open(t)
	var stored [][]meta.ExtentRef
	for i := range 20 {
		stored = append(stored, put(t, r, content(i, 8192)), put(t, r, content(i, 100_000)))
	}
	reboot(t, r)
	if quarantined := sweep(t, r); quarantined > 0 {
		t.Errorf("%d segments are in quarantine for their unused ends", quarantined)
	}
	for _, refs := range stored {
		drop(t, r, refs)
	}
	if quarantined := sweep(t, r); quarantined > 0 || usedBytes(t, r) > 6*16<<10 {
		t.Errorf("%d segments are in quarantine, and %d bytes in use", quarantined, usedBytes(t, r))
	}
}

func TestAFullDriveEmptiesItsQuarantine(t *testing.T) {
	r := stripetest.Open(t)
	_, err := r.Write(bytes.NewReader(content(1, 300_000)), 300_000, stripe.WriteOptions{})
	check(t, err)
	reboot(t, r)
	before := sweep(t, r)
	r.Disk.Drive(r.Dirs[0]).Fill()
	r.Drives.Probe()
	check(t, r.History.Tend())
	if due := r.History.SegmentsDue(); !due || sweep(t, r) != before-1 {
		t.Errorf("due %v; of %d segments, %d are left", due, before, sweep(t, r))
	}
}
