package engine

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
)

// extents returns the records of the live extents, oldest first.
func (n *keptNode) extents() (all []*meta.Extent) {
	it, err := n.Meta.Scan(meta.ExtentLive.Range())
	n.check(err)
	for it.Next() {
		e := new(meta.Extent)
		n.check(e.Decode(bytes.Clone(it.Value())))
		all = append(all, e)
	}
	n.check(it.Close())
	return all
}

func (n *keptNode) scrub() (scrub struct{ Damaged, Mended, Lost int64 }, metadataFault string) {
	n.t.Helper()
	before := n.Upkeep.Status().Scrub.EndedAt
	n.Upkeep.StartScrub()
	n.await("the scrub", func() bool { return n.Upkeep.Status().Scrub.EndedAt.After(before) })
	status := n.Upkeep.Status().Scrub
	scrub.Damaged, scrub.Mended, scrub.Lost = status.Damaged, status.Mended, status.Lost
	return scrub, status.MetadataFault
}

// rotTables flips a bit in the metadata tables of every mirror, where they hold the given bytes.
func (n *keptNode) rotTables(marker []byte) (done bool) {
	for _, dir := range n.cfg.Dirs {
		mirrors, _ := n.disk.List(dir + "/meta")
		for _, mirror := range mirrors {
			names, _ := n.disk.List(path.Join(dir, "meta", mirror))
			for _, name := range names {
				name = path.Join(dir, "meta", mirror, name)
				content, err := disk.ReadFile(n.disk, name)
				n.check(err)
				if at := bytes.Index(content, marker); at >= 0 && strings.Contains(name, ".sst") {
					done = n.disk.Drive(dir).FlipBitAt(name, int64(at))
				}
			}
		}
	}
	return done
}

// startWithGap returns a node in the middle of whose extent table one bit is bad
// on all mirrors, and how many extents it has.
func startWithGap(t *testing.T) (*keptNode, int) {
	n := startKept(t, 7, func(cfg *Config) { cfg.NoUpkeep = true })
	for range 600 {
		n.check(n.put(10))
	}
	n.fill()
	all := n.extents()
	n.reopen(nil) // A start turns the log into a table.
	n.check(n.Close())
	if !slices.ContainsFunc(all[len(all)/2:], func(e *meta.Extent) bool { return n.rotTables(e.Sums) }) {
		t.Fatal("no table holds the extents")
	}
	n.reopen(func(cfg *Config) { cfg.NoUpkeep = false })
	return n, len(all)
}

func TestAScrubPassesOverUnreadableMetadataAndSaysSo(t *testing.T) {
	n, extents := startWithGap(t)
	var scrubbed int
	var lastBytes int64
	err := n.Stripes.Scrub(unpaced, stripe.ScrubOptions{Report: func(f stripe.Finding) { scrubbed, lastBytes = scrubbed+1, f.SizeBytes }})
	if err == nil || scrubbed >= extents || scrubbed < extents*2/3 || lastBytes < 100_000 {
		t.Fatalf("%d of %d extents were scrubbed, the last of %d bytes; error %v", scrubbed, extents, lastBytes, err)
	}
}

func TestRepairPassesOverUnreadableMetadataAndRetiresNoDrive(t *testing.T) {
	n, _ := startWithGap(t)
	leaving := n.Drives.Drives()[6].ID()
	n.check(n.Drives.SetDraining(leaving, true))
	n.await("the drain of what is known", func() bool {
		status := n.Upkeep.Status()
		return !status.Stale && status.Health.DriveBytes[leaving] == 0
	})
	n.check(n.Upkeep.Repair(unpaced, nil))
	if gaps := n.Upkeep.Status().Health.Gaps; gaps != 1 || n.Drives.Drive(leaving) == nil {
		t.Fatalf("%d gaps, and the drives %+v", gaps, n.Drives.Status())
	}
	if _, fault := n.scrub(); !strings.Contains(fault, "1 range(s)") {
		t.Fatalf("the scrub says %q", fault)
	}
}

func TestASweepFreesNothingAfterAnIncompleteScan(t *testing.T) {
	n, _ := startWithGap(t)
	usedBytes := func() (sum int64) {
		for _, d := range n.Drives.Drives() {
			settled, _, err := d.Segments()
			n.check(err)
			for _, id := range settled {
				info, err := d.Stat(id)
				n.check(err)
				sum += info.AllocatedBytes
			}
		}
		return sum
	}
	before := usedBytes()
	if _, err := n.Stripes.Sweep(unpaced); err == nil || usedBytes() != before {
		t.Fatalf("segments of %d bytes now take %d; error %v", before, usedBytes(), err)
	}
}

