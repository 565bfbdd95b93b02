package simulation

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

func atOnce(work func() error) error { return work() }

// chore returns a piece of the background work.
func (w *world) chore() operation {
	e := w.engine
	chore := func(name string, run func() error) operation {
		return operation{name: name, needsHealth: true, run: run}
	}
	reclaim := func() error { _, err := e.Stripes.Reclaim(atOnce); return err }
	sweep := func() error { _, err := e.Stripes.Sweep(atOnce); return err }
	repair := func() error {
		changes := e.Drives.ChangeCount()
		if err := e.Upkeep.Repair(atOnce, nil); e.Drives.ChangeCount() == changes {
			return err
		}
		return nil // A change of drives interrupts it.
	}
	return pick(w.rng,
		chore("probe", func() error { e.Drives.Probe(); return nil }),
		chore("probe and repair", func() error { e.Drives.Probe(); return repair() }),
		chore("repair", repair),
		chore("mark", e.History.Mark),
		chore("tend the quarantine", e.History.Tend),
		chore("reclaim", reclaim),
		chore("sweep", sweep),
		chore("reclaim and sweep", func() error { return errors.Join(reclaim(), sweep()) }),
		chore("scrub", func() error { return e.Stripes.Scrub(atOnce, stripe.ScrubOptions{Mend: true, Report: w.judge}) }),
		chore("scrub the metadata", func() error { return e.Meta.Scrub(nil) }),
		chore("mend suspects", func() error { return e.Stripes.MendSuspects(atOnce, w.judge) }),
	)
}

// judge holds a scrub's finding against the harm that was done.
func (w *world) judge(f stripe.Finding) {
	if !w.disk.IsCut() && !w.overwhelmed {
		w.expect(!f.Lost && f.Damaged <= len(w.victims), "with %d drives harmed, a scrub finds %+v", len(w.victims), f)
	}
}

// heal ends all faults, and waits for full protection.
func (w *world) heal() {
	w.finishHeld() // Nothing repairs what is deleted and only still being read.
	w.note("heal")
	for _, status := range w.engine.Drives.Status() {
		// The engine would otherwise meet its dead files only after the healing.
		if d := w.engine.Drives.Drive(status.ID); d != nil && w.victims[status.Dir] {
			d.Fail(errors.New("it was pulled"))
		}
	}
	for _, dir := range w.dirs {
		v := w.disk.Drive(dir)
		v.SetFaults(w.sound)
		v.SetCapacity(1 << 40)
		v.Return()
	}
	w.insist("healing", func() error {
		changes := w.engine.Drives.ChangeCount()
		if err := w.healOnce(); err != nil || w.engine.Drives.ChangeCount() == changes {
			return err
		}
		return errors.New("the drives keep changing")
	})
	w.model.settle()
	for _, status := range w.engine.Drives.Status() {
		if !status.Online { // It was drained.
			w.dirs = slices.DeleteFunc(w.dirs, func(dir string) bool { return dir == status.Dir })
		}
	}
	clear(w.victims)
	wasFull := w.full
	w.full, w.overwhelmed, w.draining, w.drained = false, false, false, uuid.Nil
	if wasFull {
		w.awaitReserve()
	}
}

// awaitReserve waits for the metadata to win back its reserve of space. It does
// so in the background, and until then takes only commits that free some.
func (w *world) awaitReserve() {
	w.insist("refilling the reserve", func() error {
		return w.engine.Objects.UpdateSettings(w.bucket, func(*meta.Settings) error { return nil })
	})
}

func (w *world) healOnce() error {
	e := w.engine
	if !w.background {
		e.Drives.Probe()
		if err := e.Upkeep.Repair(atOnce, nil); err != nil {
			return err
		}
	}
	for _, status := range e.Drives.Status() {
		retired := status.ID == uuid.Nil && (status.Fault == nil || errors.Is(status.Fault, drive.ErrRetired))
		if !status.Online && !retired || status.Draining || status.Full {
			return fmt.Errorf("a drive is %+v", status)
		}
	}
	if err := errors.Join(e.Stripes.Barrier(), e.Meta.Scrub(nil)); err != nil {
		return err
	}
	if mirrors := len(e.Meta.Mirrors()); mirrors <= w.scheme.Parity {
		return fmt.Errorf("the metadata has %d mirrors", mirrors)
	}
	var flaws []error
	err := e.Stripes.Scrub(atOnce, stripe.ScrubOptions{Mend: !w.background, Report: func(f stripe.Finding) {
		if w.judge(f); f.Damaged+f.Absent > 0 {
			flaws = append(flaws, fmt.Errorf("a scrub finds %+v", f))
		}
	}})
	if len(flaws) > 0 && w.background {
		e.Upkeep.StartScrub()
	}
	return errors.Join(append(flaws, err, e.Stripes.Barrier())...)
}

