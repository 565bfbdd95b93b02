package simulation

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

// The operator makes mistakes on a node that is healthy. After each, a start must
// serve everything that was acknowledged, or refuse. Unless the operator has confirmed
// a loss, putting the right parts back must then bring everything back.

func (w *world) operate() {
	w.heal()
	background := w.background
	w.background = false // So that the script decides when marks are made.
	w.restart()
	w.heal()
	w.choose(
		choice{4, w.restoreAndRegret},
		choice{2, w.restoreAndConfirm},
		choice{3, w.swapInStaleMirrors},
		choice{2, w.swapInAFork},
		choice{1, w.swapInAForkWhileRunning},
		choice{3, w.removeMetadataFiles},
		choice{2, w.loseUnmarkedCommits},
		choice{1, w.startOnceWithoutParity},
	)
	w.background = background
	w.restart()
	w.heal()
	w.expect(w.readAll() || w.disk.IsCut(), "not everything is back")
	clear(w.snapshots) // They may be of a history that was given up.
}

// must is for the operator's own steps, which no fault touches.
func (w *world) must(err error) {
	w.check(err)
	w.stopIfViolated()
}

// halt stops the node once its drives know of every write.
func (w *world) halt() {
	w.disk.CutAt(0)
	if w.engine != nil && w.oneIn(2) {
		_ = w.engine.History.Mark() // A held store has nothing to mark.
	} else {
		w.closeEngine()
	}
	w.stop(w.oneIn(2))
}

// restart is a start that no cut interrupts.
func (w *world) restart() {
	w.halt()
	w.must(w.tryStart())
}

// churn writes and deletes, and gives the space back.
func (w *world) churn() {
	w.disk.CutAt(0)
	w.perform(w.put(w.model.entries[0], w.drawContent(w.drawSize()+1), object.Match{}))
	w.perform(w.drawOperations(5)...)
	w.finishHeld()
	if w.oneIn(2) {
		w.must(w.tidy())
	}
}

// tidy does all the work that destroys bytes.
func (w *world) tidy() error {
	_, reclaiming := w.engine.Stripes.Reclaim(atOnce)
	_, sweeping := w.engine.Stripes.Sweep(atOnce)
	return errors.Join(reclaiming, sweeping, w.engine.History.Tend())
}

// tidyForDays outlasts the quarantine. What is held refuses, which is not checked here.
func (w *world) tidyForDays() {
	for range 3 {
		_ = w.tidy()
		w.skew.Add(int64(history.QuarantineTime + time.Hour))
	}
	w.skew.Store(0) // Or uploads would expire.
}

// attemptStart reports whether the node serves. If it does not, it is stopped.
func (w *world) attemptStart() (serves bool) {
	for range 1 + w.rng.IntN(2) {
		if w.oneIn(4) {
			w.armCut(30 * len(w.dirs))
			_ = w.openEngine()
			w.stop(w.oneIn(2))
		}
		err := w.openEngine()
		if err == nil && w.engine.History.Held() == nil {
			w.must(w.findBucket())
			w.tidyForDays()
			w.expect(w.readAll(), "the node has started, and does not serve everything")
			return true
		}
		if err == nil {
			w.note("held: %v", w.engine.History.Held())
			w.tryToHarm()
		}
		w.halt()
	}
	return false
}

// tryToHarm asks a held store for everything that could lose data.
func (w *world) tryToHarm() {
	if bucket, err := w.engine.Objects.Bucket([]byte(bucketName)); err == nil {
		for _, e := range w.model.entries {
			_, err := w.engine.Objects.Put(bucket, []byte(e.key), &object.PutRequest{Body: bodyOf(w.drawContent(1))})
			w.expect(errors.Is(err, history.ErrHeld), "a held store answers a write with %v", err)
		}
		_, err := w.engine.Objects.CreateUpload(bucket, []byte("key"), &object.UploadRequest{})
		w.expect(errors.Is(err, history.ErrHeld), "a held store answers a commit with %v", err)
	}
	_, _, _ = w.engine.History.EndQuarantine()
	_ = w.engine.Upkeep.Repair(atOnce, nil)
	w.tidyForDays()
}

