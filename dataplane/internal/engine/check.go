package engine

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// maxCheckCacheBytes is enough for a check, which reads most records in order.
const maxCheckCacheBytes = 128 << 20

// The verdicts of a check.
const (
	// VerdictSound means that everything is readable and fully protected.
	VerdictSound = "sound"
	// VerdictDegraded means that nothing is lost, but some protection is.
	VerdictDegraded = "degraded"
	// VerdictDamaged means that something is lost or inconsistent.
	VerdictDamaged = "damaged"
)

// ErrClusterCheck refuses to check a cluster's drives.
var ErrClusterCheck = errors.New("these drives are a cluster node's, and hold only part of the data and none of the metadata; check a running cluster with 'penstock admin scrub --wait', and name what is lost with 'penstock admin lost'")

// CheckConfig is what Check needs. Every field is required.
type CheckConfig struct {
	FS      disk.FS
	Dirs    []string
	Profile hwprofiles.Profile
	// Progress is called very often. totalBytes is zero while it is unknown.
	Progress func(stage string, doneBytes, totalBytes int64)
}

// Report is what a check found. Its texts may hold any character.
type Report struct {
	// Verdict is "sound", "degraded" or "damaged".
	Verdict       string `json:"verdict"`
	Erasure       string `json:"erasure"`
	Drives        int    `json:"drives"`
	MissingDrives int    `json:"missing_drives"`
	// Mirrors counts the copies of the metadata that are whole.
	Mirrors       int `json:"mirrors"`
	WantedMirrors int `json:"wanted_mirrors"`
	// MaybeStale is set if so many drives are missing that newer metadata could
	// be on them.
	MaybeStale bool `json:"maybe_stale"`

	Objects         int64 `json:"objects"`
	DegradedObjects int64 `json:"degraded_objects"`
	Uploads         int64 `json:"uploads"`
	DegradedUploads int64 `json:"degraded_uploads"`
	Extents         int64 `json:"extents"`
	DataBytes       int64 `json:"data_bytes"`
	DegradedExtents int64 `json:"degraded_extents"`
	LostExtents     int64 `json:"lost_extents"`
	DamagedShards   int64 `json:"damaged_shards"`

	Lost []Loss `json:"lost"`
	// Faults are inconsistencies. Warnings alone do not decide the verdict.
	Faults   []string `json:"faults"`
	Warnings []string `json:"warnings"`
}

// Loss names an object that cannot be read, or an upload that cannot be finished.
type Loss struct {
	Bucket    string `json:"bucket"`
	Key       string `json:"key"`
	UploadID  string `json:"upload_id,omitempty"`
	VersionID string `json:"version_id,omitempty"`
}

// checker is one run of Check.
type checker struct {
	CheckConfig
	report Report
	drives *drive.Set
	meta   *pebblestore.Store
	// harmed is the extents whose condition their records do not show.
	harmed map[meta.ExtentID]object.Condition
	ledger *ledger
}

// Check verifies a stopped store, and changes nothing. It returns an error only
// if it cannot judge the store at all.
func Check(cfg CheckConfig) (Report, error) {
	c := &checker{CheckConfig: cfg, harmed: map[meta.ExtentID]object.Condition{}, ledger: newLedger()}
	c.report = Report{Lost: []Loss{}, Faults: []string{}, Warnings: []string{}}
	var err error
	c.drives, err = drive.Open(drive.Config{FS: cfg.FS, Profile: cfg.Profile, ReadOnly: true, Logger: slog.New(slog.DiscardHandler)}, cfg.Dirs, erasure.Scheme{})
	if errors.Is(err, drive.ErrClustered) {
		return Report{}, ErrClusterCheck
	}
	if err != nil {
		return Report{}, err
	}
	defer c.drives.Close()
	switch err := c.run(); {
	case errors.Is(err, pebblestore.ErrNewerFormat), errors.Is(err, meta.ErrNewerFormat):
		return Report{}, fmt.Errorf("%w; check it with the version of penstock that wrote it", err)
	case errors.Is(err, stripe.ErrStarved):
		return Report{}, err
	case errors.Is(err, pebblestore.ErrNoStore):
		c.fault(errors.New("no current metadata mirror is on these drives; every object is lost unless a drive with one is found"))
	case err != nil:
		c.fault(fmt.Errorf("the check ended early, so more may be lost: %w", err))
	}
	c.noteDrives()
	c.report.Verdict = c.report.judge()
	return c.report, nil
}