func TestABackupWithAGapHasTheRestAndNeverPassesForWhole(t *testing.T) {
	n, extents := startWithGap(t)
	var backup bytes.Buffer
	write, err := n.Backup()
	n.check(err)
	n.check(write(&backup))
	if totals, err := dump.Verify(bytes.NewReader(backup.Bytes())); !errors.Is(err, dump.ErrIncomplete) || totals.Gaps != 1 {
		t.Fatalf("verified as %+v, error %v", totals, err)
	}
	n.check(n.Close())
	if _, err := RestoreNode(n.cfg, bytes.NewReader(backup.Bytes()), true); !errors.Is(err, dump.ErrIncomplete) {
		t.Fatalf("restoring it as if it were whole: %v", err)
	}
	_, err = RestoreNode(n.cfg, dump.AcceptGaps(bytes.NewReader(backup.Bytes())), true)
	n.check(err)
	n.reopen(nil)
	if left := len(n.extents()); left >= extents || left < extents*2/3 {
		t.Fatalf("%d of %d extents were restored", left, extents)
	}
	n.check(n.Meta.Scrub(nil))
}

// scarceDisk has no descriptors for the files whose names contain a text.
type scarceDisk struct {
	disk.FS
	lacking atomic.Value
	refused atomic.Int64
}

func (s *scarceDisk) Open(name string, flags disk.Flag) (disk.File, error) {
	if part, _ := s.lacking.Load().(string); part != "" && strings.Contains(name, part) {
		s.refused.Add(1)
		return nil, syscall.EMFILE
	}
	return s.FS.Open(name, flags)
}

func TestAScrubThatIsShortOfDescriptorsWaitsAndReportsNoLoss(t *testing.T) {
	for _, part := range []string{"/segments/", "/meta/m-"} {
		var scarce scarceDisk
		n := startKept(t, 6, func(cfg *Config) { scarce.FS, cfg.FS = cfg.FS, &scarce })
		n.awaitFullProtection()
		n.reopen(nil)
		n.await("the survey", func() bool { return !n.Upkeep.Status().Stale })
		scarce.lacking.Store(part)
		n.Upkeep.StartScrub()
		n.await("the scrub to run short", func() bool {
			return scarce.refused.Load() > 200 || !n.Upkeep.Status().Scrub.EndedAt.IsZero()
		})
		scarce.lacking.Store("")
		n.await("the scrub", func() bool { return !n.Upkeep.Status().Scrub.EndedAt.IsZero() })
		if scrub := n.Upkeep.Status().Scrub; scrub.Lost > 0 || scrub.MetadataFault != "" || scrub.CheckedBytes == 0 {
			t.Errorf("without descriptors for %s: %+v", part, scrub.ScrubRecord)
		}
	}
}

func TestAScrubReportsNoLossForDrivesThatAreOnlyAway(t *testing.T) {
	n := startKept(t, 9, nil)
	for _, status := range n.Drives.Status() {
		if !slices.Contains(n.Meta.Mirrors(), status.ID) {
			n.disk.Drive(status.Dir).Vanish()
		}
	}
	n.awaitOnline(3)
	if scrub, _ := n.scrub(); scrub.Lost > 0 {
		t.Fatalf("%+v", scrub)
	}
}

// lostStripe is a node whose last object is one extent, with a stripe beyond its parity.
type lostStripe struct {
	*keptNode
	key    string
	extent *meta.Extent
}

const lostStripeNumber, testStripeBytes = 2, 64 << 10

func startWithLostStripe(t *testing.T, rottenShards int) lostStripe {
	n := lostStripe{keptNode: startKept(t, 7, nil), key: "object-9"}
	n.check(n.put(5 * testStripeBytes))
	all := n.extents()
	n.extent = all[len(all)-1]
	for shard := range rottenShards {
		n.rot(shard, lostStripeNumber)
	}
	return n
}

func (n lostStripe) driveOf(shard int) *drive.Drive {
	return n.Drives.Drive(n.extent.Locations[shard].Drive)
}

func (n lostStripe) segmentOf(shard int) string {
	return path.Join(n.driveOf(shard).Dir(), "segments", fmt.Sprintf("%016x.s", n.extent.Locations[shard].Segment))
}

