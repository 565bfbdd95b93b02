package stripe_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/meta"
)

func (n *member) tryPut(size int) error {
	_, err := tryPut(n.Rig, content(0, size), int64(size), stripe.WriteOptions{})
	return err
}

func commit(n *member, w *stripe.Written) error {
	defer w.Release()
	return meta.Update(n.Meta, func(tx *meta.Txn) error { w.Stage(tx); return nil })
}

func TestDeadNodeIsReadAroundAndRebuiltOntoItsReplacement(t *testing.T) {
	g := openGrid(t, 3)
	a, b, c := g.nodes[0], g.nodes[1], g.nodes[2]
	verify := c.fill()
	if h := a.survey(); h.Survives != 2 || h.SurvivesNodes != 1 || h.Crowded != 0 {
		t.Fatalf("a whole cluster: %+v", h)
	}
	c.crash()
	g.introduce()
	verify(a)
	check(t, b.tryPut(100))
	if err := b.tryPut(100_000); !errors.Is(err, stripe.ErrUnavailable) {
		t.Fatalf("a large write on four drives: %v", err)
	}
	if h := a.survey(); h.SurvivesNodes != 0 || h.Unreadable != 0 {
		t.Fatalf("with a node dead: %+v", h)
	}
	g.remove(c)
	d := g.add(gridSecret)
	g.introduce()
	if h := a.repair(); h.Degraded != 0 || h.SurvivesNodes != 1 {
		t.Fatalf("after repair: %+v", h)
	}
	a.crash()
	g.introduce()
	verify(d)
}

func TestRestartOfOneOfFourNodesStopsNoWriteAndMovesNoData(t *testing.T) {
	g := openGrid(t, 4)
	a, d := g.nodes[0], g.nodes[3]
	before := a.fill()
	d.crash()
	g.introduce()
	during := a.fill()
	if h := a.survey(); h.Degraded == 0 || h.RepairBytes != 0 {
		t.Fatalf("while it is away: %+v", h)
	}
	id := d.Drives.Node()
	d.start()
	g.introduce()
	if h := a.survey(); h.Degraded != 0 || h.SurvivesNodes != 1 || d.Drives.Node() != id {
		t.Fatalf("when it is back: %+v", h)
	}
	before(d)
	during(d)
}

func TestSyncDoesNotVouchForWritesFromBeforeTheOwnerCrashed(t *testing.T) {
	g := openGrid(t, 3)
	a, c := g.nodes[0], g.nodes[2]
	var shard drive.Shard
	check(t, a.Drives.Drive(c.Drives.Local()[0].ID()).Reserve(&shard, drive.Striped, 4096))
	defer shard.Release()
	done := make(signal, 1)
	shard.Write(content(0, 4096), 0, done)
	<-done
	check(t, shard.Err())
	c.crash()
	c.start()
	g.introduce()
	shard.Sync(done)
	if <-done; !errors.Is(shard.Err(), drive.ErrOffline) {
		t.Fatalf("the sync ended with %v", shard.Err())
	}
}

type signal chan struct{}

func (s signal) Done() { s <- struct{}{} }

func TestAcknowledgedWritesSurviveAPowerCutOfEveryNode(t *testing.T) {
	g := openGrid(t, 3)
	verify := g.nodes[0].fill()
	for _, n := range g.nodes {
		n.crash()
	}
	g.nodes[1].start() // The writer stays dead, so only what it sent can be read.
	g.nodes[2].start()
	g.introduce()
	verify(g.nodes[1])
}

func TestSweepSparesAPausedWriterUntilItsSessionEnds(t *testing.T) {
	g := openGrid(t, 3)
	a, b := g.nodes[0], g.nodes[1]
	for _, size := range []int{100, 300_000} {
		data := content(1, size)
		write := func() *stripe.Written {
			w, err := b.Write(bytes.NewReader(data), int64(size), stripe.WriteOptions{})
			check(t, err)
			return w
		}
		w := write()
		b.Drives.Seal()
		a.sweep()
		check(t, commit(b, w))
		wantBytes(t, a.Rig, w.Refs, data)

		kept := a.segments()
		w = write()
		b.endSession()
		a.sweep()
		if a.segments() == kept {
			t.Fatal("the segments of a dead session skipped the quarantine")
		}
		_, _, err := a.History.EndQuarantine()
		check(t, err)
		if a.sweep(); a.segments() != kept {
			t.Fatalf("%d segments are left of a dead session", a.segments()-kept)
		}
		b.beginSession()
		if err := commit(b, w); !errors.Is(err, meta.ErrUnavailable) {
			t.Fatalf("committing swept shards: %v", err)
		}
		wantBytes(t, a.Rig, put(t, b.Rig, data), data)
		if h := a.survey(); h.Degraded != 0 {
			t.Fatalf("the new session used a swept segment: %+v", h)
		}
		b.Drives.Seal()
	}
}

