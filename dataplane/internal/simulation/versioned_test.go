package simulation

import (
	"encoding/xml"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/meta"
)

// stepMillis is how far the clock moves before each step. It outlasts a cached bucket.
const stepMillis = 2000

// maxVersions bounds what requests pile on a key: after a failed lifecycle pass
// the model holds every subset of the removals that were due.
const maxVersions = 10

// versionedWorld is a world whose bucket has versions, locks, encryption and a
// lifecycle rule. Steps run one at a time, and the clock stands still between
// moves, so the model knows each time to the millisecond.
type versionedWorld struct {
	*world
	keys      []*versionedKey
	settings  meta.Settings
	rule      expiryRule
	issued    map[meta.VersionID]bool
	nowMillis atomic.Int64
	// passCutShort says that the next lifecycle pass may walk twice: first to finish
	// the last one. What one walk removes can make more fall due for the other.
	passCutShort bool
}

func TestVersionedSeedsKeepEveryPromise(t *testing.T) {
	first, count := *firstSeed, (*seedCount+2)/3
	if *onlySeed != 0 {
		first, count = *onlySeed, 1
	}
	playRange(first, count, 10, liveVersioned, func(err error) { t.Error(err) })
}

func liveVersioned(plain *world) {
	w := &versionedWorld{world: plain, issued: map[meta.VersionID]bool{}}
	for _, name := range []string{"a/0", "a/00", "b/1"} {
		w.keys = append(w.keys, &versionedKey{name: name, possible: []stack{nil}})
	}
	w.nowMillis.Store(time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC).UnixMilli())
	w.now = func() time.Time { return time.UnixMilli(w.nowMillis.Load()) }
	// The plain model has no keys here, and background upkeep would make lifecycle
	// passes that this one knows nothing of.
	w.model, w.background = newModel(0), false
	locking := meta.Settings{Versioning: meta.VersioningEnabled, ObjectLock: true}
	w.settings = pick(w.rng, meta.Settings{}, meta.Settings{Versioning: meta.VersioningEnabled}, locking, locking)
	w.firstSettings = w.settings
	w.begin(pick(w.rng, 0, 0, 1, 2))
	w.setRule()
	for range 30 + w.rng.IntN(30) {
		w.stepVersioned()
	}
	w.heal()
	w.auditVersions()
	if w.oneIn(3) {
		w.empty()
		w.heal()
		w.audit()
	} else {
		w.loseDrives()
		w.insistOn(w.readVersions)
	}
}

func (w *versionedWorld) stepVersioned() {
	w.moveClock(stepMillis)
	w.choose(
		choice{70, w.request},
		choice{5, w.deleteBatch},
		choice{6, func() { w.skipTime(); w.expire() }},
		choice{2, w.skipTime},
		choice{5, w.changeSettings},
		choice{1, w.setRule},
		choice{4, func() { w.setRule(); w.skipTime(); w.expire() }},
		choice{3, func() { w.listVersions() }},
		choice{7, func() { w.perform(w.chore()) }},
		choice{3, func() { w.armCut(30) }},
		choice{1, func() { w.stop(!w.oneIn(3)); w.harm(); w.start() }},
		choice{5, w.harm},
		choice{1, w.snapshot},
		choice{2, w.heal},
		choice{2, func() { pick(w.rng, w.crash, w.fill, w.fill, w.outage, w.reconfigure, w.addDrive, w.drain)() }},
	)
	if w.disk.IsCut() {
		w.crash()
	}
}

// request uses one key, if its versions are known or a listing can tell them.
func (w *versionedWorld) request() {
	k := pick(w.rng, w.keys...)
	if !k.certain() && (!w.listVersions() || !k.certain()) {
		return
	}
	// A weight that is multiplied by one of these may be zero.
	stored, lockable, i := min(len(k.possible[0]), 1), 0, w.rng.IntN(max(len(k.possible[0]), 1))
	if w.settings.ObjectLock {
		lockable = stored
	}
	roomFor := func(versions int) int { return min(max(maxVersions-len(k.possible[0])-versions+1, 0), 1) }
	w.choose(
		choice{8 * roomFor(1), func() { w.putVersion(k) }},
		choice{1 * roomFor(1), func() { w.uploadVersion(k) }},
		choice{5 * roomFor(1), func() { w.copyVersion(k) }},
		choice{3 * roomFor(1), func() { w.deleteKey(k) }},
		choice{2, func() { w.readKey(k) }},
		choice{3 * roomFor(4), func() { w.race(k) }},
		choice{2 * stored, func() { w.setTags(k, i) }},
		choice{5 * stored, func() { w.deleteVersion(k, i) }},
		choice{4 * lockable, func() { w.setRetention(k, i) }},
		choice{2 * lockable, func() { w.setHold(k, i, pick(w.rng, meta.HoldOff, meta.HoldOn)) }},
	)
}

func (w *versionedWorld) moveClock(millis int64) { w.nowMillis.Add(millis) }

// skipTime favours the moments around midnight, when things fall due.
func (w *versionedWorld) skipTime() {
	toMidnight := 2*dayMillis - w.nowMillis.Load()%dayMillis
	w.moveClock(pick(w.rng, dayMillis, 3*dayMillis, toMidnight-stepMillis, toMidnight-stepMillis-1))
	w.note("the clock is at %d", w.nowMillis.Load())
}

