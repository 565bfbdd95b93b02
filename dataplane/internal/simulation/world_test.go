package simulation

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

const (
	bucketName = "bucket"
	tick       = 2 * time.Millisecond
	// patience is only ever spent by a seed that fails.
	patience = 30 * time.Second
)

// world is one seed's machine, the engine on it, and the model of both. Other
// goroutines than the seed's own only run operations, while it waits for them.
type world struct {
	rng    *rand.Rand
	random *lockedRandom
	model  *model
	held   []*reading
	// largeParts is how many more parts of the minimum size may be uploaded. One
	// costs as much as several seeds.
	largeParts int

	disk *simdisk.FS
	// sound is the faults of a drive that is well.
	sound      simdisk.Faults
	dirs       []string
	madeDrives int
	scheme     erasure.Scheme
	profile    hwprofiles.Profile
	// background leaves upkeep to the engine's own loops.
	background bool
	now        func() time.Time
	// skew is added to now, in nanoseconds.
	skew atomic.Int64
	// database is nil until the node is migrated. servers is all that were made for it.
	database *database
	servers  []*pebblestore.Store
	engine   *engine.Engine
	bucket   *object.Bucket
	// cloud is behind every cloud pool, and outlives crashes.
	cloud stripetest.Cloud
	// firstSettings is what the bucket is made with.
	firstSettings meta.Settings

	// tolerance is the lowest m, and width the highest k+m, of any scheme so far.
	tolerance, width int
	// victims is the folders that were harmed since the last healing. For each,
	// it says whether the drive was pulled from under its open files.
	victims map[string]bool
	full    bool
	// overwhelmed is set while more than tolerance drives are harmed.
	overwhelmed bool
	snapshots   map[string]simdisk.Snapshot
	// draining is set from a drain's start to the next healing, and drained is
	// its drive if the request was acknowledged by a healthy node.
	draining bool
	drained  uuid.UUID

	mu        sync.Mutex
	history   []string
	violation error
}

type lockedRandom struct {
	mu     sync.Mutex
	source *rand.ChaCha8
}

func (r *lockedRandom) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.source.Read(p)
}

func newWorld(seed uint64) *world {
	w := &world{
		rng: rand.New(rand.NewPCG(seed, 0)), disk: simdisk.New(seed), model: newModel(12),
		victims: map[string]bool{}, snapshots: map[string]simdisk.Snapshot{}, now: time.Now,
	}
	var key [32]byte
	copy(key[:], fmt.Sprint(seed))
	w.random = &lockedRandom{source: rand.NewChaCha8(key)}
	w.scheme, w.profile, w.background = drawScheme(w.rng), drawProfile(w.rng), w.oneIn(8)
	if w.oneIn(150) {
		w.largeParts = 1
		w.profile.BlockBytes, w.profile.SegmentBytes, w.profile.MemoryBudgetBytes = 64<<10, 2<<20, 16<<20
	}
	w.sound = simdisk.Faults{CacheMissChance: pick(w.rng, 0, 0.3, 1), NoDirect: w.oneIn(8)}
	return w
}

