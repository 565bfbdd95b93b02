package dataplane

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

// usedStore returns a running node of six drives with the object "before".
func usedStore(t *testing.T) (*running, Config) {
	t.Parallel()
	cfg := configFor(t, "", 6)
	cfg.Profile.SegmentBytes = 4 << 20
	n := run(t, cfg)[0]
	check(t, n.s3.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{}))
	n.store("before", 1<<20)
	return n, cfg
}

func (n *running) mirrorDirs() (dirs []string) {
	for _, d := range n.engine.Drives.Drives() {
		if slices.Contains(n.engine.Meta.Mirrors(), d.ID()) {
			dirs = append(dirs, d.Dir())
		}
	}
	return dirs
}

func copyOf(t *testing.T, dir string) string {
	copied := filepath.Join(t.TempDir(), "copy")
	check(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// replacing returns cfg with other folders in the place of some. "" leaves one out.
func replacing(cfg Config, folders map[string]string) Config {
	given := cfg.Drives
	cfg.Drives = nil
	for _, dir := range given {
		if other, replaced := folders[dir]; !replaced {
			cfg.Drives = append(cfg.Drives, dir)
		} else if other != "" {
			cfg.Drives = append(cfg.Drives, other)
		}
	}
	return cfg
}

func removeMatching(t *testing.T, drives []string, pattern string) {
	for _, dir := range drives {
		names, err := filepath.Glob(filepath.Join(dir, pattern))
		check(t, err)
		for _, name := range names {
			check(t, os.RemoveAll(name))
		}
	}
}

// fingerprint changes with any write to the folders.
func fingerprint(t *testing.T, drives []string) (all []string) {
	for _, dir := range drives {
		check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			info, err := entry.Info()
			if err == nil {
				all = append(all, path+info.ModTime().String())
			}
			return err
		}))
	}
	return all
}

func wantNoStartNorChange(t *testing.T, cfg Config, reason string) {
	t.Helper()
	before := fingerprint(t, cfg.Drives)
	wantNoStart(t, cfg, reason)
	if !slices.Equal(fingerprint(t, cfg.Drives), before) {
		t.Error("a start that was refused has changed the drives")
	}
}

func TestMetadataWithoutItsLogIsRefusedAndABackupThenRestoresEverything(t *testing.T) {
	n, cfg := usedStore(t)
	backup := n.backUp()
	check(t, n.Close())
	removeMatching(t, cfg.Drives, "meta/m-*/*.log.*")
	wantNoStartNorChange(t, cfg, "metadata restore --replace")

	_, err := RestoreNode(backup, cfg.Drives, true)
	check(t, err)
	n = run(t, cfg)[0]
	n.want("before", 1<<20)
	if _, err := n.put("held", 8); minio.ToErrorResponse(err).StatusCode != 503 {
		t.Errorf("a write before the confirmation gave %v", err)
	}
	check(t, n.admin.ConfirmRestore(t.Context()))
	n.store("after", 8)
	wantRefusal(t, n.admin.ConfirmRestore(t.Context()), "is current")
}

func TestAnOldMirrorIsRefusedUntilTheOthersReturnOrItIsConfirmed(t *testing.T) {
	n, cfg := usedStore(t)
	mirrors := n.mirrorDirs()
	check(t, n.Close())
	stale := replacing(cfg, map[string]string{mirrors[0]: copyOf(t, mirrors[0]), mirrors[1]: "", mirrors[2]: ""})
	n = run(t, cfg)[0]
	n.store("after", 1<<20)
	check(t, n.Close())

	wantNoStartNorChange(t, stale, "the metadata is older than the drives")
	if report, err := Check(stale.Drives, nil); err != nil || report.Verdict != VerdictDamaged {
		t.Errorf("a check gives %+v, %v", report, err)
	}
	n = run(t, cfg)[0]
	n.want("after", 1<<20)
	check(t, n.Close())

	wantRefusal(t, ConfirmNode(cfg.Drives), "is current")
	check(t, ConfirmNode(stale.Drives))
	n = run(t, stale)[0]
	n.want("before", 1<<20)
	n.await("the quarantine of the newer data", func(Status) bool { _, bytes := n.engine.History.Quarantined(); return bytes >= 3<<18 })
	_, err := n.admin.EndQuarantine(t.Context())
	check(t, err)
	n.await("its release", func(Status) bool { items, _ := n.engine.History.Quarantined(); return items == 0 })
	n.want("before", 1<<20)
}

func TestADriveThatMissedARestoreLoses(t *testing.T) {
	n, cfg := usedStore(t)
	away, backup := n.mirrorDirs()[0], n.backUp()
	for range 4 { // Each start raises the epoch of its mirror.
		check(t, n.Close())
		n = run(t, cfg)[0]
	}
	check(t, n.Close())
	without := replacing(cfg, map[string]string{away: ""})
	_, err := RestoreNode(backup, without.Drives, true)
	check(t, errors.Join(err, ConfirmNode(without.Drives)))
	n = run(t, without)[0]
	n.store("after", 1<<20)
	check(t, n.s3.RemoveObject(t.Context(), "bucket", "before", minio.RemoveObjectOptions{}))
	check(t, n.Close())

	n = run(t, cfg)[0]
	n.want("after", 1<<20)
	if _, err := n.s3.StatObject(t.Context(), "bucket", "before", minio.StatObjectOptions{}); minio.ToErrorResponse(err).StatusCode != 404 {
		t.Errorf("a deleted object gave %v", err)
	}
}