func (w *world) backUp() *bytes.Reader {
	var backup bytes.Buffer
	write, err := w.engine.Backup()
	w.must(err)
	w.must(write(&backup))
	return bytes.NewReader(backup.Bytes())
}

// move renames durably, in the place of whatever has the new name.
func (w *world) move(from, to string) {
	w.must(errors.Join(disk.RemoveAll(w.disk, to), w.disk.Rename(from, to), w.disk.SyncDir(path.Dir(from)), w.disk.SyncDir(path.Dir(to))))
}

func (w *world) names(dir string) []string {
	names, err := w.disk.List(dir)
	if !errors.Is(err, fs.ErrNotExist) {
		w.must(err)
	}
	return names
}

// restoreAndRegret restores an older backup, often in part, and then puts the newer metadata back.
func (w *world) restoreAndRegret() {
	backup := w.backUp()
	w.churn()
	w.halt()
	replace, unmarked := w.oneIn(2), w.oneIn(4)
	w.note("OPERATOR restores, with replace %v, on drives without marks %v", replace, unmarked)
	epochs := map[string][]byte{}
	for _, dir := range w.dirs {
		epochs[dir], _ = disk.ReadFile(w.disk, dir+"/meta/epoch")
		if !replace {
			w.move(dir+"/meta", dir+"/.kept")
		}
		if unmarked { // As the first release left them.
			w.must(disk.RemoveAll(w.disk, dir+"/"+drive.MarkName))
		}
	}
	interrupted := !w.oneIn(4)
	if interrupted {
		w.armCut(pick(w.rng, 40, 100) * len(w.dirs))
	}
	_, err := engine.RestoreNode(w.config(), backup, replace)
	w.expect(err == nil || w.disk.IsCut(), "restoring: %v", err)
	if w.stop(w.oneIn(2)); w.attemptStart() {
		return
	}
	for _, dir := range w.dirs {
		if !replace {
			w.move(dir+"/.kept", dir+"/meta")
		}
		for _, name := range w.names(dir + "/" + drive.SupersededName) {
			kept := path.Join(dir, drive.SupersededName, name)
			if epoch, _ := disk.ReadFile(w.disk, kept+"/epoch"); replace && bytes.Equal(epoch, epochs[dir]) {
				w.move(kept, dir+"/meta")
			}
		}
	}
}

// restoreAndConfirm gives writes up, often while a drive with a mirror is away. Its return must change nothing.
func (w *world) restoreAndConfirm() {
	backup, away := w.backUp(), pick(w.rng, w.mirrorDirs()...)
	w.churn()
	for range w.rng.IntN(4) { // Each raises the epoch of the mirrors.
		w.restart()
	}
	w.halt()
	if w.tolerance > 0 && len(w.dirs) > w.width {
		w.disk.Drive(away).Vanish()
	}
	w.note("OPERATOR restores and confirms, perhaps without %s", away)
	_, err := engine.RestoreNode(w.config(), backup, true)
	w.must(err)
	if w.oneIn(2) {
		w.must(engine.ConfirmNode(w.config()))
		w.must(w.openEngine())
	} else {
		w.must(w.openEngine())
		w.tryToHarm()
		w.must(w.engine.Confirm())
	}
	w.must(w.findBucket())
	// What the backup names may have been freed since, so every key is written anew.
	w.must(w.abortUploads())
	w.model.rewind()
	for _, e := range w.model.entries {
		w.perform(w.put(e, w.drawContent(w.drawSize()), object.Match{}))
	}
	w.must(w.tidy())
	w.disk.Drive(away).Return()
	w.victims[away] = w.tolerance > 0
	if w.oneIn(2) {
		w.engine.Drives.Probe()
		w.must(w.engine.History.Mark())
	}
}