// readAll reports whether the listing and every object could be read.
func (w *world) readAll() bool {
	var gets []operation
	for _, e := range w.model.entries {
		gets = append(gets, w.get(e, object.Range{}))
	}
	listed := w.perform(w.list())
	return w.perform(gets...) && listed
}

var errInterrupted = errors.New("it was interrupted")

// audit checks the contents, the usage and the space of a healed node.
func (w *world) audit() {
	w.insist("the audit", func() error {
		if !w.perform(operation{name: "abort all uploads", run: w.abortUploads}) || !w.readAll() {
			return errInterrupted
		}
		if !w.perform(operation{name: "check usage and space", run: w.checkSpace}) {
			return errInterrupted
		}
		return nil
	})
}

func (w *world) abortUploads() error {
	w.model.uploads = nil
	var keys, ids [][]byte
	_, err := w.engine.Objects.ListUploads(w.bucket, object.Query{Limit: object.MaxEntries}, nil, func(u *object.UploadEntry) {
		keys, ids = append(keys, slices.Clone(u.Key)), append(ids, u.AppendID(nil))
	})
	for i := range keys {
		err = errors.Join(err, w.engine.Objects.AbortUpload(w.bucket, keys[i], ids[i]))
	}
	_, unfinished := w.engine.Objects.ExpireUploads(context.Background())
	return errors.Join(err, unfinished)
}

func (w *world) checkSpace() error {
	objects, dataBytes := w.model.usage()
	usage, err := w.engine.Objects.Usage(w.bucket)
	if want := (object.Usage{Objects: objects, DataBytes: dataBytes}); err != nil || usage != want {
		return errors.Join(err, fmt.Errorf("the usage is %+v, not %+v", usage, want))
	}
	// Copies share their extents, so there may be less.
	if health, err := w.engine.Stripes.Survey(atOnce); err != nil || health.Bytes > dataBytes || health.Degraded > 0 {
		return errors.Join(err, fmt.Errorf("%d bytes of objects have the extents %+v", dataBytes, health))
	}
	// Compaction leaves segments for the next sweep, and can settle more of them.
	// The first puts what crashes left into the quarantine.
	const sweeps = 6
	for range sweeps {
		if _, err := w.engine.Stripes.Reclaim(atOnce); err != nil {
			return err
		}
		var liveBytes int64
		if liveBytes, err = w.engine.Stripes.Sweep(atOnce); err != nil {
			return err
		}
		if err = w.checkSegments(liveBytes); err == nil {
			break
		}
		if _, _, err := w.engine.History.EndQuarantine(); err != nil {
			return err
		}
	}
	return err
}

// checkSegments holds the settled segments to 1.3 times the live data, plus a
// few pages for each, and to nothing once there is no data.
func (w *world) checkSegments(liveBytes int64) error {
	var usedBytes, slackBytes int64
	for _, d := range w.engine.Drives.Drives() {
		settled, busy, err := d.Segments()
		if err != nil || len(busy) > 2 && !w.background {
			return errors.Join(err, fmt.Errorf("an idle drive holds %d segments open", len(busy)))
		}
		for _, id := range settled {
			info, err := d.Stat(id)
			if err != nil {
				return err
			}
			usedBytes, slackBytes = usedBytes+info.AllocatedBytes, slackBytes+4*drive.PageBytes
		}
	}
	if usedBytes > liveBytes*13/10+slackBytes || liveBytes == 0 && usedBytes > 0 {
		return fmt.Errorf("%d bytes of shards take %d", liveBytes, usedBytes)
	}
	return nil
}

// loseTolerated proves full protection: it loses drives, and reads everything.
func (w *world) loseTolerated() {
	w.loseDrives()
	w.insist("reading", func() error {
		if !w.readAll() {
			return errInterrupted
		}
		return nil
	})
}

// loseDrives cuts the power, destroys as many drives as the layout promises to
// survive, mirrors first, and starts again.
func (w *world) loseDrives() {
	doomed := w.mirrorDirs()
	w.stop(true)
	for _, dir := range doomed[:min(w.tolerance, len(doomed))] {
		w.note("FAULT %s: is lost", dir)
		w.victims[dir] = true
		w.disk.Drive(dir).Wipe()
		if w.oneIn(2) {
			w.disk.Drive(dir).Vanish()
		}
	}
	w.start()
}

// mirrorDirs returns the folders that hold the metadata, in a random order.
func (w *world) mirrorDirs() (dirs []string) {
	for _, status := range w.engine.Drives.Status() {
		if slices.Contains(w.engine.Meta.Mirrors(), status.ID) {
			dirs = append(dirs, status.Dir)
		}
	}
	w.rng.Shuffle(len(dirs), func(i, j int) { dirs[i], dirs[j] = dirs[j], dirs[i] })
	return dirs
}
