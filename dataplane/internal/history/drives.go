package history

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/hwprofiles/disk"
)

func errStray(m mark) error {
	return fmt.Errorf("it took part in writes that this store's metadata lacks, until %s, so it is left untouched; if it comes from a copy of the store, empty it", m.timeText())
}

// admit decides whether a folder that turns up while the node runs may enter service.
// The drives that agree with the metadata outvote one that does not.
func (g *Guard) admit(d *drive.Drive, files disk.FS, dir string) error {
	m, _, err := readMark(files)
	if err != nil {
		return err
	}
	p, marks, _ := g.known()
	if p.judge(m) == ahead {
		return errStray(m)
	}
	// A drive that missed a restore still has the metadata from before, which at the
	// next start could outrank the restored one.
	newcomer := !slices.ContainsFunc(marks, func(w witness) bool { return w.drive == d })
	if newcomer && (p.restored != nil || m.incarnation < p.Incarnation) {
		if err := SetAside(files, Outdated); err != nil {
			return err
		}
	}
	w := witness{d, dir, m}
	if g.record(w); p.lines[g.node].rewound(w) {
		g.written.Store(true) // The next mark records that.
	}
	return nil
}

func (g *Guard) record(w witness) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.marks = slices.Clone(g.marks)
	if i := slices.IndexFunc(g.marks, func(other witness) bool { return other.drive == w.drive }); i >= 0 {
		g.marks[i] = w
	} else {
		g.marks = append(g.marks, w)
	}
}

// note gives the latest mark to the drives in service that lack it. It needs the turn.
func (g *Guard) note() {
	p, marks, last := g.known()
	if g.Held() != nil || last == (mark{}) {
		return
	}
	var noting sync.WaitGroup
	defer noting.Wait()
	for _, w := range marks {
		// A drive that was rewound keeps its mark until the metadata knows of that.
		if w.mark == last || !w.drive.Online() || p.lines[g.node].rewound(w) {
			continue
		}
		noting.Go(func() {
			switch err := w.drive.InFolder(func(files disk.FS) error { return replaceMark(files, p, last) }); {
			case err == nil:
				g.record(witness{w.drive, w.dir, last})
			case !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT) && !errors.Is(err, drive.ErrOffline):
				w.drive.Fail(err)
			}
		})
	}
}

// replaceMark reads the old mark first. A copy of the drive may have taken its place
// unnoticed, and the new mark would vouch for that.
func replaceMark(files disk.FS, p *past, next mark) error {
	old, slot, err := readMark(files)
	if err != nil {
		return err
	}
	if p.judge(old) == ahead {
		return errStray(old)
	}
	return writeMark(files, next, slot)
}

// Outdated labels metadata that other drives have left behind.
const Outdated = "meta"

// BeforeRestore labels what a restore replaces, so that the operator finds it on every drive.
func BeforeRestore(at time.Time) string {
	return "before-restore-" + at.UTC().Format("20060102T150405Z")
}

// SetAside moves a drive's metadata into the quarantine, whole, if it has any. The
// name of its folder there begins with the label.
func SetAside(files disk.FS, label string) error {
	if _, err := files.List(drive.MetaName); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// The ballast has no content, and the metadata that follows needs its space.
	if err := disk.RemoveAll(files, filepath.Join(drive.MetaName, "reserve")); err != nil {
		return err
	}
	if err := disk.MkdirAll(files, drive.SupersededName); err != nil {
		return err
	}
	if err := files.Rename(drive.MetaName, filepath.Join(drive.SupersededName, label+"-"+rand.Text()[:12])); err != nil {
		return err
	}
	return errors.Join(files.SyncDir(drive.SupersededName), files.SyncDir("."))
}
