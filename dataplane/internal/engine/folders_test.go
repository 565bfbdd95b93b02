package engine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/penstock/penstock/hwprofiles/disk"
)

func unpaced(work func() error) error { return work() }

func (n *keptNode) check(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

// tryReopen stops the engine in good order, and starts it again.
func (n *keptNode) tryReopen(adjust func(*Config)) error {
	cfg := n.cfg
	_ = n.Close() // It may fail with its drives, or have been closed before.
	if adjust != nil {
		adjust(&cfg)
	}
	e, err := Open(cfg)
	if err == nil {
		n.Engine = e
	}
	return err
}

func (n *keptNode) reopen(adjust func(*Config)) {
	n.t.Helper()
	n.check(n.tryReopen(adjust))
}

// startLinked starts a node on real folders, which it knows by symbolic links.
func startLinked(t *testing.T) *keptNode {
	root := t.TempDir()
	return startKept(t, 6, func(cfg *Config) {
		cfg.FS, cfg.NoUpkeep = disk.OS{}, true
		for i := range cfg.Dirs {
			folder := filepath.Join(root, fmt.Sprint("drive", i))
			cfg.Dirs[i] = filepath.Join(root, fmt.Sprint("link", i))
			if err := errors.Join(os.Mkdir(folder, 0o700), os.Symlink(folder, cfg.Dirs[i])); err != nil {
				t.Fatal(err)
			}
		}
	})
}

// rotateMirrors makes each mirror's link point to the drive of the next.
func (n *keptNode) rotateMirrors() {
	var links []string
	for _, id := range n.Meta.Mirrors() {
		links = append(links, n.Drives.Drive(id).Dir())
	}
	spare := links[0] + ".old"
	n.check(errors.Join(os.Rename(links[0], spare), os.Rename(links[1], links[0]), os.Rename(links[2], links[1]), os.Rename(spare, links[2])))
}

func TestASweepKeepsToItsDriveWhenTheLinksAreRotated(t *testing.T) {
	n := startLinked(t)
	n.Drives.Seal()
	n.rotateMirrors()
	_, err := n.Stripes.Sweep(unpaced)
	n.check(err)
	n.reopen(nil)
	if faults := n.faults(); faults != 0 {
		t.Fatalf("%d shards are gone", faults)
	}
}

func TestWritesKeepToTheirDriveWhenTheLinksAreRotated(t *testing.T) {
	n := startLinked(t)
	n.Drives.Seal()
	n.rotateMirrors()
	n.fill()
	n.check(n.Meta.Scrub(nil))
	n.await("the drives at their new paths", func() bool {
		n.Drives.Probe()
		return len(n.Drives.Online()) == 6 && len(n.Meta.Mirrors()) == 3 && n.put(100) == nil
	})
	n.reopen(nil)
	if faults := n.faults(); faults != 0 {
		t.Fatalf("%d shards went to another drive than their record names", faults)
	}
	n.readAll()
}

func TestADriveLeavesServiceWhenACopyTakesItsPath(t *testing.T) {
	n := startLinked(t)
	link, duplicate := n.cfg.Dirs[5], t.TempDir()
	n.check(os.CopyFS(duplicate, os.DirFS(link)))
	n.check(errors.Join(os.Remove(link), os.Symlink(duplicate, link)))
	n.Drives.Probe()
	if online := len(n.Drives.Online()); online != 5 {
		t.Fatalf("%d drives are in service", online)
	}
}

// remountable is a disk whose drives can be mounted read-only under their open files.
type remountable struct {
	disk.FS
	mu       sync.Mutex
	readOnly []string
}

func (r *remountable) remount(readOnly ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.readOnly = readOnly
}

func (r *remountable) change(name string, change func() error) error {
	r.mu.Lock()
	refused := slices.ContainsFunc(r.readOnly, func(dir string) bool { return strings.HasPrefix(name, dir+"/") })
	r.mu.Unlock()
	if refused {
		return syscall.EROFS
	}
	return change()
}

func (r *remountable) Open(name string, flags disk.Flag) (f disk.File, err error) {
	if flags&disk.ReadOnly != 0 {
		return r.FS.Open(name, flags)
	}
	err = r.change(name, func() error { f, err = r.FS.Open(name, flags); return err })
	return remountableFile{f, r, name}, err
}

func (r *remountable) Remove(name string) error {
	return r.change(name, func() error { return r.FS.Remove(name) })
}

type remountableFile struct {
	disk.File
	disk *remountable
	name string
}

func (f remountableFile) WriteAt(p []byte, off int64) (int, error) {
	return len(p), f.WriteVAt([][]byte{p}, off)
}

func (f remountableFile) WriteVAt(bufs [][]byte, off int64) error {
	return f.disk.change(f.name, func() error { return f.File.WriteVAt(bufs, off) })
}

func TestDrivesThatAreRemountedReadOnlyStillServeReads(t *testing.T) {
	for _, count := range []int{3, 6} {
		t.Run(fmt.Sprint(count, " of 6"), func(t *testing.T) {
			var mounts remountable
			n := startKept(t, 6, func(cfg *Config) { mounts.FS, cfg.FS = cfg.FS, &mounts })
			refuseWrites := func() {
				n.await("writes to be refused", func() bool { return n.put(100_000) != nil })
				n.readAll()
				n.check(n.Fault())
				n.await("the survey", func() bool { return !n.Upkeep.Status().Stale })
				if health := n.Upkeep.Status().Health; health.Unreadable > 0 {
					t.Fatalf("%+v", health)
				}
			}
			mounts.remount(n.cfg.Dirs[:count]...)
			refuseWrites()
			n.reopen(nil)
			refuseWrites()

			mounts.remount()
			n.await("writes to resume", func() bool { return n.put(100_000) == nil })
			n.awaitFullProtection()
			n.readAll()
		})
	}
}
