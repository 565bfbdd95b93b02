package simdisk

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/hwprofiles/disk"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errOf[T any](_ T, err error) error { return err }

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func ok(t *testing.T, errs ...error) {
	t.Helper()
	wantErr(t, errors.Join(errs...), nil)
}

// withFile returns a disk that durably holds /d0/f, and that file open.
func withFile(t *testing.T, seed uint64, text string) (*FS, disk.File) {
	t.Helper()
	s := New(seed)
	ok(t, s.Mkdir("/d0"), disk.WriteFile(s, "/d0/f", []byte(text)))
	return s, must(s.Open("/d0/f", 0))
}

func text(s *FS, name string) string { return string(must(disk.ReadFile(s, name))) }

// tree lists every file under dir with its content.
func tree(s *FS, dir string) string {
	var files []string
	s.Drive(dir).root.eachFile("", func(path string, _ *inode) { files = append(files, path[1:]+"="+text(s, dir+path)) })
	return strings.Join(files, " ")
}

func outcomes(run func(seed uint64) string) []string {
	seen := map[string]bool{}
	for seed := range uint64(400) {
		seen[run(seed)] = true
	}
	return slices.Sorted(maps.Keys(seen))
}

func wantOutcomes(t *testing.T, run func(seed uint64) string, want ...string) {
	t.Helper()
	slices.Sort(want)
	if got := outcomes(run); !slices.Equal(got, want) {
		t.Fatalf("outcomes are %q, want %q", got, want)
	}
}

func TestAnUnsyncedWriteIsKeptDroppedOrTornAtSectors(t *testing.T) {
	a, b := strings.Repeat("a", sectorBytes), strings.Repeat("b", sectorBytes)
	wantOutcomes(t, func(seed uint64) string {
		s, f := withFile(t, seed, a+a+a)
		must(f.WriteAt([]byte(b+b), 0))
		return strings.NewReplacer(a, "A", b, "B").Replace(text(s.PowerCut(), "/d0/f"))
	}, "AAA", "ABA", "BAA", "BBA")
}

func TestUnsyncedShapesMayOrMayNotHappen(t *testing.T) {
	for want, change := range map[string]func(disk.File) error{
		"ab":           func(f disk.File) error { return f.Truncate(2) },
		"a\x00c":       func(f disk.File) error { return f.Punch(1, 1) },
		"abc\x00":      func(f disk.File) error { return f.Allocate(4) },
		"abcd,abc\x00": func(f disk.File) error { return errOf(f.WriteAt([]byte("d"), 3)) },
	} {
		wantOutcomes(t, func(seed uint64) string {
			s, f := withFile(t, seed, "abc")
			ok(t, change(f))
			return text(s.PowerCut(), "/d0/f")
		}, append(strings.Split(want, ","), "abc")...)
	}
}

func TestUnsyncedNamesAreIndependent(t *testing.T) {
	wantOutcomes(t, func(seed uint64) string {
		s, _ := withFile(t, seed, "x")
		ok(t, must(s.Open("/d0/g", disk.Create)).Sync(), s.Remove("/d0/f"))
		return tree(s.PowerCut(), "/d0")
	}, "", "f=x", "g=", "f=x g=")
}

func TestRenamesNeitherLoseNorDoubleAFile(t *testing.T) {
	wantOutcomes(t, func(seed uint64) string {
		s, _ := withFile(t, seed, "x")
		ok(t, s.Mkdir("/d0/a"), s.Rename("/d0/f", "/d0/a/f"), s.Rename("/d0/a/f", "/d0/g"), s.Remove("/d0/a"))
		return tree(s.PowerCut(), "/d0")
	}, "f=x", "a/f=x", "g=x")
}

