package drive

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

var sixDirs = []string{"/d0", "/d1", "/d2", "/d3", "/d4", "/d5"}

func tryOpen(fsys disk.FS, dirs ...string) (*Set, error) {
	profile := hwprofiles.Profile{SegmentBytes: 1 << 20, AlignBytes: 4096, QueueDepth: 1}
	s, err := Open(Config{FS: fsys, Profile: profile, Random: rand.Reader, Logger: slog.New(slog.DiscardHandler)}, dirs, erasure.Scheme{})
	if err == nil && !s.Established() {
		err = s.Establish()
	}
	return s, err
}

func open(t *testing.T, fsys disk.FS, dirs ...string) *Set {
	t.Helper()
	s, err := tryOpen(fsys, dirs...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func wantRefusal(t *testing.T, fsys disk.FS, reason string, dirs ...string) {
	t.Helper()
	if _, err := tryOpen(fsys, dirs...); err == nil || !strings.Contains(err.Error(), reason) {
		t.Fatalf("got error %v, want one that says %q", err, reason)
	}
}

func TestDrivesAreKnownByIdentityAndNotByOrder(t *testing.T) {
	fsys := simdisk.New(1)
	first := open(t, fsys, sixDirs...)
	reversed := slices.Clone(sixDirs)
	slices.Reverse(reversed)
	second := open(t, fsys.PowerCut(), reversed...)
	for _, d := range first.Drives() {
		if again := second.Drive(d.ID()); again == nil || again.Dir() != d.Dir() {
			t.Errorf("drive %s was not found again", d.Dir())
		}
	}
	if got := second.Scheme().String(); got != "4+2" {
		t.Errorf("scheme is %s", got)
	}
}

func TestWrongFoldersAreRefused(t *testing.T) {
	fsys := simdisk.New(1)
	held := open(t, fsys, sixDirs...)
	wantRefusal(t, fsys, "in use by another process", sixDirs...)
	held.Close()
	open(t, fsys, "/other").Close()
	wantRefusal(t, fsys, "/other belongs to another deployment", append([]string{"/other"}, sixDirs[1:]...)...)
	wantRefusal(t, fsys, "3 of this store's 6 drives are missing", "/d0", "/d1", "/d2", "/b0", "/b1", "/b2")

	fsys.Drive("/twin").Restore(fsys.Drive("/d0").Snapshot())
	wantRefusal(t, fsys, "copies of the same drive", append([]string{"/twin"}, sixDirs...)...)

	fsys.Drive("/home")
	if err := disk.WriteFile(fsys, "/home/letter.txt", nil); err != nil {
		t.Fatal(err)
	}
	wantRefusal(t, fsys, "neither empty nor a Penstock drive", "/home")

	if err := writeIdentity(disk.Sub(fsys, "/d0"), identity{Format: FormatVersion + 1}); err != nil {
		t.Fatal(err)
	}
	wantRefusal(t, fsys, "newer Penstock", sixDirs...)
}

func TestBlankFoldersReplaceMissingDrivesOrJoin(t *testing.T) {
	fsys := simdisk.New(1)
	open(t, fsys, sixDirs...).Close()
	fsys.Drive("/d1").Wipe()
	fsys.Drive("/d2").FlipBitAt("/d2/identity", 30)
	s := open(t, fsys, sixDirs...)
	if len(s.Drives()) != 6 || len(s.Online()) != 5 {
		t.Fatalf("%d members, %d in service", len(s.Drives()), len(s.Online()))
	}
	s.Close()
	fsys.Drive("/d2").Wipe()
	if s = open(t, fsys, append([]string{"/d6"}, sixDirs...)...); len(s.Drives()) != 7 || len(s.Online()) != 7 {
		t.Fatalf("%d members, %d in service", len(s.Drives()), len(s.Online()))
	}
}

func TestAFormatCutShortAnywhereStartsAgain(t *testing.T) {
	for cut := 1; ; cut++ {
		fsys := simdisk.New(uint64(cut))
		fsys.CutAt(cut)
		if _, err := tryOpen(fsys, sixDirs...); err == nil && !fsys.IsCut() {
			return
		}
		if s := open(t, fsys.PowerCut(), sixDirs...); len(s.Online()) != 6 || len(s.Drives()) != 6 {
			t.Fatalf("cut at call %d: %d members, %d in service", cut, len(s.Drives()), len(s.Online()))
		}
	}
}

func queueShards(t *testing.T, d *Drive, n int, pending *sync.WaitGroup) []Shard {
	t.Helper()
	shards := make([]Shard, n)
	for i := range shards {
		if err := d.Reserve(&shards[i], Striped, 4096); err != nil {
			t.Fatal(err)
		}
		block := disk.AlignedBytes(4096)
		copy(block, fmt.Sprint("shard ", i))
		pending.Add(2)
		shards[i].Write(block, 0, pending)
		shards[i].Sync(pending)
	}
	return shards
}

func TestWaitingShardsShareOneWriteAndOneSync(t *testing.T) {
	fsys := simdisk.New(1)
	d := open(t, fsys, "/d0").Drives()[0]
	var pending sync.WaitGroup
	fsys.Drive("/d0").Hang()
	shards := queueShards(t, d, 50, &pending)
	fsys.Drive("/d0").Release()
	pending.Wait()
	// The worker may have taken the first shards before the others were queued.
	if c := fsys.Counters("/d0/segments/"); c.Writes > 2 || c.Syncs > 2 {
		t.Errorf("50 shards took %d writes and %d syncs", c.Writes, c.Syncs)
	}
	d = open(t, fsys.PowerCut(), "/d0").Drives()[0]
	for i := range shards {
		_, segment, offset := shards[i].Place()
		got, err := d.Read(Range{segment, offset + 6, 10}, disk.AlignedBytes(BufferBytes(10)), true)
		if err != nil || string(bytes.TrimRight(got, "\x00")) != fmt.Sprint(i) {
			t.Errorf("shard %d reads %q, error %v", i, got, err)
		}
	}
}

func TestFailingADriveEndsWritesThatHang(t *testing.T) {
	fsys := simdisk.New(1)
	d := open(t, fsys, "/d0").Drives()[0]
	var pending sync.WaitGroup
	fsys.Drive("/d0").Hang()
	defer fsys.Drive("/d0").Release()
	shards := queueShards(t, d, 5, &pending)
	d.Fail(errors.New("too slow"))
	pending.Wait()
	for i := range shards {
		if err := shards[i].Err(); !errors.Is(err, ErrOffline) {
			t.Errorf("shard %d: %v", i, err)
		}
	}
}

func TestAFileSystemWithoutDirectIOIsWrittenBuffered(t *testing.T) {
	fsys := simdisk.New(1)
	fsys.Drive("/d0").SetFaults(simdisk.Faults{NoDirect: true})
	d := open(t, fsys, "/d0").Drives()[0]
	var pending sync.WaitGroup
	shards := queueShards(t, d, 1, &pending)
	pending.Wait()
	if d.Direct() || shards[0].Err() != nil {
		t.Errorf("direct is %v, error %v", d.Direct(), shards[0].Err())
	}
}

func FuzzIdentity(f *testing.F) {
	file, _ := identity{Format: 1, Drive: uuid.Max, Roster: roster{Generation: 1, Data: 4, Parity: 2, Members: []uuid.UUID{uuid.Max}}}.encode()
	f.Add(file[:len(file)-sumLineBytes])
	f.Fuzz(func(t *testing.T, body []byte) {
		id, err := decodeIdentity(append(slices.Clone(body), sumLine(body)...))
		if err != nil {
			return
		}
		file, err := id.encode()
		if again, decodeErr := decodeIdentity(file); err != nil || decodeErr != nil || again.Drive != id.Drive || !again.Roster.equal(id.Roster) {
			t.Fatalf("%+v came back as %+v (%v, %v)", id, again, err, decodeErr)
		}
	})
}

func FuzzSegmentName(f *testing.F) {
	f.Add("00000000000000a3.p")
	form := regexp.MustCompile(`^[0-9a-f]{15}([02468ace]\.s|[13579bdf]\.p)$`)
	f.Fuzz(func(t *testing.T, name string) {
		// Whatever passes for a segment may be deleted as garbage.
		if _, ok := parseSegmentName(name); ok != form.MatchString(name) {
			t.Fatalf("%q taken for a segment: %v", name, ok)
		}
	})
}

// scarceFS has no descriptors left while it is exhausted.
type scarceFS struct {
	disk.FS
	exhausted atomic.Bool
}

func (s *scarceFS) Open(name string, flags disk.Flag) (disk.File, error) {
	if s.exhausted.Load() {
		return nil, syscall.EMFILE
	}
	return s.FS.Open(name, flags)
}

func TestLackOfDescriptorsFailsTheWriteAndNotTheDrive(t *testing.T) {
	fsys := &scarceFS{FS: simdisk.New(1)}
	s := open(t, fsys, "/d0")
	for _, exhausted := range []bool{true, false} {
		fsys.exhausted.Store(exhausted)
		var pending sync.WaitGroup
		shards := queueShards(t, s.Drives()[0], 1, &pending)
		pending.Wait()
		if s.Probe(); len(s.Online()) != 1 || (shards[0].Err() != nil) != exhausted {
			t.Errorf("exhausted %v: %d drives in service, error %v", exhausted, len(s.Online()), shards[0].Err())
		}
	}
}

func TestABareMountPointIsNotTakenForANewDrive(t *testing.T) {
	mounted, inMounted, onRoot := site{mountPoint: true}, site{}, site{onRoot: true}
	for name, c := range map[string]struct {
		blank, other site
		want         bool
	}{
		"bare on the root file system": {onRoot, inMounted, true},
		"bare on another file system":  {inMounted, mounted, true},
		"mounted":                      {mounted, mounted, false},
		"a folder within each drive":   {inMounted, inMounted, false},
		"all on one disk":              {onRoot, onRoot, false},
	} {
		if got := c.blank.looksUnmounted([]site{c.other, c.other}); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
