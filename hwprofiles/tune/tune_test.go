package tune

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

// device gives a simulated volume a speed. It serves as many writes at once as
// it has channels, and drops their bytes.
type device struct {
	*simdisk.FS
	perWrite, perMiB, perSync time.Duration
	channels                  int
}

type deviceFile struct {
	disk.File
	device
	busy chan struct{}
}

func (d device) Open(name string, flags disk.Flag) (disk.File, error) {
	file, err := d.FS.Open(name, flags)
	return deviceFile{file, d, make(chan struct{}, d.channels)}, err
}

func (f deviceFile) WriteAt(p []byte, off int64) (int, error) {
	f.busy <- struct{}{}
	time.Sleep(f.perWrite + f.perMiB*time.Duration(len(p))/mib)
	<-f.busy
	_, err := f.File.WriteAt(p[:4096], off)
	return len(p), err
}

func (f deviceFile) Sync() error {
	time.Sleep(f.perSync)
	return f.File.Sync()
}

// flash has four channels, and next to no cost per write.
func flash() device {
	d := device{simdisk.New(1), 10 * time.Microsecond, 64 * time.Millisecond, 200 * time.Microsecond, 4}
	d.Drive("/d")
	return d
}

func configFor(d device, kind hwprofiles.DriveKind) Config {
	return Config{
		FS: d, Duration: 30 * time.Second, Progress: io.Discard,
		Hardware: hwprofiles.Hardware{CPUs: 2, Drives: []hwprofiles.Drive{{Path: "/d", Kind: kind}}},
		Base: hwprofiles.Profile{
			Name: "base", BlockBytes: 512 << 10, SegmentBytes: 256 * mib, AlignBytes: 4096, QueueDepth: 2,
			CommitWindow: time.Millisecond, StripesInFlight: 2, HashLanes: 16, Pollers: 3,
			MemoryBudgetBytes: 8 * mib, MetadataCacheBytes: 32 * mib, BackgroundShare: 0.1,
		},
	}
}

// tuneDrives runs the drives' stages on a simulated clock, and loads the file.
func tuneDrives(t *testing.T, cfg Config) (doc hwprofiles.Document, text string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		tn, err := newTuner(cfg)
		check(t, err)
		data, err := tn.run(t.Context(), tn.checkAlignment, tn.sweepBlocks, tn.sweepDepths, tn.timeSyncs)
		check(t, err)
		text = string(data)
	})
	file := filepath.Join(t.TempDir(), "tuned.toml")
	check(t, os.WriteFile(file, []byte(text), 0o600))
	doc, err := hwprofiles.LoadDocument(file)
	check(t, err)
	return doc, text
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestValuesFollowTheDrive(t *testing.T) {
	slow := flash()
	slow.perWrite, slow.perSync, slow.channels = 5*time.Millisecond, 20*time.Millisecond, 1
	for name, c := range map[string]struct {
		device
		kind              hwprofiles.DriveKind
		blockBytes, depth int
		window            time.Duration
	}{
		"fast": {flash(), hwprofiles.SSD, 128 << 10, 4, 1210 * time.Microsecond},
		// 512 KiB is 10% slower than 2 MiB, the most that the budget allows, and 1 MiB 4%.
		"slow":      {slow, hwprofiles.SSD, mib, 2, maxCommitWindow},
		"hard disk": {flash(), hwprofiles.HardDisk, 512 << 10, 4, 1210 * time.Microsecond},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := configFor(c.device, c.kind)
			doc, text := tuneDrives(t, cfg)
			want := cfg.Base
			want.Name, want.BlockBytes, want.QueueDepth, want.CommitWindow = "tuned", c.blockBytes, c.depth, c.window
			if doc.Profile != want || !doc.Measured {
				t.Errorf("want %+v, measured; got:\n%s", want, text)
			}
			wantText(t, text, "#     2MiB ", "# Not measured: kept from base.\npollers = 3", "Checked: every drive")
			if strings.Contains(text, "Warning") || strings.Contains(text, "#     4MiB ") {
				t.Errorf("want no warning, and no block beyond the budget:\n%s", text)
			}
		})
	}
}

func TestStoredFilesAreUntouched(t *testing.T) {
	d := flash()
	file, err := d.FS.Open("/d/stored", disk.Create)
	check(t, err)
	_, err = file.WriteAt([]byte("precious"), 0)
	check(t, errors.Join(err, file.Close()))
	before := d.Counters("/d/stored")
	tuneDrives(t, configFor(d, hwprofiles.SSD))
	if after := d.Counters("/d/stored"); after != before {
		t.Errorf("the file's use went from %+v to %+v", before, after)
	}
	names, listErr := d.List("/d")
	data, err := disk.ReadFile(d.FS, "/d/stored")
	check(t, errors.Join(listErr, err))
	if !slices.Equal(names, []string{"stored"}) || string(data) != "precious" {
		t.Errorf("the drive holds %q, and the file %q", names, data)
	}
}

func TestWarningsReachTheTerminalAndTheFile(t *testing.T) {
	const dir = "/d/two\nlines"
	d := flash()
	check(t, d.Mkdir(dir))
	d.Drive("/d").SetFaults(simdisk.Faults{NoDirect: true})
	_, err := d.Lock(dir)
	check(t, err)
	var progress strings.Builder
	cfg := configFor(d, hwprofiles.SSD)
	cfg.Progress, cfg.Hardware.Drives[0].Path = &progress, dir
	_, text := tuneDrives(t, cfg)
	wantText(t, progress.String(), "warning: a server is using /d/two", "warning: direct I/O is refused", "round 3 of 3")
	wantText(t, text, "# Warning: a server is using /d/two?lines", "# Warning: direct I/O is refused", "kept from base.\nalignment")
}

func TestOneOddRunDoesNotDecideAndNoiseIsReported(t *testing.T) {
	tn, err := newTuner(configFor(flash(), hwprofiles.SSD))
	check(t, err)
	figures := []float64{500, 96, 100, 50, 96, 10, 50, 96, 100}
	got, err := tn.firstGood(sweep{
		key: "key", candidates: []int{1, 2, 3}, label: func(int) string { return "" },
		measure: func(int) (figure float64, _ error) {
			figure, figures = figures[0], figures[1:]
			return figure, nil
		},
	})
	if got != 2 || err != nil {
		t.Errorf("chose %d (%v), want 2", got, err)
	}
	wantText(t, strings.Join(tn.notes["basis"], "\n"), "the runs for key differ")
}

func TestUnusableDrivesAreNamed(t *testing.T) {
	for want, spoil := range map[string]func(*simdisk.Volume){
		"drive /d does not exist":         (*simdisk.Volume).Vanish,
		"drive /d: 0 free bytes":          (*simdisk.Volume).Fill,
		"direct writes of 4KiB are refus": func(v *simdisk.Volume) { v.SetAlignment(8192) },
	} {
		d := flash()
		spoil(d.Drive("/d"))
		if _, err := Run(t.Context(), configFor(d, hwprofiles.SSD)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