func TestWhatWasSyncedSurvivesAndASeedReplays(t *testing.T) {
	run := func(seed uint64) string {
		s, f := withFile(t, seed, "")
		rng := rand.New(rand.NewPCG(seed, 0))
		scramble := func() {
			for i := range 20 {
				off, length := rng.Int64N(20_000), rng.Int64N(6000)
				switch rng.IntN(5) {
				case 0:
					ok(t, f.Truncate(off))
				case 1:
					ok(t, f.Punch(off, length))
				default:
					must(f.WriteAt(bytes.Repeat([]byte{byte(i + 1)}, int(length)), off))
				}
			}
		}
		scramble()
		ok(t, f.Sync())
		want, space := text(s, "/d0/f"), must(s.Volume("/d0"))
		if s = s.PowerCut(); text(s, "/d0/f") != want || must(s.Volume("/d0")) != space {
			t.Fatalf("seed %d lost synced bytes or space", seed)
		}
		f = must(s.Open("/d0/f", 0))
		scramble()
		return text(s.PowerCut(), "/d0/f")
	}
	for seed := range uint64(100) {
		if first, second := run(seed), run(seed); first != second {
			t.Fatalf("seed %d does not replay", seed)
		}
	}
}

func TestAKillLeavesChangesPendingAndEndsTheOldProcess(t *testing.T) {
	wantOutcomes(t, func(seed uint64) string {
		old, f := withFile(t, seed, "a")
		must(old.Lock("/d0"))
		must(f.WriteAt([]byte("b"), 0))
		s := old.Kill()
		wantErr(t, f.Sync(), ErrCut)
		wantErr(t, old.Remove("/d0/f"), ErrCut)
		must(s.Lock("/d0"))
		return text(s, "/d0/f") + text(s.PowerCut(), "/d0/f")
	}, "ba", "bb")
}

func TestWriteFileIsAtomicWhereverTheCutFalls(t *testing.T) {
	wantOutcomes(t, func(seed uint64) string {
		s, _ := withFile(t, seed, "old")
		s.CutAt(1 + int(seed%7)) // WriteFile makes six mutating calls.
		err := disk.WriteFile(s, "/d0/f", []byte("new"))
		if s.IsCut() != (seed%7 < 6) || s.IsCut() != errors.Is(err, ErrCut) {
			t.Fatalf("seed %d: cut is %v, error is %v", seed, s.IsCut(), err)
		}
		return fmt.Sprint(err == nil, " ", text(s.PowerCut(), "/d0/f"))
	}, "false old", "false new", "true new")
}

func TestEachSyncOfTheHelpersIsNeeded(t *testing.T) {
	for _, ignored := range []string{"none", "/d0", "/d0/a", "/d0/a/f.tmp"} {
		got := outcomes(func(seed uint64) string {
			s := New(seed)
			s.Drive("/d0").SetFaults(Faults{IgnoreSync: func(path string, _ bool) bool { return path == ignored }})
			ok(t, disk.MkdirAll(s, "/d0/a"), disk.WriteFile(s, "/d0/a/f", []byte("x")))
			return tree(s.PowerCut(), "/d0")
		})
		if safe := slices.Equal(got, []string{"a/f=x"}); safe != (ignored == "none") {
			t.Errorf("without the sync of %s: %q", ignored, got)
		}
	}
}

func TestMkdirAllFinishesTheWorkOfAKilledProcess(t *testing.T) {
	for seed := range uint64(50) {
		s := New(seed)
		ok(t, s.Mkdir("/d0"), s.Mkdir("/d0/a"))
		s = s.Kill()
		ok(t, disk.MkdirAll(s, "/d0/a/b"))
		s = s.PowerCut()
		ok(t, errOf(s.List("/d0/a/b")), disk.RemoveAll(s, "/d0/a"))
		wantErr(t, errOf(s.PowerCut().List("/d0/a")), fs.ErrNotExist)
	}
}

func TestAFailedSyncMayLoseDataDespiteALaterOne(t *testing.T) {
	wantOutcomes(t, func(seed uint64) string {
		s, f := withFile(t, seed, "a")
		must(f.WriteAt([]byte("b"), 0))
		s.Drive("/d0").SetFaults(Faults{SyncErrorChance: 1})
		if f.Sync() == nil {
			t.Fatal("the sync succeeded")
		}
		s.Drive("/d0").SetFaults(Faults{})
		ok(t, f.Sync())
		return text(s, "/d0/f") + text(s.PowerCut(), "/d0/f")
	}, "aa", "ba", "bb")
}
