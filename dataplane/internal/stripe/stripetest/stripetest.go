// Package stripetest opens real stripe stores on a simulated disk.
package stripetest

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

// Rig is a store and what it stands on. The metadata has a disk of its own,
// which faults on Disk do not reach.
type Rig struct {
	*stripe.Store
	Meta    meta.Store
	History *history.Guard
	Drives  *drive.Set
	Disk    *simdisk.FS
	Dirs    []string
	// Skew is added to the store's clock.
	Skew time.Duration
}

func (r *Rig) now() time.Time { return time.Now().Add(r.Skew) }

// Profile is small enough for a few MiB to span several extents and segments.
func Profile() hwprofiles.Profile {
	return hwprofiles.Profile{
		Name: "test", BlockBytes: 16 << 10, SegmentBytes: 1 << 20, AlignBytes: 4096, QueueDepth: 2,
		SmallObjectBytes: 16 << 10, StripesInFlight: 2, HashLanes: 16, Pollers: 1,
		MemoryBudgetBytes: 16 << 20, MetadataCacheBytes: 8 << 20, BackgroundShare: 1,
	}
}

// Open returns a 4+2 store on six drives, closed when the test ends.
func Open(t testing.TB) *Rig { return OpenWith(t, Profile(), erasure.Scheme{Data: 4, Parity: 2}, 6) }

// OpenWith is Open with a profile, scheme and number of drives.
func OpenWith(t testing.TB, profile hwprofiles.Profile, scheme erasure.Scheme, drives int) *Rig {
	t.Helper()
	r := &Rig{Meta: metatest.Open(t), Disk: simdisk.New(1)}
	for i := range drives {
		r.Dirs = append(r.Dirs, fmt.Sprintf("/d%d", i))
	}
	r.Start(t, profile, scheme)
	return r
}

// Start opens the drives and the store, as after a reboot of Disk.
func (r *Rig) Start(t testing.TB, profile hwprofiles.Profile, scheme erasure.Scheme) {
	t.Helper()
	logger := slog.New(slog.DiscardHandler)
	var err error
	r.Drives, err = drive.Open(drive.Config{FS: r.Disk, Profile: profile, Random: rand.Reader, Logger: logger}, r.Dirs, scheme)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Drives.Close)
	if !r.Drives.Established() {
		if err := r.Drives.Establish(); err != nil {
			t.Fatal(err)
		}
	}
	r.History, err = history.Open(history.Config{Store: r.Meta, Drives: r.Drives, Now: r.now, Random: rand.Reader, Logger: logger})
	if err != nil {
		t.Fatal(err)
	}
	r.Store, err = stripe.New(stripe.Config{Drives: r.Drives, Meta: r.Meta, History: r.History, Profile: profile, Random: rand.Reader, Now: r.now, Logger: logger})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
}