func (w *world) snapshotAll() map[string]simdisk.Snapshot {
	all := map[string]simdisk.Snapshot{}
	for _, dir := range w.dirs {
		all[dir] = w.disk.Drive(dir).Snapshot()
	}
	return all
}

// swapInStaleMirrors leaves only old copies of the metadata in sight, beside a drive that knows better.
func (w *world) swapInStaleMirrors() {
	old := w.snapshotAll()
	if w.oneIn(2) {
		w.restart()
	}
	w.churn()
	mirrors := w.mirrorDirs()
	if len(mirrors) == len(w.dirs) {
		return
	}
	w.halt()
	right := w.snapshotAll()
	var stale []string
	for i, dir := range mirrors {
		if i > 0 && i <= w.tolerance && w.oneIn(2) {
			w.note("OPERATOR leaves %s unmounted", dir)
			w.disk.Drive(dir).Vanish()
		} else {
			w.note("OPERATOR puts back an old copy of %s", dir)
			w.disk.Drive(dir).Restore(old[dir])
			stale = append(stale, dir)
		}
	}
	w.expect(!w.attemptStart(), "old metadata has passed for current")
	for _, dir := range mirrors {
		w.disk.Drive(dir).Return()
	}
	// One current mirror is enough, and the old copies are then drives that have missed writes.
	if len(stale) < len(mirrors) && len(stale) <= w.tolerance && w.oneIn(2) {
		for _, dir := range stale {
			w.victims[dir] = true
		}
		return
	}
	for _, dir := range stale {
		w.disk.Drive(dir).Restore(right[dir])
	}
}

// fork runs a copy of the store for a while, and returns its drives. The original is left stopped.
func (w *world) fork() map[string]simdisk.Snapshot {
	w.halt()
	original := w.snapshotAll()
	w.note("OPERATOR runs a copy")
	for range 1 + w.rng.IntN(3) {
		w.must(w.tryStart())
		for _, e := range w.model.entries[:w.rng.IntN(4)] {
			_, err := w.engine.Objects.Put(w.bucket, []byte(e.key), &object.PutRequest{Body: bodyOf(w.drawContent(w.drawSize()))})
			w.must(err)
		}
		w.must(w.tidy())
		w.halt()
	}
	forked := w.snapshotAll()
	for dir, snapshot := range original {
		w.disk.Drive(dir).Restore(snapshot)
	}
	return forked
}

func (w *world) swapInAFork() {
	if len(w.dirs) < 2 {
		return
	}
	forked, dir := w.fork(), pick(w.rng, w.dirs...)
	w.restart()
	w.churn()
	w.halt()
	right := w.disk.Drive(dir).Snapshot()
	w.note("OPERATOR puts in the copy's %s", dir)
	w.disk.Drive(dir).Restore(forked[dir])
	w.expect(!w.attemptStart(), "a drive of a copy has passed for the store's own")
	if w.tolerance > 0 && w.oneIn(2) {
		w.victims[dir] = true
		w.disk.Drive(dir).Wipe()
	} else {
		w.disk.Drive(dir).Restore(right)
	}
}

func (w *world) swapInAForkWhileRunning() {
	if w.tolerance == 0 {
		return
	}
	forked, dir := w.fork(), pick(w.rng, w.dirs...)
	w.restart()
	w.note("OPERATOR puts in the copy's %s under the running node", dir)
	w.victims[dir] = true
	for _, d := range w.engine.Drives.Online() {
		if d.Dir() == dir {
			d.Fail(errors.New("it was pulled"))
		}
	}
	w.disk.Drive(dir).Restore(forked[dir])
	w.engine.Drives.Probe()
	for _, d := range w.engine.Drives.Online() {
		w.expect(d.Dir() != dir, "a drive of a copy has entered service")
	}
	w.perform(w.drawOperations(4)...)
	w.readAll()
	w.finishHeld()
	w.halt()
	w.disk.Drive(dir).Wipe()
}