func TestRepairCannotCommitAfterItsSessionHasEnded(t *testing.T) {
	g := openGrid(t, 4)
	a, d := g.nodes[0], g.nodes[3]
	a.fill()
	d.crash()
	g.remove(d)
	g.introduce()
	before := a.survey()
	a.endSession()
	if err := a.Repair(atOnce, before, func(int64, error) {}); !errors.Is(err, meta.ErrUnavailable) || a.survey().Degraded != before.Degraded {
		t.Fatalf("repair without a session: %v", err)
	}
}

func TestSpaceIsNotGivenBackWhileALiveNodeCannotBeAsked(t *testing.T) {
	g := openGrid(t, 3)
	a, c := g.nodes[0], g.nodes[2]
	drop(t, a.Rig, put(t, a.Rig, content(0, 300_000)))
	c.crash()
	_, sweepErr := a.Sweep(atOnce)
	if _, err := a.Reclaim(atOnce); err == nil || sweepErr == nil {
		t.Fatalf("reclaiming: %v, sweeping: %v", err, sweepErr)
	}
	c.endSession()
	_, err := a.Reclaim(atOnce)
	if check(t, err); len(a.survey().DriveBytes) != 0 {
		t.Fatal("the extent was not reclaimed")
	}
}

func TestReaderKeepsWhatAnotherNodeDeletesAndReclaims(t *testing.T) {
	g := openGrid(t, 3)
	a, b, c := g.nodes[0], g.nodes[1], g.nodes[2]
	data := content(2, 2<<20)
	refs := put(t, c.Rig, data)
	c.Drives.Seal()
	r, err := b.Open(refs, 0, int64(len(data)))
	check(t, err)
	drop(t, c.Rig, refs)
	if check(t, a.Gather()); a.Drops() != 1 || a.GarbageBytes() == 0 {
		t.Fatalf("heard of %d drops and %d bytes of garbage", a.Drops(), a.GarbageBytes())
	}
	if pinned, err := a.Reclaim(atOnce); err != nil || pinned != len(refs) {
		t.Fatalf("%d of %d extents are pinned, error %v", pinned, len(refs), err)
	}
	a.sweep()
	if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("the reader lost its bytes: %v", err)
	}
	check(t, r.Close())
	_, err = a.Reclaim(atOnce)
	check(t, err)
	if a.sweep(); a.segments() != 0 {
		t.Fatalf("%d segments are left", a.segments())
	}
}

func TestRebalancingFillsANewNodeAndThenStops(t *testing.T) {
	g := openGrid(t, 3)
	a := g.nodes[0]
	var refs [][]meta.ExtentRef
	for i := range 100 {
		refs = append(refs, put(t, a.Rig, content(i, 64<<10)))
	}
	d := g.add(gridSecret)
	g.introduce()
	for pass, moved := 0, int64(1); moved > 0; pass++ {
		var err error
		if moved, err = a.Rebalance(atOnce); err != nil || pass > 10 {
			t.Fatalf("pass %d: %v", pass, err)
		}
	}
	h := a.survey()
	stored := slices.Sorted(maps.Values(h.DriveBytes))
	const meanBytes = 100 * 6 * (16 << 10) / 8
	if len(stored) != 8 || stored[7]-stored[0] > meanBytes/10 || h.Crowded != 0 || h.SurvivesNodes != 1 {
		t.Fatalf("after rebalancing: %+v", h)
	}
	a.Drives.Seal()
	a.sweep()
	for i := range refs {
		wantBytes(t, d.Rig, refs[i], content(i, 64<<10))
	}
}

