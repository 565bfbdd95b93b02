package engine

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

// keptNode is an engine on a simulated disk, with its background work running.
type keptNode struct {
	*Engine
	t       *testing.T
	disk    *simdisk.FS
	bucket  *object.Bucket
	objects map[string][]byte
}

func startKept(t *testing.T, drives int, adjust func(*Config)) *keptNode {
	t.Helper()
	n := &keptNode{t: t, disk: simdisk.New(1), objects: map[string][]byte{}}
	cfg := Config{
		FS: n.disk, Profile: stripetest.Profile(), Now: time.Now, Random: rand.Reader,
		Logger: slog.New(slog.DiscardHandler), Tick: 5 * time.Millisecond,
	}
	cfg.Scheme.Data, cfg.Scheme.Parity = 4, 2
	for i := range drives {
		cfg.Dirs = append(cfg.Dirs, fmt.Sprintf("/d%d", i))
	}
	if adjust != nil {
		adjust(&cfg)
	}
	var err error
	if n.Engine, err = Open(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	if n.bucket, err = n.Objects.CreateBucket("bucket", "default", "us-east-1"); err != nil {
		t.Fatal(err)
	}
	n.fill()
	return n
}

func (n *keptNode) put(size int) error {
	key, data := fmt.Sprint("object-", len(n.objects)), make([]byte, size)
	_, _ = rand.Read(data)
	_, err := n.Objects.Put(n.bucket, []byte(key), &object.PutRequest{Body: object.Body{Reader: bytes.NewReader(data), SizeBytes: int64(size)}})
	if err == nil {
		n.objects[key] = data
	}
	return err
}

func (n *keptNode) fill() {
	n.t.Helper()
	for _, size := range []int{1, 100, 1000, 5000, 9000, 15_000, 20_000, 300_000, 1_200_000} {
		if err := n.put(size); err != nil {
			n.t.Fatal(err)
		}
	}
}

func (n *keptNode) readAll() {
	n.t.Helper()
	for key, want := range n.objects {
		var o object.Object
		if err := n.Objects.Open(n.bucket, []byte(key), &object.ReadRequest{}, &o); err != nil {
			n.t.Fatal(key, err)
		}
		got, err := io.ReadAll(&o)
		if err = errors.Join(err, o.Close()); err != nil || !bytes.Equal(got, want) {
			n.t.Fatalf("%s: read %d of %d bytes, error %v", key, len(got), len(want), err)
		}
	}
}

func (n *keptNode) await(what string, holds func() bool) {
	n.t.Helper()
	deadline := time.After(time.Minute)
	for tick := time.Tick(time.Millisecond); !holds(); <-tick {
		select {
		case <-deadline:
			n.t.Fatalf("still waiting for %s: %+v %+v", what, n.Upkeep.Status(), n.Drives.Status())
		default:
		}
	}
}

// faults counts the shards that are absent or damaged, by reading them all.
func (n *keptNode) faults() (count int) {
	n.t.Helper()
	report := func(f stripe.Finding) { count += f.Absent + f.Damaged }
	if err := n.Stripes.Scrub(func(work func() error) error { return work() }, stripe.ScrubOptions{Report: report}); err != nil {
		n.t.Fatal(err)
	}
	return count
}

func (n *keptNode) awaitOnline(drives int) {
	n.t.Helper()
	n.await(fmt.Sprint(drives, " drives in service"), func() bool { return len(n.Drives.Online()) == drives })
}

func (n *keptNode) awaitFullProtection() {
	n.t.Helper()
	n.await("full protection", func() bool {
		status := n.Upkeep.Status()
		return !status.Stale && status.Health.Degraded == 0 && len(n.Meta.Mirrors()) == 3 && n.faults() == 0
	})
}

func isSegment(path string) bool { return strings.Contains(path, "/segments/") }

func TestWritesGoOnWithoutADriveAndAreCompletedWhenItReturns(t *testing.T) {
	for name, c := range map[string]struct{ fail, heal func(*simdisk.Volume) }{
		"vanishes": {(*simdisk.Volume).Vanish, (*simdisk.Volume).Return},
		"hangs":    {(*simdisk.Volume).Hang, (*simdisk.Volume).Release},
		"errors": {
			func(v *simdisk.Volume) { v.SetFaults(simdisk.Faults{WriteErrorChance: 1}) },
			func(v *simdisk.Volume) { v.SetFaults(simdisk.Faults{}) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := startKept(t, 6, func(cfg *Config) { cfg.DriveTimeout = 2 * time.Second })
			c.fail(n.disk.Drive("/d1"))
			n.fill()
			n.awaitOnline(5)
			n.readAll()
			c.heal(n.disk.Drive("/d1"))
			n.awaitFullProtection()
			n.readAll()
		})
	}
}

func TestEmptyFoldersAreRebuiltPairAfterPair(t *testing.T) {
	n := startKept(t, 6, nil)
	for pair := range 3 {
		n.disk.Drive(fmt.Sprint("/d", 2*pair)).Wipe()
		n.disk.Drive(fmt.Sprint("/d", 2*pair+1)).Wipe()
		n.readAll()
		n.awaitFullProtection()
	}
	n.readAll()
	if repair := n.Upkeep.Status().Repair; repair.DoneBytes == 0 {
		t.Errorf("no progress was reported: %+v", repair)
	}
}

func TestRepairTakesTheLeastProtectedFirst(t *testing.T) {
	n := startKept(t, 6, func(cfg *Config) { cfg.NoUpkeep = true })
	n.disk.Drive("/d0").Wipe()
	n.disk.Drive("/d1").Wipe()
	n.await("two blank drives", func() bool {
		n.Drives.Probe()
		h, err := n.Stripes.Survey(func(work func() error) error { return work() })
		return err == nil && len(n.Drives.Online()) == 6 && h.RepairBytes > 0 && len(n.Meta.Mirrors()) == 3
	})
	atOnce := func(work func() error) error { return work() }
	health, err := n.Stripes.Survey(atOnce)
	if err != nil {
		t.Fatal(err)
	}
	// Stripes have lost two shards. Some small objects have lost only one copy,
	// and were written earlier.
	var sizes []int64
	if err := n.Stripes.Repair(atOnce, health, func(sizeBytes int64, _ error) { sizes = append(sizes, sizeBytes) }); err != nil {
		t.Fatal(err)
	}
	if last := sizes[len(sizes)-1]; last >= 16<<10 || n.faults() != 0 {
		t.Errorf("repaired extents of these sizes, in this order: %v", sizes)
	}
}

func TestRotIsMendedByTheScrubAndByReadsThatMeetIt(t *testing.T) {
	n := startKept(t, 6, nil)
	rot := func() {
		for range 60 {
			n.disk.Drive("/d2").FlipBit(isSegment)
		}
	}
	rot()
	n.Upkeep.StartScrub()
	n.await("the scrub", func() bool { return !n.Upkeep.Status().Scrub.EndedAt.IsZero() })
	if scrub := n.Upkeep.Status().Scrub; scrub.Damaged == 0 || scrub.Mended != scrub.Damaged || n.faults() != 0 {
		t.Fatalf("the scrub left %d faults: %+v", n.faults(), scrub)
	}
	rot()
	for range 60 {
		n.disk.Drive("/d3").FlipBit(isSegment)
	}
	n.readAll()
	n.await("mending on read", func() bool { return n.Upkeep.Status().MendedOnRead > 0 })
}

func TestAnAddedDriveLetsAnotherBeDrained(t *testing.T) {
	n := startKept(t, 6, nil)
	leaving := n.Meta.Mirrors()[0]
	dir := n.Drives.Drive(leaving).Dir()
	if err := n.Drives.SetDraining(leaving, true); err == nil {
		t.Fatal("one of six drives of a 4+2 layout may be drained")
	}
	if _, err := n.Drives.Add("/d6"); err != nil {
		t.Fatal(err)
	}
	if err := n.Drives.SetDraining(leaving, true); err != nil {
		t.Fatal(err)
	}
	n.fill()
	n.await("the drive to retire", func() bool { return n.Drives.Drive(leaving) == nil })
	n.disk.Drive(dir).Vanish()
	if faults, mirrors := n.faults(), n.Meta.Mirrors(); faults != 0 || len(mirrors) != 3 {
		t.Errorf("%d shards are absent, and there are %d mirrors", faults, len(mirrors))
	}
	n.readAll()
}

func TestWithTwoDrivesAwayLargeWritesAreRefusedAndReadsGoOn(t *testing.T) {
	n := startKept(t, 6, nil)
	n.disk.Drive("/d4").Vanish()
	n.disk.Drive("/d5").Vanish()
	n.awaitOnline(4)
	if err := n.put(100_000); !errors.Is(err, stripe.ErrUnavailable) {
		t.Errorf("a write that could not survive another failure: %v", err)
	}
	n.readAll()
}

func TestABlockThatOutlastsTheTimeoutIsReplacedOnceItsDriveIsBack(t *testing.T) {
	n := startKept(t, 6, func(cfg *Config) { cfg.DriveTimeout = time.Second })
	n.disk.Drive("/d1").Hang()
	n.readAll()
	n.awaitOnline(5)
	n.disk.Drive("/d1").Release()
	n.await("mending", func() bool { return n.Upkeep.Status().MendedOnRead > 0 })
	n.awaitFullProtection()
}

// hangReads leaves reads of blocks on /d1 hanging, has something else than their
// own timeouts take that drive out of service, and brings it back.
func hangReads(t *testing.T) *keptNode {
	n := startKept(t, 6, func(cfg *Config) { cfg.DriveTimeout, cfg.NoUpkeep = time.Second, true })
	d := n.Drives.Drive(n.Drives.Status()[1].ID)
	n.disk.Drive("/d1").Hang()
	n.readAll()
	d.Fail(errors.New("an older call got no answer"))
	n.disk.Drive("/d1").Release()
	n.await("the drive", func() bool { n.Drives.Probe(); return d.Online() })
	return n
}

func TestABlockThatHangsWhileAnotherCallTimesOutIsReplaced(t *testing.T) {
	n, mended := hangReads(t), 0
	n.await("mending", func() bool {
		err := n.Stripes.MendSuspects(func(work func() error) error { return work() }, func(f stripe.Finding) { mended += f.Mended })
		return err == nil && mended > 0
	})
	n.readAll()
}

func TestSuspectsOutliveAFailedAttemptToMendThem(t *testing.T) {
	n, interrupted := hangReads(t), errors.New("interrupted")
	// Only a call that has something to mend asks for a turn.
	for range 20 {
		n.await("a suspect", func() bool {
			return errors.Is(n.Stripes.MendSuspects(func(func() error) error { return interrupted }, nil), interrupted)
		})
	}
}