func (w *world) locked(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

func (w *world) note(format string, args ...any) {
	w.locked(func() { w.history = append(w.history, fmt.Sprintf(format, args...)) })
}

// Write adds the engine's log to the history.
func (w *world) Write(line []byte) (int, error) {
	_, message, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	w.note("    %s", message)
	return len(line), nil
}

// check records a violation, if err is the first.
func (w *world) check(err error) {
	w.locked(func() {
		if err != nil && w.violation == nil {
			w.violation, w.history = err, append(w.history, "VIOLATION: "+err.Error())
		}
	})
}

func (w *world) expect(holds bool, format string, args ...any) {
	if !holds {
		w.check(fmt.Errorf(format, args...))
	}
}

func (w *world) saw(e *entry, etag string) *content {
	c, err := e.saw(etag)
	w.check(err)
	return c
}

// stopIfViolated ends the seed's goroutine.
func (w *world) stopIfViolated() {
	var violation error
	if w.locked(func() { violation = w.violation }); violation != nil {
		runtime.Goexit()
	}
}

func (w *world) healthy() bool { return len(w.victims) == 0 && !w.full && !w.overwhelmed }

// perform runs operations at once, and reports whether all succeeded. Reads must
// succeed within the layout's promise, and everything must on a healthy node.
func (w *world) perform(ops ...operation) bool {
	errs := make([]error, len(ops))
	var running sync.WaitGroup
	for i, op := range ops {
		running.Go(func() {
			errs[i] = op.run()
			w.note("%d/%d %s: %v", i+1, len(ops), op.name, errs[i])
			excused := w.disk.IsCut() || w.overwhelmed || op.needsHealth && !w.healthy()
			w.expect(errs[i] == nil || excused, "%s: %v", op.name, errs[i])
		})
	}
	running.Wait()
	w.stopIfViolated()
	succeeded := errors.Join(errs...) == nil
	if succeeded && slices.ContainsFunc(ops, func(op operation) bool { return op.commits }) {
		w.model.settle()
	}
	return succeeded
}

func (w *world) newDrive() string {
	dir := fmt.Sprint("/d", w.madeDrives)
	w.madeDrives++
	w.disk.Drive(dir).SetAlignment(512)
	w.disk.Drive(dir).SetFaults(w.sound)
	w.dirs = append(w.dirs, dir)
	return dir
}

// begin makes the store and its bucket.
func (w *world) begin(spareDrives int) {
	w.tolerance, w.width = w.scheme.Parity, w.scheme.Shards()
	for range w.width + spareDrives {
		w.newDrive()
	}
	for w.start(); w.bucket == nil; {
		var err error
		if w.bucket, err = w.engine.Objects.CreateBucketAs(bucketName, "default", "", "us-east-1", w.firstSettings); err != nil {
			w.expect(w.disk.IsCut(), "creating the bucket: %v", err)
			w.crash()
		}
	}
}

// start opens the engine, often through cuts during its recovery.
func (w *world) start() {
	for w.stopIfViolated(); ; w.stop(w.oneIn(2)) {
		if w.oneIn(5) {
			w.armCut(30 * len(w.dirs))
		}
		err := w.tryStart()
		if err == nil || !w.disk.IsCut() {
			w.check(err)
			break
		}
	}
	w.stopIfViolated()
}

var errEmptyStore = errors.New("the store has lost its bucket")

func (w *world) config() engine.Config {
	return engine.Config{
		FS: w.disk, Dirs: slices.Clone(w.dirs), Scheme: w.scheme, Profile: w.profile, Random: w.random,
		Now:    func() time.Time { return w.now().Add(time.Duration(w.skew.Load())) },
		Logger: slog.New(slog.NewTextHandler(w, nil)), Tick: tick, DriveTimeout: 3 * patience, NoUpkeep: !w.background,
		NewCloudPool: func(remote.PoolConfig) (remote.Pool, error) { return &w.cloud, nil }, Cluster: w.clusterConfig(),
	}
}

func (w *world) openEngine() (err error) {
	w.engine, err = engine.Open(w.config())
	w.note("start %v on %v, background %v: %v", w.scheme, w.dirs, w.background, err)
	if err == nil {
		w.engine.ILM.SetAccounts(func(string) string { return "1" })
	}
	return err
}

func (w *world) tryStart() error {
	if err := w.openEngine(); err != nil {
		return err
	}
	return w.findBucket()
}

func (w *world) findBucket() error {
	bucket, err := w.engine.Objects.Bucket([]byte(bucketName))
	if errors.Is(err, object.ErrNoSuchBucket) {
		w.expect(w.bucket == nil, "%v", errEmptyStore)
		return nil
	}
	if err != nil {
		return err
	}
	w.bucket = bucket
	if w.healthy() && !w.disk.IsCut() {
		w.model.settle()
		d := w.engine.Drives.Drive(w.drained)
		w.expect(d == nil || d.Draining(), "the drain of %v was forgotten", w.drained)
	}
	return nil
}

func (w *world) armCut(withinCalls int) {
	calls := 1 + w.rng.IntN(withinCalls)
	w.note("cut in %d calls", calls)
	w.disk.CutAt(calls)
}

// stop ends the process, and with losePower the machine.
func (w *world) stop(losePower bool) {
	w.note("stop, losing power: %v", losePower)
	if losePower {
		w.disk = w.disk.PowerCut()
	} else {
		w.disk = w.disk.Kill()
	}
	w.closeEngine()
}

func (w *world) closeEngine() {
	for _, r := range w.held {
		_ = r.object.Close()
	}
	if w.engine != nil {
		_ = w.engine.Close() // It fails with the disk.
	}
	w.engine, w.held = nil, nil
}

// crash restarts after a power cut or a kill.
func (w *world) crash() {
	w.stop(!w.oneIn(3))
	w.start()
}

// insist repeats a step, through any cuts, until it reports no error.
func (w *world) insist(what string, step func() error) {
	for deadline := time.Now().Add(patience); ; {
		if w.disk.IsCut() {
			w.crash()
		}
		err := step()
		if w.stopIfViolated(); err == nil && !w.disk.IsCut() {
			return
		}
		w.expect(time.Now().Before(deadline), "%s never ends: %v", what, err)
		if w.stopIfViolated(); !w.disk.IsCut() {
			<-time.After(tick)
		}
	}
}
