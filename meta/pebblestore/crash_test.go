package pebblestore

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

var seeds = flag.Int("seeds", 4, "number of seeds for the crash simulation")

// The seed fixes the faults but not the scheduling of goroutines, so replay a
// failure with -run and a high -count.
func TestAcknowledgedCommitsSurviveCrashesAndLostDrives(t *testing.T) {
	layouts := [][2]int{{6, 2}, {3, 1}, {1, 0}, {5, 2}}
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			layout := layouts[seed%uint64(len(layouts))]
			c := chaos{rig: newRig(t, seed, layout[0], layout[1]), random: rand.New(rand.NewPCG(seed, 0))}
			for range 8 {
				c.round()
			}
		})
	}
}

type chaos struct {
	*rig
	random *rand.Rand
	// past holds an earlier state of each drive.
	past map[uuid.UUID]simdisk.Snapshot
}

func (c *chaos) crash() {
	if c.random.IntN(4) == 0 {
		c.disk = c.disk.Kill()
		c.close()
	} else {
		c.powerCut()
	}
}

// round harms up to m drives, crashes recovery a few times, recovers, and writes
// until the next crash.
func (c *chaos) round() {
	var missing []uuid.UUID
	if !c.cfg.Create {
		missing = c.harm()
	}
	for range c.random.IntN(3) {
		c.disk.CutAt(1 + c.random.IntN(60*(c.cfg.Parity+1)))
		if err := c.tryOpen(missing...); err != nil && !c.disk.IsCut() {
			c.Fatal(err)
		}
		c.crash()
	}
	c.open(missing...)
	c.verify()
	c.awaitMirrors(missing...)
	c.must(c.store.Scrub(nil))
	if c.past == nil || c.random.IntN(3) == 0 {
		c.past = map[uuid.UUID]simdisk.Snapshot{}
		for _, d := range c.cfg.Drives {
			c.past[d.ID] = c.volume(d.ID).Snapshot()
		}
	}

	c.disk.CutAt(1 + c.random.IntN(300*(c.cfg.Parity+1)))
	for !c.disk.IsCut() {
		if err := c.write(10); err != nil && !c.disk.IsCut() {
			c.Fatal(err)
		}
	}
	c.crash()
}

// harm returns the drives that are to be absent.
func (c *chaos) harm() (missing []uuid.UUID) {
	for _, i := range c.random.Perm(len(c.cfg.Drives))[:c.cfg.Parity] {
		id := c.cfg.Drives[i].ID
		switch v := c.volume(id); c.random.IntN(5) {
		case 0:
			missing = append(missing, id)
		case 1:
			v.Wipe()
		case 2:
			if past, ok := c.past[id]; ok {
				v.Restore(past)
			}
		case 3:
			for range 20 {
				v.FlipBit(nil)
			}
			v.MisplaceBlock(func(path string) bool { return strings.Contains(path, "/m-") })
		}
	}
	return missing
}

// A mirror is replaced, and the power fails at every step of that. Then drives
// come and go, so that each start sees other parts of the stamps made so far.
func TestStampsCutShortNeverOutrankLaterOnes(t *testing.T) {
	for cut := 1; ; cut += 5 {
		r := newRig(t, uint64(cut), 4, 1)
		r.open()
		r.must(r.write(2))
		first := r.store.Mirrors()[0]
		r.close()
		r.disk.CutAt(cut)
		_ = r.tryOpen(first)
		finished := !r.disk.IsCut()
		r.powerCut()
		for i := range r.cfg.Drives {
			r.open(r.cfg.Drives[(i+cut)%4].ID)
			r.verify()
			r.must(r.write(1))
			r.powerCut()
		}
		if finished {
			return
		}
	}
}

func TestCreationCutShortCanBeRepeated(t *testing.T) {
	for cut, finished := 1, false; !finished; cut += 7 {
		r := newRig(t, uint64(cut), 3, 1)
		r.disk.CutAt(cut)
		_ = r.tryOpen()
		finished = !r.disk.IsCut()
		r.powerCut()
		r.cfg.Create = true
		r.open()
		r.must(r.write(1))
		r.powerCut()
		r.cfg.Create = true
		r.open()
		r.verify()
		r.close()
	}
}
