package drive

import (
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