func TestSingleNodeIsTakenOverAndSpread(t *testing.T) {
	t.Parallel()
	single := stripetest.Open(t)
	g := &grid{t: t, meta: single.Meta, deployment: single.Drives.Deployment()}
	verify := (&member{Rig: single, grid: g}).fill()
	_, err := single.Drives.JoinCluster()
	check(t, err)
	single.Drives.Close()
	a, b := g.addOn(single, gridSecret), g.add(gridSecret)
	g.add(gridSecret)
	g.introduce()
	if h := b.survey(); h.Crowded != h.Extents || h.SurvivesNodes != 0 {
		t.Fatalf("before: %+v", h)
	}
	if h := b.repair(); h.Crowded != 0 || h.SurvivesNodes != 1 {
		t.Fatalf("after: %+v", h)
	}
	a.crash()
	g.introduce()
	verify(b)
}

func TestDrainedNodeRetiresOnlyOnceNoOtherWritesToIt(t *testing.T) {
	g := openGrid(t, 3)
	a, c := g.nodes[0], g.nodes[2]
	verify := a.fill()
	w, err := a.Write(bytes.NewReader(content(0, 100_000)), 100_000, stripe.WriteOptions{})
	check(t, err)
	g.add(gridSecret)
	leaving := c.Drives.Local()
	for _, d := range leaving {
		check(t, c.Drives.SetDraining(d.ID(), true))
	}
	g.introduce()
	if quiet, err := c.Quiet(leaving[0].ID()); quiet || err != nil {
		t.Fatalf("quiet %v with a write under way, error %v", quiet, err)
	}
	check(t, commit(a, w))
	a.repair()
	for _, d := range leaving {
		if quiet, err := c.Quiet(d.ID()); !quiet || c.survey().DriveBytes[d.ID()] != 0 {
			t.Fatalf("quiet %v after draining, error %v", quiet, err)
		}
		check(t, c.Drives.Retire(d.ID()))
	}
	c.crash()
	c.start()
	g.introduce()
	if h := a.survey(); len(c.Drives.Local()) != 0 || h.Degraded != 0 {
		t.Fatalf("%d drives are left; %+v", len(c.Drives.Local()), h)
	}
	verify(c)
}

func TestRemoteDriveIsReplacedAndRebuilt(t *testing.T) {
	g := openGrid(t, 3)
	a, c := g.nodes[0], g.nodes[2]
	verify := a.fill()
	c.Disk.Drive("/d0").Wipe()
	c.Drives.Probe() // The first notices the loss, and the second takes the blank in.
	c.Drives.Probe()
	g.introduce()
	if before, after := a.survey(), a.repair(); before.Degraded == 0 || after.Degraded != 0 {
		t.Fatalf("before: %+v, after: %+v", before, after)
	}
	g.nodes[1].crash()
	g.introduce()
	verify(a)
}

func TestNodeWithAnotherSecretGetsAndIsGivenNothing(t *testing.T) {
	g := openGrid(t, 3)
	stranger := g.add("the secret of some other cluster")
	g.introduce()
	refs := put(t, g.nodes[0].Rig, content(0, 100_000))
	g.nodes[1].fill()
	if _, err := read(stranger.Rig, refs, 0, 100_000); !errors.Is(err, stripe.ErrUnreadable) || stranger.segments() != 0 {
		t.Fatalf("it has %d segments, and reads with error %v", stranger.segments(), err)
	}
}

func TestSharesThatAreTakenAheadAreSparedUntilTheirSessionEnds(t *testing.T) {
	g := openGrid(t, 3)
	a, b := g.nodes[0], g.nodes[1]
	data := content(1, 100)
	one := put(t, a.Rig, data)
	refs := slices.Repeat(one, 100)
	share := func(beforeCommit func()) error {
		shares, once := b.NewShares(), sync.OnceFunc(beforeCommit)
		defer shares.Release()
		return meta.Update(b.Meta, func(tx *meta.Txn) error {
			defer once()
			return shares.Stage(tx, refs)
		})
	}
	dropLists := func() { check(t, a.DropLists(atOnce)) }
	check(t, share(dropLists))
	if err := share(func() { b.endSession(); dropLists() }); !errors.Is(err, meta.ErrUnavailable) {
		t.Fatalf("taking over references that were dropped: %v", err)
	}
	dropLists()
	key := one[0].ID.Key(meta.ExtentLive)
	record, err := a.Meta.Get(nil, key[:])
	var e meta.Extent
	if check(t, errors.Join(err, e.Decode(record))); e.References != 101 {
		t.Fatalf("the extent has %d references", e.References)
	}
}
