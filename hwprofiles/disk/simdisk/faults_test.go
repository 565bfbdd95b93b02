package simdisk

import (
	"io/fs"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
)

func TestErrorsStrikeOnlyTheChosenVolumeAndPaths(t *testing.T) {
	s, f := withFile(t, 1, "a")
	s.Drive("/d0").SetFaults(Faults{
		ReadErrorChance: 1, WriteErrorChance: 1, SyncErrorChance: 0.5,
		Only: func(path string) bool { return path == "/d0/f" },
	})
	buf := make([]byte, 1)
	wantErr(t, errOf(f.ReadAt(buf, 0)), syscall.EIO)
	wantErr(t, errOf(f.WriteAt(buf, 0)), syscall.EIO)
	wantErr(t, s.Remove("/d0/f"), syscall.EIO)
	failed := 0
	for range 100 {
		if f.Sync() != nil {
			failed++
		}
	}
	if failed < 30 || failed > 70 || f.TryReadAt(buf, 0) {
		t.Errorf("%d of 100 syncs failed, or TryReadAt hid the fault", failed)
	}
	ok(t, disk.WriteFile(s, "/d0/g", buf), s.Mkdir("/d1"), disk.WriteFile(s, "/d1/f", buf))
	wantErr(t, s.Rename("/d0/g", "/d1/g"), syscall.EXDEV)
}

func TestSlowAndHungVolumesHoldOnlyTheirOwnCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, f := withFile(t, 1, "a")
		v, start := s.Drive("/d0"), time.Now()
		v.SetFaults(Faults{Delay: time.Hour})
		if ok(t, f.Sync()); time.Since(start) != time.Hour {
			t.Errorf("the sync took %v", time.Since(start))
		}
		v.SetFaults(Faults{})
		hangUntil := func(end func()) error {
			v.Hang()
			done := make(chan error, 1)
			go func() { done <- f.Sync() }()
			synctest.Wait()
			if len(done) > 0 || f.TryReadAt(make([]byte, 1), 0) {
				t.Error("a hung volume answered")
			}
			ok(t, disk.MkdirAll(s, "/d1/a"))
			end()
			return <-done
		}
		ok(t, hangUntil(v.Release))
		wantErr(t, hangUntil(func() { s.PowerCut() }), ErrCut)
	})
}

func TestADriveVanishesReturnsGoesStaleAndIsWiped(t *testing.T) {
	s, f := withFile(t, 1, "old")
	v := s.Drive("/d0")
	stale := v.Snapshot()
	ok(t, errOf(f.WriteAt([]byte("new"), 0)), f.Sync())
	v.Vanish()
	wantErr(t, errOf(s.List("/d0")), fs.ErrNotExist)
	wantErr(t, disk.MkdirAll(s, "/d0/a"), syscall.EIO)
	v.Return()
	wantErr(t, f.Sync(), syscall.EIO)
	ok(t, f.Close())
	returned := tree(s, "/d0")
	v.Restore(stale)
	s = s.PowerCut()
	restored := tree(s, "/d0")
	v.Wipe()
	if wiped := must(s.List("/d0")); returned != "f=new" || restored != "f=old" || len(wiped) > 0 {
		t.Errorf("returned %q, restored %q, wiped %q", returned, restored, wiped)
	}
}

func TestAFullVolumeTakesWritesOnlyIntoReservedOrFreedSpace(t *testing.T) {
	const size = 512 << 30
	s, f := withFile(t, 1, "")
	buf := make([]byte, pageBytes)
	ok(t, f.Allocate(size))
	s.Drive("/d0").Fill()
	must(f.WriteAt(buf, size-pageBytes))
	wantErr(t, errOf(f.WriteAt(buf, size)), syscall.ENOSPC)
	wantErr(t, f.Allocate(size+1), syscall.ENOSPC)
	wantErr(t, s.Mkdir("/d0/a"), syscall.ENOSPC)
	ok(t, f.Punch(0, pageBytes), errOf(f.WriteAt(buf, size)), s.Remove("/d0/f"))
	whileOpen := must(s.Volume("/d0")).FreeBytes
	ok(t, f.Close())
	if closed := must(s.Volume("/d0")).FreeBytes; whileOpen != 0 || closed != size {
		t.Errorf("%d bytes free while the removed file is open, %d after", whileOpen, closed)
	}
}

func TestRotChangesWhatItReportsForGood(t *testing.T) {
	clean := strings.Repeat("a", pageBytes) + strings.Repeat("b", pageBytes)
	for seed := range uint64(40) {
		s, f := withFile(t, seed, clean)
		ok(t, disk.WriteFile(s, "/d0/g", []byte("g")), errOf(f.WriteAt([]byte(clean), 0)))
		rot := s.Drive("/d0").FlipBit
		if seed%2 == 0 {
			rot = s.Drive("/d0").MisplaceBlock
		}
		if _, done := rot(func(string) bool { return false }); done {
			t.Fatal("damaged a file that does not match")
		}
		d, _ := rot(func(path string) bool { return path == "/d0/f" })
		got, end := text(s, d.Path), d.Off+d.Length
		if got == clean || got[:d.Off] != clean[:d.Off] || got[end:] != clean[end:] || text(s.PowerCut(), d.Path) != got {
			t.Fatalf("seed %d: damage is not %+v", seed, d)
		}
	}
	s, _ := withFile(t, 1, "ab")
	if v := s.Drive("/d0"); v.FlipBitAt("/d0/f", 2) || !v.FlipBitAt("/d0/f", 1) || text(s, "/d0/f") == "ab" {
		t.Error("FlipBitAt missed")
	}
}

func TestDirectFilesCheckAddressesAndCanBeRefused(t *testing.T) {
	s, _ := withFile(t, 1, "")
	f, buf := must(s.Open("/d0/f", disk.Direct)), disk.AlignedBytes(2 * pageBytes)[512:][:pageBytes]
	wantErr(t, errOf(f.WriteAt(buf, 0)), syscall.EINVAL)
	s.Drive("/d0").SetAlignment(512)
	must(f.WriteAt(buf, 512))
	s.Drive("/d0").SetFaults(Faults{NoDirect: true})
	wantErr(t, errOf(s.Open("/d0/g", disk.Create|disk.Direct)), disk.ErrNoDirectIO)
	wantErr(t, errOf(s.Open("/d0/g", 0)), fs.ErrNotExist)
}

func TestCountersSumByPrefix(t *testing.T) {
	s, f := withFile(t, 1, "abc")
	ok(t, s.Mkdir("/d1"), disk.WriteFile(s, "/d1/f", []byte("other")))
	hit := f.TryReadAt(make([]byte, 2), 0)
	s.Drive("/d0").SetFaults(Faults{CacheMissChance: 1})
	if !hit || f.TryReadAt(make([]byte, 2), 0) {
		t.Error("TryReadAt ignores the cache")
	}
	want := Counters{Syncs: 1, DirSyncs: 1, Writes: 1, WrittenBytes: 3, Reads: 1, ReadBytes: 2, Mutations: 7}
	if got := s.PowerCut().Counters("/d0"); got != want {
		t.Errorf("got %+v", got)
	}
}
