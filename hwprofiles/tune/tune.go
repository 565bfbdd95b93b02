// Package tune fits a hardware profile to the machine by measuring it, and
// writes down the evidence for each value that it sets.
package tune

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// The bounds of Config.Duration.
const (
	minDuration = 100 * time.Millisecond
	maxDuration = time.Hour
)

// Config says what to tune.
type Config struct {
	// FS holds the drives.
	FS disk.FS
	// Base and Hardware are what hwprofiles.Detect returns. The drive folders
	// must exist, and may hold a store.
	Base     hwprofiles.Profile
	Hardware hwprofiles.Hardware
	// Duration is shared among the measurements. Making and freeing their
	// scratch files comes on top.
	Duration time.Duration
	// Progress receives warnings, and a line for each measurement.
	Progress io.Writer
}

// tuner is one run. Each stage sets a field of profile and leaves notes on it.
type tuner struct {
	Config
	drives  []string
	profile hwprofiles.Profile
	notes   map[string][]string
	// step is the time of one measurement.
	step time.Duration
}

// Run measures the machine and returns a profile file. It reads and changes no
// file on the drives but its own scratch files.
func Run(ctx context.Context, cfg Config) ([]byte, error) {
	t, err := newTuner(cfg)
	if err != nil {
		return nil, err
	}
	return t.run(ctx, t.checkAlignment, t.sweepBlocks, t.sweepDepths, t.timeSyncs, t.compareHashing)
}

func newTuner(cfg Config) (*tuner, error) {
	if cfg.Duration < minDuration || cfg.Duration > maxDuration {
		return nil, fmt.Errorf("the duration %s is outside the range %s to %s", cfg.Duration, minDuration, maxDuration)
	}
	t := &tuner{Config: cfg, profile: cfg.Base, notes: map[string][]string{}}
	for _, d := range cfg.Hardware.Drives {
		t.drives = append(t.drives, d.Path)
	}
	// The depths on trial depend on the block size, which is yet to be chosen.
	const syncAndHashTrials = 3
	trials := len(t.blockSizes()) + len(t.depths()) + syncAndHashTrials
	t.step = cfg.Duration / time.Duration(rounds*trials)
	t.note("basis", "Started from %s, on %d CPUs and %d MiB of memory.", cfg.Base.Name, cfg.Hardware.CPUs, cfg.Hardware.MemoryBytes>>20)
	t.note("basis", "Each figure is the median of %d runs of up to %s, on all drives at once.", rounds, t.step.Round(time.Millisecond))
	return t, t.checkIdle()
}

func (t *tuner) run(ctx context.Context, stages ...func(context.Context) error) ([]byte, error) {
	for _, stage := range stages {
		if err := stage(ctx); err != nil {
			return nil, err
		}
	}
	if err := t.profile.Validate(); err != nil {
		return nil, err
	}
	doc := hwprofiles.Document{Profile: t.profile, Description: "Tuned for " + t.describeDrives(), Measured: true}
	return doc.AnnotatedTOML(func(key string) []string {
		if notes := t.notes[key]; notes != nil {
			return notes
		}
		return []string{"Not measured: kept from " + t.Base.Name + "."}
	}), nil
}

// checkIdle holds each lock for an instant only, so that a server can start meanwhile.
func (t *tuner) checkIdle() error {
	var held []string
	for _, dir := range t.drives {
		lock, err := t.FS.Lock(dir)
		switch {
		case errors.Is(err, disk.ErrLocked):
			held = append(held, dir)
		case errors.Is(err, fs.ErrNotExist):
			return fmt.Errorf("drive %s does not exist; make the folder on the drive to be measured", dir)
		case err != nil:
			return err
		default:
			if err := lock.Close(); err != nil {
				return err
			}
		}
	}
	if held != nil {
		t.warn("a server is using %s; its load skews the figures, and measuring slows its clients", t.name(held))
	}
	return nil
}

// name keeps a message short however many drives it is about.
func (t *tuner) name(drives []string) string {
	if len(drives) == 1 {
		return drives[0]
	}
	return fmt.Sprintf("%s and %d more of the %d drives", drives[0], len(drives)-1, len(t.drives))
}

func (t *tuner) describeDrives() string {
	var kinds []hwprofiles.DriveKind
	folders := map[hwprofiles.DriveKind]int{}
	for _, d := range t.Hardware.Drives {
		if folders[d.Kind]++; folders[d.Kind] == 1 {
			kinds = append(kinds, d.Kind)
		}
	}
	parts := make([]string, len(kinds))
	for i, kind := range kinds {
		parts[i] = fmt.Sprintf("%d x %s", folders[kind], kind)
	}
	return "these drives: " + strings.Join(parts, ", ")
}

func (t *tuner) note(key, format string, args ...any) {
	t.notes[key] = append(t.notes[key], fmt.Sprintf(format, args...))
}

// warn goes into the file too, since it bears on how far to trust the figures.
func (t *tuner) warn(format string, args ...any) {
	t.note("basis", "Warning: "+format+".", args...)
	t.report("warning: "+format, args...)
}

func (t *tuner) report(format string, args ...any) {
	_, _ = fmt.Fprintf(t.Progress, format+"\n", args...) // A closed terminal need not spoil the run.
}