func (n lostStripe) rot(shard, stripe int) {
	name := n.segmentOf(shard)
	if !n.disk.Drive(name).FlipBitAt(name, n.extent.Locations[shard].Offset+int64(stripe*n.extent.BlockBytes)) {
		n.t.Fatal("the block was not found")
	}
}

// wantTheRest reads the stripes that are not lost, and fails to read the one that is.
func (n lostStripe) wantTheRest() {
	n.t.Helper()
	for stripe := range 5 {
		first := int64(stripe * testStripeBytes)
		var o object.Object
		n.check(n.Objects.Open(n.bucket, []byte(n.key), &object.ReadRequest{Range: object.Range{Set: true, First: first, Last: first + testStripeBytes - 1}}, &o))
		got, err := io.ReadAll(&o)
		err = errors.Join(err, o.Close())
		if (err != nil) != (stripe == lostStripeNumber) || !bytes.HasPrefix(n.objects[n.key][first:], got) {
			n.t.Fatalf("stripe %d: read %d bytes, error %v", stripe, len(got), err)
		}
	}
}

func TestALostStripeDoesNotHoldUpADrain(t *testing.T) {
	n := startWithLostStripe(t, 3)
	leaving := n.driveOf(0).ID()
	n.check(n.Drives.SetDraining(leaving, true))
	n.await("the drive to retire", func() bool { return n.Drives.Drive(leaving) == nil })
	n.await("word of the loss", func() bool { return n.Upkeep.Status().Scrub.Lost > 0 })
	n.wantTheRest()
}

func TestALostStripeDoesNotHoldUpTheRepairOfTheOthers(t *testing.T) {
	n := startWithLostStripe(t, 2)
	replaced := n.driveOf(5)
	n.disk.Drive(replaced.Dir()).Wipe()
	n.await("the rebuild", func() bool {
		status := n.Upkeep.Status()
		return n.Drives.Drive(replaced.ID()) == nil && !status.Stale && status.Health.Degraded == 0
	})
	n.rot(0, 0)
	n.rot(1, 0)
	n.wantTheRest()
}

func TestALostStripeDoesNotKeepAScrubFromMendingTheOthers(t *testing.T) {
	n := startWithLostStripe(t, 3)
	n.rot(0, 0)
	n.rot(3, 4)
	if scrub, _ := n.scrub(); scrub.Lost != 1 || scrub.Mended != 2 {
		t.Fatalf("the first scrub: %+v", scrub)
	}
	if scrub, _ := n.scrub(); scrub.Lost != 1 || scrub.Mended != 0 {
		t.Fatalf("the second scrub: %+v", scrub)
	}
	n.wantTheRest()
}

func TestAnExtentThatIsLostWholeDoesNotHoldUpADrain(t *testing.T) {
	n := startWithLostStripe(t, 0)
	for shard := range 3 {
		n.check(n.disk.Remove(n.segmentOf(shard)))
	}
	leaving := n.driveOf(5).ID()
	n.check(n.Drives.SetDraining(leaving, true))
	n.await("the drive to retire", func() bool { return n.Drives.Drive(leaving) == nil })
}

func TestAStripeIsNotGivenUpWhileADriveCouldSaveIt(t *testing.T) {
	for name, fail := range map[string]func(*simdisk.Volume){
		"away":    (*simdisk.Volume).Vanish,
		"failing": func(v *simdisk.Volume) { v.SetFaults(simdisk.Faults{ReadErrorChance: 1}) },
	} {
		t.Run(name, func(t *testing.T) {
			n := startWithLostStripe(t, 0)
			n.reopen(func(cfg *Config) { cfg.NoUpkeep = true })
			n.rot(0, lostStripeNumber)
			n.rot(1, lostStripeNumber)
			savior := n.disk.Drive(n.driveOf(5).Dir())
			n.check(n.Drives.SetDraining(n.driveOf(0).ID(), true))
			fail(savior)
			_ = n.Upkeep.Repair(unpaced, nil) // It cannot finish.
			savior.SetFaults(simdisk.Faults{})
			savior.Return()
			if all := n.extents(); !slices.Equal(all[len(all)-1].Locations, n.extent.Locations) {
				t.Fatal("a shard was written anew without one of its blocks")
			}
			n.reopen(nil)
			n.readAll()
		})
	}
}
