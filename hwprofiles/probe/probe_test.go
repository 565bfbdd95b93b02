package probe_test

import (
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/hwprofiles/probe"
)

const blockBytes = 16 << 10

var probes = map[string]func(context.Context, probe.Spec) (probe.Result, error){
	"write": probe.Write, "read": probe.Read, "sync": probe.Sync,
}

// twoDrives take a millisecond over every call, on the test's own clock.
func twoDrives() (*simdisk.FS, probe.Spec) {
	sim := simdisk.New(1)
	drives := []string{"/a", "/b"}
	for _, dir := range drives {
		sim.Drive(dir).SetFaults(simdisk.Faults{Delay: time.Millisecond})
	}
	return sim, probe.Spec{FS: sim, Drives: drives, BlockBytes: blockBytes, Depth: 2, Duration: 10 * time.Millisecond, ScratchBytes: 1<<20 - blockBytes}
}

func eachProbe(t *testing.T, test func(t *testing.T, name string)) {
	for name := range probes {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, name) }) })
	}
}

func wantBlank(t *testing.T, sim *simdisk.FS) {
	t.Helper()
	for _, dir := range []string{"/a", "/b"} {
		sim.Drive(dir).SetFaults(simdisk.Faults{})
		names, listErr := sim.List(dir)
		volume, err := sim.Volume(dir)
		if listErr != nil || err != nil || len(names) > 0 || volume.FreeBytes != volume.TotalBytes {
			t.Errorf("%s holds %q, with %+v (%v, %v)", dir, names, volume, listErr, err)
		}
	}
}

func TestResultsMatchTheDrivesSpeed(t *testing.T) {
	const ms = time.Millisecond
	want := map[string]probe.Result{
		"write": {Operations: 40, Elapsed: 11 * ms, P50: ms},
		"read":  {Operations: 40, Elapsed: 10 * ms, P50: ms},
		"sync":  {Operations: 20, Elapsed: 10 * ms, P50: 2 * ms},
	}
	eachProbe(t, func(t *testing.T, name string) {
		sim, spec := twoDrives()
		got, err := probes[name](t.Context(), spec)
		w := want[name]
		if err != nil || got.Operations != w.Operations || got.Bytes != w.Operations*blockBytes ||
			got.Elapsed != w.Elapsed || got.P50 != w.P50 || got.P99 != w.P50 || got.DirectRefused != nil {
			t.Errorf("got %+v, %v; want %+v", got, err, w)
		}
		if c := sim.Counters("/"); c.DirectWrites != c.Writes {
			t.Errorf("not all writes were direct: %+v", c)
		}
		wantBlank(t, sim)
	})
}