func (c *checker) run() (err error) {
	found := Config{FS: c.FS, Profile: c.Profile}.inspect(c.drives)
	if found.Dissent != "" {
		c.fault(fmt.Errorf("%w: %s; 'penstock serve' says what to do", ErrOutdated, found.Dissent))
	} else if errors.Is(found.fault, errEmptyMetadata) {
		c.fault(found.fault)
	}
	mirrored := mirrorsWithout(c.drives, found.outvoted)
	if len(mirrored) == 0 {
		return pebblestore.ErrNoStore
	}
	c.meta, err = pebblestore.Open(pebblestore.Config{
		FS: c.FS, Drives: mirrored, Parity: c.drives.Scheme().Parity, ReadOnly: true,
		CacheBytes: min(c.Profile.MetadataCacheBytes, maxCheckCacheBytes), DriveTimeout: c.drives.Timeout(),
	})
	if err != nil {
		return err
	}
	defer c.meta.Close()
	if err := c.meta.Scrub(func() { c.Progress("metadata mirrors", 0, 0) }); err != nil {
		c.fault(err)
	}
	c.report.Mirrors = len(c.meta.Mirrors())
	for _, step := range []func() error{c.checkExtentRecords, c.checkBlocks, c.checkObjects, c.checkReferences} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) fault(err error) { c.report.Faults = append(c.report.Faults, err.Error()) }

// noteDrives runs last, since a drive may fail while it is read.
func (c *checker) noteDrives() {
	r, scheme := &c.report, c.drives.Scheme()
	warn := func(format string, args ...any) { r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...)) }
	for _, d := range c.drives.Status() {
		switch {
		case d.Online:
		case d.Dir == "":
			warn("drive %s is in none of the folders", d.ID)
		case d.Fault != nil:
			warn("%s cannot be read: %v", d.Dir, d.Fault)
		case d.ID == uuid.Nil:
			warn("%s holds none of the store's drives", d.Dir)
		}
	}
	r.Erasure, r.WantedMirrors, r.Drives = scheme.String(), c.drives.WantedMirrors(), len(c.drives.Drives())
	r.MissingDrives = r.Drives - len(c.drives.Online())
	if r.MaybeStale = !c.drives.EnoughToRead(); r.MaybeStale {
		warn("more than %d drives are missing, so the server will not start, and the metadata may be stale: later writes and deletes would not show here", c.drives.Tolerance())
	}
}

func (r *Report) judge() string {
	switch {
	case len(r.Lost) > 0 || len(r.Faults) > 0:
		return VerdictDamaged
	case r.MissingDrives > 0 || r.Mirrors < r.WantedMirrors || r.DegradedExtents > 0 || r.LostExtents > 0:
		return VerdictDegraded
	}
	return VerdictSound
}

func (c *checker) checkBlocks() error {
	stripes, err := stripe.New(stripe.Config{
		Drives: c.drives, Meta: decodableExtents{c.meta}, Profile: c.Profile, Random: rand.Reader, Now: time.Now, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return err
	}
	defer stripes.Close()
	var doneBytes int64
	return stripes.Scrub(func(work func() error) error { return work() }, stripe.ScrubOptions{Report: func(f stripe.Finding) {
		doneBytes += f.SizeBytes
		c.Progress("blocks", doneBytes, c.report.DataBytes)
		c.report.DamagedShards += int64(f.Damaged)
		switch {
		case f.Lost:
			c.report.LostExtents++
			c.harmed[f.ID] = object.Lost
		case f.Damaged > 0:
			c.report.DegradedExtents++
			c.harmed[f.ID] = object.Degraded
		case f.Absent > 0:
			c.report.DegradedExtents++
		}
	}})
}

func (c *checker) audit(auditor object.Auditor) error {
	return object.New(object.Config{Meta: c.meta}).Audit(auditor)
}

func (c *checker) checkObjects() error {
	r := &c.report
	return c.audit(object.Auditor{Reference: c.judgeReference, Fault: c.fault, Holder: func(h object.Holder, condition object.Condition) {
		c.Progress("objects", 0, 0)
		all, degraded := &r.Objects, &r.DegradedObjects
		if h.UploadID != "" {
			all, degraded = &r.Uploads, &r.DegradedUploads
		}
		*all++
		switch condition {
		case object.Degraded:
			*degraded++
		case object.Lost:
			r.Lost = append(r.Lost, Loss(h))
		}
	}})
}
