package drive

import (
	"slices"
	"testing"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

func TestNewRosterIsNotWrittenIntoAFolderThatWasEmptied(t *testing.T) {
	fsys := simdisk.New(1)
	s := open(t, fsys, sixDirs...)
	d := s.Drives()[0]
	fsys.Drive("/d0").Wipe()
	if err := s.SetDraining(s.Drives()[1].ID(), false); err != nil {
		t.Fatal(err)
	}
	if names, _ := fsys.List("/d0"); d.Online() || len(names) > 0 {
		t.Errorf("the blank folder holds %v, and its drive's being in service is %v", names, d.Online())
	}
}

func TestProbeFailsADriveThatLostItsSegmentsFolder(t *testing.T) {
	fsys := simdisk.New(1)
	s := open(t, fsys, sixDirs...)
	if err := disk.RemoveAll(fsys, "/d0/segments"); err != nil {
		t.Fatal(err)
	}
	if s.Probe(); len(s.Online()) != 5 {
		t.Errorf("%d drives are in service", len(s.Online()))
	}
}

func TestAStartThatReplacesAndAddsDrivesSurvivesACutAnywhere(t *testing.T) {
	for cut := 1; ; cut++ {
		fsys := simdisk.New(uint64(cut))
		open(t, fsys, sixDirs...).Close()
		fsys.Drive("/d4").Wipe()
		fsys.Drive("/d5").Wipe()
		dirs := append(slices.Clone(sixDirs), "/d6")
		fsys.CutAt(cut)
		if _, err := tryOpen(fsys, dirs...); err == nil && !fsys.IsCut() {
			return
		}
		if s := open(t, fsys.PowerCut(), dirs...); len(s.Online()) != 7 || len(s.Drives()) != 7 {
			t.Fatalf("cut at call %d: %d members, %d in service", cut, len(s.Drives()), len(s.Online()))
		}
	}
}

func TestADriveIsRetiredOnlyOnceEnoughOthersCanRecordIt(t *testing.T) {
	fsys := simdisk.New(1)
	open(t, fsys, sixDirs...).Close()
	s := open(t, fsys, append(slices.Clone(sixDirs), "/d6")...)
	leaving := s.Drives()[6].ID()
	for _, dir := range sixDirs[1:] {
		fsys.Drive(dir).Fill()
	}
	if err := s.SetDraining(leaving, true); err != nil {
		t.Fatal(err)
	}
	if err := s.Retire(leaving); err == nil || s.Drive(leaving) == nil {
		t.Fatalf("retired with five drives full: %v", err)
	}
	fsys.Drive("/d1").SetCapacity(1 << 30)
	s.Probe()
	if id, err := readIdentity(disk.Sub(fsys, "/d1")); err != nil || !id.Roster.equal(s.currentRoster()) {
		t.Fatalf("a drive with room again has the roster %+v, error %v", id.Roster, err)
	}
}