// removeMetadataFiles takes one kind of file from every drive.
func (w *world) removeMetadataFiles() {
	w.churn()
	w.halt()
	kind := pick(w.rng, ".log.", ".log.", ".sst.", "MANIFEST", "marker", "OPTIONS", "epoch", "m-")
	w.note("OPERATOR removes the metadata's %s files", kind)
	removed := map[string]string{}
	var take func(dir, folder string)
	take = func(dir, folder string) {
		for _, name := range w.names(folder) {
			switch file := path.Join(folder, name); {
			case strings.Contains(name, kind):
				removed[file] = fmt.Sprint(dir, "/.removed", len(removed))
				w.move(file, removed[file])
			case strings.HasPrefix(name, "m-"):
				take(dir, file)
			}
		}
	}
	for _, dir := range w.dirs {
		take(dir, dir+"/meta")
	}
	serves := w.attemptStart()
	for file, kept := range removed {
		if serves {
			w.must(disk.RemoveAll(w.disk, kept))
		} else {
			w.move(kept, file)
		}
	}
}

// loseUnmarkedCommits starts on a mirror that lacks only the writes since the last
// mark, which no drive can tell. So the start may serve old data. But the quarantine
// keeps the newer data and the newer mirrors, and the operator can return to them.
func (w *world) loseUnmarkedCommits() {
	mirrors := w.mirrorDirs()
	if w.tolerance == 0 || len(mirrors) > w.tolerance+1 {
		return
	}
	for range 3 { // So that the start finds nothing to compact.
		w.must(w.tidy())
		_, _, err := w.engine.History.EndQuarantine()
		w.must(err)
	}
	w.must(w.engine.History.Mark())
	stale, keeper := mirrors[0], mirrors[1]
	old := w.disk.Drive(stale).Snapshot()
	for _, e := range w.model.entries[:4] {
		w.perform(w.put(e, w.drawContent(w.drawSize()), object.Match{}))
	}
	w.stop(true)
	w.note("OPERATOR starts on an old copy of %s, without %v", stale, mirrors[1:])
	mirror := slices.DeleteFunc(w.names(keeper+"/meta"), func(name string) bool { return !strings.HasPrefix(name, "m-") })[0]
	w.disk.Drive(stale).Restore(old)
	for _, dir := range mirrors[1:] {
		w.disk.Drive(dir).Vanish()
	}
	for range 2 {
		if w.openEngine() == nil {
			_, _ = w.engine.Stripes.Sweep(atOnce) // It fails with too few drives to write.
			_ = w.engine.History.Tend()
		}
		w.halt()
		for _, dir := range mirrors {
			w.disk.Drive(dir).Return()
		}
	}
	w.victims[stale] = true
	if kept := path.Join(keeper, drive.SupersededName, "meta-"+mirror[2:]); len(w.names(kept)) > 0 {
		for _, dir := range w.dirs {
			w.must(disk.RemoveAll(w.disk, dir+"/meta"))
		}
		w.move(kept, keeper+"/meta")
		w.must(engine.ConfirmNode(w.config()))
	}
}

// startOnceWithoutParity must not cost the data that has parity its metadata.
func (w *world) startOnceWithoutParity() {
	w.perform(w.put(w.model.entries[0], w.drawContent(w.drawSize()+1), object.Match{}))
	w.note("OPERATOR starts once without parity")
	scheme := w.scheme
	w.scheme = erasure.Scheme{Data: scheme.Shards()}
	w.restart()
	w.must(w.engine.Upkeep.Repair(atOnce, nil))
	w.halt()
	if w.scheme = scheme; w.tolerance > 0 {
		dir := pick(w.rng, w.dirs...)
		w.victims[dir] = true
		w.disk.Drive(dir).Wipe()
	}
}