func TestRefusedDirectIOFallsBackAndSaysSo(t *testing.T) {
	eachProbe(t, func(t *testing.T, name string) {
		sim, spec := twoDrives()
		sim.Drive("/b").SetFaults(simdisk.Faults{Delay: time.Millisecond, NoDirect: true})
		got, err := probes[name](t.Context(), spec)
		if err != nil || !slices.Equal(got.DirectRefused, []string{"/b"}) || sim.Counters("/b").Writes == 0 {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestNothingIsLeftHoweverAProbeEnds(t *testing.T) {
	endings := map[error]func(*simdisk.FS, context.CancelFunc) *simdisk.FS{
		simdisk.ErrCut:   func(sim *simdisk.FS, _ context.CancelFunc) *simdisk.FS { return sim.Kill() },
		context.Canceled: func(sim *simdisk.FS, cancel context.CancelFunc) *simdisk.FS { cancel(); return sim },
		syscall.EIO: func(sim *simdisk.FS, _ context.CancelFunc) *simdisk.FS {
			sim.Drive("/b").SetFaults(simdisk.Faults{WriteErrorChance: 1})
			return sim
		},
	}
	eachProbe(t, func(t *testing.T, name string) {
		for want, end := range endings {
			sim, spec := twoDrives()
			ctx, cancel := context.WithCancel(t.Context())
			after := make(chan *simdisk.FS, 1)
			// Setting up takes ten calls, so this is in the midst of writing.
			time.AfterFunc(13500*time.Microsecond, func() { after <- end(sim, cancel) })
			if _, err := probes[name](ctx, spec); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
			wantBlank(t, <-after)
		}
	})
}

func TestScratchTakesAQuarterOfTheFreeSpace(t *testing.T) {
	sim := simdisk.New(1)
	sim.Drive("/a").SetCapacity(4 << 20)
	spec := probe.Spec{FS: sim, Drives: []string{"/a/1", "/a/2"}, BlockBytes: blockBytes, ScratchBytes: 1 << 30}
	if err := errors.Join(sim.Mkdir("/a/1"), sim.Mkdir("/a/2")); err != nil {
		t.Fatal(err)
	}
	if got, err := probe.Write(t.Context(), spec); err != nil || got.Bytes != 1<<20 {
		t.Errorf("got %+v, %v; want 1 MiB written", got, err)
	}
	sim.Drive("/a").Fill()
	if _, err := probe.Write(t.Context(), spec); !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "/a/1") {
		t.Errorf("a full drive gives %v", err)
	}
}

// recorder keeps what is written to its one file, and counts reads beyond it.
type recorder struct {
	disk.FS
	disk.File
	mu         sync.Mutex
	written    []byte
	blankReads int
}

func (r *recorder) Open(name string, flags disk.Flag) (_ disk.File, err error) {
	r.File, err = r.FS.Open(name, flags)
	return r, err
}

func (r *recorder) WriteAt(p []byte, off int64) (int, error) {
	r.mu.Lock()
	r.written = append(r.written, p...)
	r.mu.Unlock()
	return r.File.WriteAt(p, off)
}

func (r *recorder) ReadAt(p []byte, off int64) (int, error) {
	r.mu.Lock()
	if int(off)+len(p) > len(r.written) {
		r.blankReads++
	}
	r.mu.Unlock()
	return r.File.ReadAt(p, off)
}

func TestReadsHitWrittenBytesThatDoNotCompress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim, spec := twoDrives()
		r := &recorder{FS: sim}
		spec.FS, spec.Drives, spec.ScratchBytes, spec.Duration, spec.Depth = r, spec.Drives[:1], 0, 2*time.Millisecond, 32
		if _, err := probe.Read(t.Context(), spec); err != nil || r.blankReads > 0 {
			t.Fatalf("%d reads of unwritten space, %v", r.blankReads, err)
		}
		var packed bytes.Buffer
		w, _ := flate.NewWriter(&packed, flate.BestSpeed)
		_, err := w.Write(r.written)
		if err := errors.Join(err, w.Close()); err != nil || packed.Len() < len(r.written) {
			t.Errorf("%d bytes compress to %d (%v)", len(r.written), packed.Len(), err)
		}
		pages := map[string]bool{}
		for page := range slices.Chunk(r.written, 4096) {
			pages[string(page)] = true
		}
		if len(pages) == 0 || len(pages)*4096 != len(r.written) {
			t.Errorf("%d bytes have only %d different pages", len(r.written), len(pages))
		}
	})
}

func TestBadSpecsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*probe.Spec){
		"no drives":        func(s *probe.Spec) { s.Drives = nil },
		"multiple of 512":  func(s *probe.Spec) { s.BlockBytes = 1000 },
		"depth of -1":      func(s *probe.Spec) { s.Depth = -1 },
		"4 GiB of memory":  func(s *probe.Spec) { s.Depth, s.BlockBytes = 1024, 64<<20 },
		"duration or size": func(s *probe.Spec) { s.Duration, s.ScratchBytes = 0, 0 },
		"drive /missing":   func(s *probe.Spec) { s.Drives = []string{"/missing"} },
	} {
		_, spec := twoDrives()
		spoil(&spec)
		if _, err := probe.Write(t.Context(), spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
