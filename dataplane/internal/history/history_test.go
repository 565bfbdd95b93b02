package history

import (
	"bytes"
	"crypto/rand"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

// node is a cluster's node, of which only the drives and the guard are there.
type node struct {
	*Guard
	t      *testing.T
	disk   *simdisk.FS
	drives *drive.Set
	skew   time.Duration
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newNode(t *testing.T, store meta.Store) *node {
	n := &node{t: t, disk: simdisk.New(1)}
	n.disk.Drive("/a")
	n.disk.Drive("/b")
	n.start(store)
	return n
}

// start cuts the power first.
func (n *node) start(store meta.Store) {
	n.disk = n.disk.PowerCut()
	logger := slog.New(slog.DiscardHandler)
	cfg := drive.Config{FS: n.disk, Profile: hwprofiles.Profile{AlignBytes: 4096, QueueDepth: 1}, Random: rand.Reader, Logger: logger}
	var err error
	n.drives, err = drive.OpenCluster(cfg, []string{"/a", "/b"}, erasure.Scheme{Data: 1, Parity: 1}, uuid.Max)
	check(n.t, err)
	n.t.Cleanup(n.drives.Close)
	n.Guard, err = Open(Config{Store: store, Drives: n.drives, Now: func() time.Time { return time.Now().Add(n.skew) }, Random: rand.Reader, Logger: logger})
	check(n.t, err)
}

func (n *node) wantHeld(held bool) {
	n.t.Helper()
	_ = n.Mark() // It fails while the store is held.
	err := n.Commit(&meta.Batch{Writes: []meta.Write{{Key: []byte("key"), Value: []byte("value")}}})
	_, refusal := n.Permit(n)
	if errors.Is(err, ErrHeld) != held || errors.Is(refusal, ErrHeld) != held || n.RefusesReads() != held {
		n.t.Fatalf("want held %v; a commit gives %v, and a permit %v", held, err, refusal)
	}
}

func copyOf(t *testing.T, store meta.Store) meta.Store {
	copied := metatest.Open(t)
	_, err := dump.Copy(copied.(meta.Exporter), store.(meta.Exporter))
	check(t, err)
	return copied
}

func TestAMarkOutlastsAPowerCut(t *testing.T) {
	store := metatest.Open(t)
	n := newNode(t, store)
	for range 20 {
		older := copyOf(t, store)
		check(t, n.Mark())
		n.start(older)
		n.wantHeld(true)
		n.start(store)
		n.wantHeld(false)
	}
}

func TestOneNodeHoldsAllUntilAnyConfirms(t *testing.T) {
	store := metatest.Open(t)
	idle, busy, absent := newNode(t, store), newNode(t, store), newNode(t, store)
	older := copyOf(t, store)
	check(t, errors.Join(busy.Mark(), absent.Mark()))

	idle.start(older)
	idle.wantHeld(false) // Nothing shows it yet.
	busy.start(older)
	busy.wantHeld(true)
	idle.wantHeld(true)
	if err := busy.drives.Local()[0].Remove(2); err == nil || !strings.Contains(err.Error(), "holds the store") {
		t.Errorf("a held node's drive answers a removal with %v", err)
	}

	check(t, idle.Confirm())
	absent.start(older)
	for _, n := range []*node{idle, busy, absent} {
		n.wantHeld(false)
	}
	// The database that was given up is now the one that is behind.
	busy.start(store)
	busy.wantHeld(true)
}

func TestADriveThatWasAwayForManyStartsIsTakenBack(t *testing.T) {
	store := metatest.Open(t)
	n := newNode(t, store)
	n.disk.Drive("/b").Vanish()
	for range keptRuns + 3 {
		n.start(store)
	}
	if runs := n.past.lines[n.node].Runs; len(runs) > keptRuns {
		t.Errorf("%d runs are remembered", len(runs))
	}
	n.disk.Drive("/b").Return()
	n.start(store)
	n.wantHeld(false)
	if online := len(n.drives.Online()); online != 2 {
		t.Errorf("%d drives are in service", online)
	}
}

func TestSupersededMetadataStaysForADayOrUntilSpaceRunsOut(t *testing.T) {
	store := metatest.Open(t)
	n := newNode(t, store)
	for _, dir := range []string{"/a", "/b"} {
		check(t, errors.Join(n.disk.Mkdir(dir+"/meta"), disk.WriteFile(n.disk, dir+"/meta/epoch", make([]byte, 4096)), SetAside(disk.Sub(n.disk, dir), Outdated)))
	}
	want := func(items int) {
		t.Helper()
		check(t, n.Tend())
		a, _ := n.disk.List("/a/" + drive.SupersededName)
		b, _ := n.disk.List("/b/" + drive.SupersededName)
		if counted, bytes := n.Quarantined(); counted != items || bytes != int64(4096*items) || len(a)+len(b) != items {
			t.Fatalf("want %d items; %d of %d bytes are counted, and the drives have %v and %v", items, counted, bytes, a, b)
		}
	}
	want(2)
	n.skew = QuarantineTime - time.Minute
	n.start(store) // It does not begin the day anew.
	want(2)
	n.disk.Drive("/a").Fill()
	n.drives.Probe()
	want(1)
	n.skew = QuarantineTime + time.Minute
	want(0)
}

func FuzzMark(f *testing.F) {
	f.Add(mark{uuid.Max, 1, 2, 3, 4}.encode())
	f.Add([]byte(markMagic))
	f.Fuzz(func(t *testing.T, slot []byte) {
		if m := decodeMark(slot); m != (mark{}) && !bytes.HasPrefix(slot, m.encode()) {
			t.Errorf("%x decodes as %+v", slot, m)
		}
	})
}
