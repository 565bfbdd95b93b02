package simulation

import (
	"path"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/erasure"
)

// syncKind is the syncs made from one place in the code.
type syncKind struct {
	name string
	// callers are parts of function names that are all on the stack, and pattern,
	// if set, matches the last element of the path.
	callers string
	pattern string
	isDir   bool
	// script loses data without these syncs. If it is nil, excuse says why no
	// script can.
	script func(*world)
	excuse string
}

func syncKinds() []syncKind {
	return []syncKind{
		{name: "shards", callers: "syncSegments", pattern: "*.s", script: cutPower},
		{name: "packs", callers: "syncSegments", pattern: "*.p", script: cutPower},
		{name: "segment name", callers: "makeFile", isDir: true, script: cutPower},
		{name: "mark", callers: "writeMark", excuse: "only metadata that goes back in time shows it; see TestAMarkOutlastsAPowerCut"},
		{name: "mark name", callers: "writeMark", isDir: true, excuse: "as for the mark"},
		{name: "superseded epoch", callers: "setAside", excuse: "nothing that is in use depends on a superseded mirror"},
		{name: "superseded name", callers: "etAside", isDir: true, excuse: "a start sets the mirror aside again"},
		{name: "identity", callers: "writeIdentity", script: cutPower},
		{name: "identity name", callers: "writeIdentity", isDir: true, script: drainAndCut},
		{name: "cleared folder", callers: "clearFolder", isDir: true, excuse: "the sync of the identity's name, which comes next, is of the same folder"},
		{name: "existing folder", callers: "syncExisting", isDir: true, excuse: "every start syncs a drive's folder again as it stamps the metadata, and simulated mount points need no sync"},
		{name: "new folder", callers: "disk.MkdirAll", isDir: true, excuse: "a roster or a stamp syncs a new drive's folder again before any record names a shard on it"},
		{name: "mirror name", callers: "makeFolder", pattern: "meta", isDir: true, excuse: "the first round of a stamp syncs the same folder, before the second names the mirror"},
		{name: "meta folder name", callers: "makeFolder", isDir: true, script: replaceMirror},
		{name: "epoch", callers: "writeRecord", script: cutPower},
		{name: "epoch name", callers: "writeRecord", isDir: true, script: replaceMirror},
		{name: "write-ahead log", callers: "(*writer).flush", pattern: "*.log.*", script: cutPower},
		{name: "table", callers: "(*writer).flush", pattern: "*.sst.*", script: cutPower},
		{name: "manifest and options", callers: "(*writer).flush", script: cutPower},
		{name: "empty metadata file", callers: "(*FS).Create", excuse: "the file has no content yet, and its name is synced with its folder"},
		{name: "metadata file name", callers: "syncDir attempt", isDir: true, script: cutPower},
		{name: "copied file", callers: "copyFile", script: replaceMirror},
		{name: "mended file", callers: "(*FS).mend", script: mendMirror},
		{name: "mended name", callers: "(*FS).mend", isDir: true, script: mendMirror},
		{name: "recovered log", callers: "healLog", script: killThenCut},
		{name: "recovered names", callers: "syncDir onMembers", isDir: true, excuse: "mending syncs the names that it makes, and pebble's next file syncs the rest before a write is acknowledged"},
		{name: "copied names", callers: "syncDir tell", isDir: true, script: replaceMirror},
		{name: "ballast", callers: "releaseReserve", excuse: "it only hastens the return of space"},
	}
}

// kindOfSync names the first kind that fits the sync which this goroutine is making.
func kindOfSync(kinds []syncKind, name string, isDir bool) (kind, stack string) {
	var counters [24]uintptr
	frames := runtime.CallersFrames(counters[:runtime.Callers(3, counters[:])])
	for frame, more := frames.Next(); more; frame, more = frames.Next() {
		stack += path.Base(frame.Function) + " "
	}
	for _, k := range kinds {
		matches, _ := path.Match(k.pattern, path.Base(name))
		absent := func(caller string) bool { return !strings.Contains(stack, caller) }
		if k.isDir == isDir && (matches || k.pattern == "") && !slices.ContainsFunc(strings.Fields(k.callers), absent) {
			return k.name, stack
		}
	}
	return "", stack
}