// configure repeats a change of the bucket until it is acknowledged, so that the
// settings are never in doubt.
func (w *versionedWorld) configure(name string, send func() error) {
	for !w.perform(operation{name: name, needsHealth: true, commits: true, run: send}) {
		w.endFaults()
	}
	w.insist("looking up the bucket", func() error {
		b, err := w.engine.Objects.Bucket([]byte(bucketName))
		if err == nil {
			w.bucket = b
		}
		return err
	})
}

func (w *versionedWorld) changeSettings() {
	s := &w.settings
	switch {
	case w.oneIn(4):
		s.Encrypt = !s.Encrypt
		w.configure("toggle default encryption", func() error {
			return w.engine.Objects.UpdateSettings(w.bucket, func(stored *meta.Settings) error { stored.Encrypt = s.Encrypt; return nil })
		})
	case s.ObjectLock:
		s.DefaultMode, s.DefaultDays = pick(w.rng, meta.Governance, meta.Compliance), 1+w.rng.IntN(3)
		if w.oneIn(3) {
			s.DefaultMode, s.DefaultDays = meta.NoRetention, 0
		}
		w.configure("set the default retention", func() error {
			return w.engine.Objects.SetDefaultRetention(w.bucket, s.DefaultMode, s.DefaultDays, 0)
		})
	case s.Versioning == meta.VersioningEnabled:
		s.Versioning = meta.VersioningSuspended
		w.configure("suspend versioning", func() error { return w.engine.Objects.SetVersioning(w.bucket, false) })
	default:
		s.Versioning = meta.VersioningEnabled
		w.configure("enable versioning", func() error { return w.engine.Objects.SetVersioning(w.bucket, true) })
	}
}

func (w *versionedWorld) setRule() {
	r := expiryRule{prefix: pick(w.rng, "", "", "a/"), days: w.rng.Int64N(3), noncurrentDays: w.rng.Int64N(3), keptVersions: pick[int64](w.rng, 0, 0, 1, 2)}
	if w.oneIn(4) {
		r.days, r.dateMillis = 0, (w.nowMillis.Load()/dayMillis+w.rng.Int64N(4))*dayMillis
	}
	r.loneMarkers = r.days == 0 && r.dateMillis == 0 && (r.noncurrentDays == 0 || w.oneIn(2))
	if !r.loneMarkers && w.oneIn(3) {
		r.class = "cold"
	}
	if w.oneIn(4) {
		r.aboveBytes = w.drawSizeBound()
	}
	if bound := w.drawSizeBound(); bound > r.aboveBytes && w.oneIn(3) {
		r.belowBytes = bound
	}
	w.useRule(r)
}

// drawSizeBound favours the sizes of stored versions, which a bound must exclude.
func (w *versionedWorld) drawSizeBound() int64 {
	sizeBytes := int64(w.drawSize())
	if s := pick(w.rng, w.keys...).possible[0]; len(s) > 0 {
		return pick(w.rng, s...).sizeBytes
	}
	return sizeBytes
}

func (w *versionedWorld) useRule(r expiryRule) {
	var document lifecycle.Document
	w.check(xml.Unmarshal([]byte(r.xml()), &document))
	stored, err := document.Encode(lifecycle.DefaultMinimumSize)
	w.check(err)
	w.rule = r
	w.configure("set "+r.xml(), func() error { return w.engine.Objects.SetDocument(w.bucket, meta.LifecycleDocument, stored) })
}

// endFaults ends whatever made a change fail.
func (w *versionedWorld) endFaults() {
	if w.disk.IsCut() {
		w.crash()
	} else {
		w.heal()
	}
}

func (w *versionedWorld) insistOn(read func() bool) {
	w.insist("reading", func() error {
		if !read() {
			return errInterrupted
		}
		return nil
	})
}

// resolve leaves no key in doubt.
func (w *versionedWorld) resolve() {
	inDoubt := func() bool { return slices.ContainsFunc(w.keys, func(k *versionedKey) bool { return !k.certain() }) }
	for inDoubt() {
		if w.insistOn(w.listVersions); inDoubt() {
			w.endFaults()
		}
	}
}

// readVersions needs every key to be certain.
func (w *versionedWorld) readVersions() bool {
	return w.listVersions() && !slices.ContainsFunc(w.keys, func(k *versionedKey) bool { return !w.readKey(k) })
}

// auditVersions checks the contents and the usage of a healed node.
func (w *versionedWorld) auditVersions() {
	w.resolve()
	w.insistOn(func() bool {
		return w.perform(operation{name: "abort all uploads", run: w.abortUploads}) && w.readVersions() &&
			w.perform(operation{name: "check usage", run: w.checkUsage})
	})
}

// empty lifts the holds, outwaits the retentions, and has lifecycle remove
// everything, after which the plain audit must find no space in use.
func (w *versionedWorld) empty() {
	w.useRule(expiryRule{days: 1, noncurrentDays: 1})
	for _, k := range w.keys {
		for w.resolve(); len(k.possible[0]) > 0; w.resolve() {
			if w.disk.IsCut() {
				w.crash()
			}
			if i := slices.IndexFunc(k.possible[0], func(v version) bool { return v.lock.Hold == meta.HoldOn }); i >= 0 {
				w.setHold(k, i, meta.HoldOff)
			} else {
				w.moveClock(40 * dayMillis)
				w.expire()
			}
		}
	}
}
