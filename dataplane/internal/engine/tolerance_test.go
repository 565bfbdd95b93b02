package engine

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/erasure"
)

func (n *keptNode) awaitSurvey() {
	n.t.Helper()
	n.await("the survey", func() bool { return !n.Upkeep.Status().Stale })
}

func (n *keptNode) awaitMirrors(count int) {
	n.t.Helper()
	n.await("the mirrors", func() bool { return len(n.Meta.Mirrors()) == count && n.Stripes.Barrier() == nil })
}

func (n *keptNode) mirrorDirs() (dirs []string) {
	for _, id := range n.Meta.Mirrors() {
		dirs = append(dirs, n.Drives.Drive(id).Dir())
	}
	return dirs
}

func (n *keptNode) wantRefusedStart(advice string) {
	n.t.Helper()
	if err := n.tryReopen(nil); err == nil || !strings.Contains(err.Error(), advice) {
		n.t.Fatalf("got %v, want a refusal that says %q", err, advice)
	}
}

func withoutParity(cfg *Config) { cfg.Scheme = erasure.Scheme{Data: 6} }

func TestOlderDataKeepsItsMirrorsUnderASchemeWithLessParity(t *testing.T) {
	n := startKept(t, 6, nil)
	n.reopen(withoutParity)
	n.awaitSurvey()
	doomed := n.mirrorDirs()
	if len(doomed) != 3 {
		t.Fatalf("the mirrors are on %v", doomed)
	}
	n.check(n.Close())
	n.disk.Drive(doomed[0]).Vanish()
	n.disk.Drive(doomed[1]).Vanish()
	n.reopen(nil)
	n.readAll()
}

func TestMirrorsAreDroppedOnceTheDataThatNeededThemIsGone(t *testing.T) {
	n := startKept(t, 6, nil)
	for key := range n.objects {
		n.check(n.Objects.Delete(n.bucket, []byte(key), object.Match{}))
	}
	n.reopen(withoutParity)
	n.awaitMirrors(1)
}

func TestMirrorsReturnForParityThatTheRosterHasForgotten(t *testing.T) {
	n := startKept(t, 6, func(cfg *Config) { cfg.NoUpkeep = true })
	n.reopen(withoutParity)
	n.check(n.Drives.SetHighestParity(0)) // As the first release leaves it.
	n.reopen(func(cfg *Config) { cfg.NoUpkeep = false })
	n.awaitMirrors(3)
}

func TestARuleWithMoreCopiesAddsMirrorsButCostsNoWrites(t *testing.T) {
	n := startKept(t, 6, nil)
	n.check(n.ILM.Activate([]byte("[[rule]]\nname = \"all\"\nplace = [{ copies = 6 }]\n"), nil, false))
	n.awaitMirrors(6)
	n.disk.Drive("/d0").Vanish()
	n.disk.Drive("/d1").Vanish()
	n.awaitOnline(4)
	n.awaitMirrors(4)
}

// startRebuilt returns a node of twelve drives that has lost three in turn, and is
// whole again. With one parity shard, no rebuild waits for its drive to return.
func startRebuilt(t *testing.T) *keptNode {
	n := startKept(t, 12, func(cfg *Config) { cfg.Scheme.Parity = 1 })
	for _, dir := range n.cfg.Dirs[:3] {
		n.disk.Drive(dir).Vanish()
		n.await("the rebuild", func() bool {
			return slices.ContainsFunc(n.Drives.Status(), func(d drive.Status) bool { return d.Dir == dir && d.Excused })
		})
		n.awaitMirrors(2)
	}
	n.check(n.Fault())
	return n
}

func TestRebuiltDrivesAreNotMissing(t *testing.T) {
	t.Run("at a start", func(t *testing.T) {
		n := startRebuilt(t)
		mirrors := n.mirrorDirs()
		others := slices.DeleteFunc(slices.Clone(n.cfg.Dirs[3:]), func(dir string) bool { return slices.Contains(mirrors, dir) })
		n.check(n.Close())
		n.disk.Drive(mirrors[0]).Vanish()
		n.disk.Drive(others[0]).Vanish()
		n.wantRefusedStart("2 of this store's 12 drives are missing")
		n.disk.Drive(others[0]).Return()
		n.reopen(nil)
		n.readAll()
	})
	t.Run("for a restore", func(t *testing.T) {
		n := startRebuilt(t)
		var backup bytes.Buffer
		write, err := n.Backup()
		n.check(err)
		n.check(write(&backup))
		n.check(n.Close())
		_, err = RestoreNode(n.cfg, bytes.NewReader(backup.Bytes()), true)
		n.check(err)
		n.reopen(nil)
		n.readAll()
	})
	t.Run("for blank drives", func(t *testing.T) {
		n := startRebuilt(t)
		for _, dir := range n.cfg.Dirs[:3] {
			n.disk.Drive(dir).Wipe()
			n.disk.Drive(dir).Return()
		}
		n.awaitOnline(12)
		if members := len(n.Drives.Drives()); members != 12 {
			t.Fatalf("%d members", members)
		}
	})
}

func TestARebuiltDriveCountsAgainOnceItIsBack(t *testing.T) {
	n := startRebuilt(t)
	n.disk.Drive("/d0").Return()
	n.awaitOnline(10)
	n.reopen(func(cfg *Config) { cfg.NoUpkeep = true })
	n.check(n.Close())
	n.disk.Drive("/d1").Return()
	n.reopen(nil)
	n.check(n.Close())
	n.disk.Drive("/d0").Vanish()
	n.disk.Drive("/d1").Vanish()
	n.wantRefusedStart("2 of this store's 12 drives are missing")
}

func TestDrivesThatAreGoneCanBeGivenUp(t *testing.T) {
	for name, c := range map[string]struct {
		added, gone []string
		lost        bool
	}{
		"with nothing on them": {added: []string{"/d6", "/d7", "/d8"}, gone: []string{"/d6", "/d7", "/d8"}},
		"with data":            {gone: []string{"/d3", "/d4", "/d5"}, lost: true},
	} {
		t.Run(name, func(t *testing.T) {
			n := startKept(t, 6, func(cfg *Config) { cfg.NoUpkeep = true })
			n.reopen(func(cfg *Config) { cfg.Dirs = append(cfg.Dirs, c.added...) })
			n.check(n.Close())
			for _, dir := range c.gone {
				n.disk.Drive(dir).Vanish()
			}
			n.wantRefusedStart("penstock admin drive give-up")
			missing, err := GiveUpDrives(n.cfg, false)
			if c.lost {
				if err == nil || !strings.Contains(err.Error(), "--force") {
					t.Fatalf("giving up drives with data: %v", err)
				}
				n.wantRefusedStart("penstock serve --read-only")
				missing, err = GiveUpDrives(n.cfg, true)
			}
			if missing != 3 || err != nil {
				t.Fatalf("gave up %d drives, error %v", missing, err)
			}
			n.reopen(nil)
			n.check(n.put(100))
			for _, dir := range c.gone {
				n.disk.Drive(dir).Return()
			}
			n.reopen(nil)
			n.readAll()
		})
	}
}