// ignoring runs a script on drives that skip one kind of sync, or with "" none.
func ignoring(t *testing.T, kind string, script func(*world)) func(*world) {
	kinds := syncKinds()
	return func(w *world) {
		w.background = false
		w.sound.IgnoreSync = func(name string, isDir bool) bool {
			found, stack := kindOfSync(kinds, name, isDir)
			if found == "" && !strings.Contains(stack, "loseFile") {
				t.Errorf("a sync of %s is of no listed kind: %s", name, stack)
			}
			return found != "" && found == kind
		}
		script(w)
	}
}

func TestSkippingAnyNeededSyncLosesData(t *testing.T) {
	const maxSeeds = 300
	for _, kind := range syncKinds() {
		t.Run(kind.name, func(t *testing.T) {
			if kind.script == nil {
				t.Skip(kind.excuse)
			}
			failures := playRange(1, maxSeeds, 1, ignoring(t, kind.name, kind.script), func(err error) {
				violation, _, _ := strings.Cut(err.Error(), "\n")
				t.Log(violation)
			})
			if failures == 0 {
				t.Errorf("%d seeds pass without this sync", maxSeeds)
			}
		})
	}
}

// This is the control: the scripts above fail only for the sync that they lack.
func TestEverySyncIsListedAndTogetherTheyLoseNothing(t *testing.T) {
	for _, script := range []func(*world){cutPower, drainAndCut, replaceMirror, mendMirror, killThenCut, (*world).liveWithoutOperator} {
		playRange(1, 6, 1, ignoring(t, "", script), func(err error) { t.Error(err) })
	}
}

func (w *world) writeSome() {
	w.perform(w.drawOperations(6)...)
	if w.disk.IsCut() {
		w.crash()
	}
}

// beginCalmly makes a store with some data, and leaves no cut armed.
func (w *world) beginCalmly(scheme erasure.Scheme, spareDrives int) {
	w.scheme = scheme
	w.begin(spareDrives)
	w.disk.CutAt(0)
	w.writeSome()
}

func cutPower(w *world) {
	w.beginCalmly(erasure.Scheme{Data: 2, Parity: 1}, 0)
	for range 3 {
		w.stop(true)
		w.start()
		w.readAll()
		w.writeSome()
	}
}

func drainAndCut(w *world) {
	w.beginCalmly(erasure.Scheme{Data: 1, Parity: 0}, 1)
	w.drain()
	w.stop(true)
	w.start()
}

// replaceMirror loses one mirror, and once it is replaced, the other.
func replaceMirror(w *world) {
	w.beginCalmly(erasure.Scheme{Data: 1, Parity: 1}, w.rng.IntN(2))
	w.crash()
	w.disk.CutAt(0)
	dir := pick(w.rng, w.mirrorDirs()...)
	w.victims[dir] = true
	w.disk.Drive(dir).Wipe()
	w.heal()
	w.writeSome()
	w.loseTolerated()
}

// mendMirror damages one mirror, and once it is mended, loses the other.
func mendMirror(w *world) {
	w.beginCalmly(erasure.Scheme{Data: 1, Parity: 1}, 0)
	w.crash()
	w.disk.CutAt(0)
	dir := pick(w.rng, w.dirs...)
	w.victims[dir] = false
	if w.oneIn(2) {
		w.rot(dir, inMetadata)
	} else {
		w.loseFile(dir, inTables)
	}
	w.heal()
	w.loseTolerated()
}

// killThenCut has a node that can only read show what a killed process left
// unsynced, and then cuts the power.
func killThenCut(w *world) {
	w.beginCalmly(erasure.Scheme{Data: 1, Parity: 1}, 0)
	w.armCut(4)
	for !w.disk.IsCut() {
		w.perform(w.put(pick(w.rng, w.model.entries...), w.drawContent(0), object.Match{}))
	}
	w.stop(false)
	w.victims[w.dirs[0]] = true
	w.disk.Drive(w.dirs[0]).Vanish()
	for range 2 {
		w.start()
		w.readAll()
		w.stop(true)
	}
}
