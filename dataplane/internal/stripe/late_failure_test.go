package stripe_test

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// interlude is an empty reader that acts when it is reached.
type interlude func()

func (act interlude) Read([]byte) (int, error) {
	act()
	return 0, io.EOF
}

// writeAndLose writes two extents, and between them fails drives that have synced
// the first. Enough others remain for the second.
func writeAndLose(t *testing.T, lost int) (*stripetest.Rig, *stripe.Written, error) {
	t.Helper()
	r := stripetest.OpenWith(t, stripetest.Profile(), erasure.Scheme{Data: 4, Parity: 2}, 8)
	lose := interlude(func() {
		var synced []int
		for ; len(synced) < 6; runtime.Gosched() {
			synced = nil
			for i, d := range r.Drives.Drives() {
				if r.Disk.Counters(d.Dir()+"/segments/").Syncs > 0 {
					synced = append(synced, i)
				}
			}
		}
		for _, i := range synced[:lost] {
			r.Drives.Drives()[i].Fail(errors.New("dead"))
		}
	})
	extent := content(1, 1<<20)
	w, err := r.Write(io.MultiReader(bytes.NewReader(extent), lose, bytes.NewReader(extent)), 2<<20, stripe.WriteOptions{})
	return r, w, err
}

func TestShardsOnDrivesThatFailLaterInAnUploadDoNotCount(t *testing.T) {
	if _, _, err := writeAndLose(t, 2); !errors.Is(err, stripe.ErrUnavailable) {
		t.Errorf("a write that could not survive another failure ended with %v", err)
	}
	r, w, err := writeAndLose(t, 1)
	if err != nil {
		t.Fatal(err)
	}
	err = meta.Update(r.Meta, func(tx *meta.Txn) error { w.Stage(tx); return nil })
	if w.Release(); err != nil || r.DegradedWrites() != 1 {
		t.Errorf("%d extents are counted as degraded, and the commit ended with %v", r.DegradedWrites(), err)
	}
}