func TestOneDriveOfACopyDoesNotBeatFive(t *testing.T) {
	n, cfg := usedStore(t)
	swapped := n.mirrorDirs()[0]
	check(t, n.Close())
	copies := map[string]string{}
	for _, dir := range cfg.Drives {
		copies[dir] = copyOf(t, dir)
	}
	for range 2 {
		check(t, run(t, replacing(cfg, copies))[0].Close())
	}
	n = run(t, cfg)[0]
	n.store("after", 1<<20)
	check(t, n.Close())

	mixed := replacing(cfg, map[string]string{swapped: copies[swapped]})
	wantNoStartNorChange(t, mixed, "1 of the 6 drives ("+copies[swapped]+")")
	mixed.ReadOnly = true
	run(t, mixed)[0].want("after", 1<<20)
}

func TestAReadOnlyStartServesWhatIsLeftAndChangesNothing(t *testing.T) {
	n, cfg := usedStore(t)
	for _, key := range []string{"a", "b", "c", "d", "e", "f"} {
		n.store(key, 64)
	}
	kept := n.mirrorDirs()
	check(t, n.Close())
	cfg.Drives = kept
	wantNoStart(t, cfg, "--read-only")

	before := fingerprint(t, kept)
	cfg.ReadOnly = true
	n = run(t, cfg)[0]
	readable := 0
	for _, key := range []string{"a", "b", "c", "d", "e", "f"} {
		if n.s3.FGetObject(t.Context(), "bucket", key, filepath.Join(t.TempDir(), key), minio.GetObjectOptions{}) == nil {
			n.want(key, 64)
			readable++
		}
	}
	if readable == 0 {
		t.Error("no small object can be read from half of the drives")
	}
	if err := n.s3.RemoveObject(t.Context(), "bucket", "a", minio.RemoveObjectOptions{}); minio.ToErrorResponse(err).StatusCode != 503 {
		t.Errorf("a delete gave %v", err)
	}
	_, err := VerifyBackup(n.backUp())
	check(t, errors.Join(err, n.Close()))
	if !slices.Equal(fingerprint(t, kept), before) {
		t.Error("the drives were changed")
	}
}

func TestDrivesFromASnapshotAreNotHealthyAndTheirOriginalsBringEverythingBack(t *testing.T) {
	n, cfg := usedStore(t)
	mirrors, copies := n.mirrorDirs(), map[string]string{}
	for _, dir := range cfg.Drives {
		if !slices.Contains(mirrors, dir) {
			copies[dir] = copyOf(t, dir)
		}
	}
	n.store("after", 1<<20) // It joins segments that the copies have, so none is missing.
	check(t, n.engine.History.Mark())
	check(t, n.s3.MakeBucket(t.Context(), "last", minio.MakeBucketOptions{}))
	check(t, n.Close())

	n = run(t, replacing(cfg, copies))[0]
	n.await("a final verdict", func(s Status) bool { return s.Healthy || s.Scrub.Lost > 0 })
	if s := n.status(); s.Healthy {
		t.Fatalf("with an object that cannot be read: %s", s.Verdict)
	}
	// A drain must not take the shards that the copies lack for lost.
	for _, copied := range copies {
		cfg.Drives = append(cfg.Drives, t.TempDir())
		_, err := n.engine.Drives.Add(cfg.Drives[len(cfg.Drives)-1])
		check(t, err)
		i := slices.IndexFunc(n.engine.Drives.Drives(), func(d *drive.Drive) bool { return d.Dir() == copied })
		check(t, n.engine.SetDraining(n.engine.Drives.Drives()[i].ID(), true))
	}
	_ = n.engine.Upkeep.Repair(func(work func() error) error { return work() }, nil) // It cannot finish.
	check(t, n.Close())
	run(t, cfg)[0].want("after", 1<<20)
}

func TestADriveThatWasOnlyAwayIsNoSetback(t *testing.T) {
	n, cfg := usedStore(t)
	check(t, n.Close())
	n = run(t, replacing(cfg, map[string]string{cfg.Drives[0]: ""}))[0]
	n.store("after", 1<<20)
	check(t, n.Close())
	if setbacks := run(t, cfg)[0].engine.History.Setbacks(); setbacks != 0 {
		t.Errorf("%d setbacks", setbacks)
	}
}

func TestMetadataWithoutItsManifestIsRefusedWithAWayOut(t *testing.T) {
	n, cfg := usedStore(t)
	check(t, n.Close())
	removeMatching(t, cfg.Drives, "meta/m-*/MANIFEST*")
	wantNoStartNorChange(t, cfg, "metadata restore --replace")
}

func TestARestoreCanBeUndoneUntilItIsConfirmed(t *testing.T) {
	n, cfg := usedStore(t)
	backup := n.backUp()
	n.store("after", 1<<20)
	check(t, n.Close())
	_, err := RestoreNode(backup, cfg.Drives, true)
	check(t, err)
	_, err = engine.Migrate(stoppedNode(cfg.Drives), metatest.Open(t).(meta.Exporter))
	wantRefusal(t, err, "metadata confirm")

	removeMatching(t, cfg.Drives, "meta")
	for _, dir := range cfg.Drives {
		kept, err := filepath.Glob(filepath.Join(dir, "superseded", "before-restore-*"))
		if err != nil || len(kept) != 1 {
			t.Fatalf("the restore has kept %v, %v", kept, err)
		}
		check(t, os.Rename(kept[0], filepath.Join(dir, "meta")))
	}
	run(t, cfg)[0].want("after", 1<<20)
}

func TestAReadOnlyStartRefusesANewMasterKeyByName(t *testing.T) {
	n, cfg := usedStore(t)
	check(t, n.Close())
	cfg.ReadOnly, cfg.MasterKey = true, strings.Repeat("ab", 32)
	wantNoStartNorChange(t, cfg, "cannot be changed with --read-only")
}
