package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// ErrOutdated refuses a single node whose drives have seen more than its metadata.
var ErrOutdated = errors.New("the metadata is older than the drives")

var errEmptyMetadata = errors.New("the metadata is empty, though the drives belong to a store that has been in use")

// maxInspectCacheBytes is enough to replay pebble's log and read a few records.
const maxInspectCacheBytes = 32 << 20

// inspection is what a stopped single node's metadata is worth. Opening it for
// writing makes one set of mirrors the current one, so this is found out before.
type inspection struct {
	history.Verdict
	// fault says why the metadata cannot be judged at all.
	fault error
	// outvoted is the drives whose metadata must not be used, since most drives have other.
	outvoted []uuid.UUID
	// drives and missing count the members.
	drives, missing int
}

// openToRead opens a stopped single node's drives, and changes nothing.
func (c Config) openToRead() (*drive.Set, error) {
	cfg := c.drives()
	cfg.ReadOnly = true
	if !c.ReadOnly {
		cfg.Logger = slog.New(slog.DiscardHandler) // The start that follows tells the same.
	}
	return drive.Open(cfg, c.Dirs, c.Scheme)
}

func (c Config) inspect(set *drive.Set) inspection {
	marks, err := history.ReadMarks(set.Present())
	if err != nil {
		return inspection{fault: err}
	}
	most, others := marks.Majority()
	found := c.judgeMirrors(set, set.Present(), marks)
	if !found.sound() && len(others) > 0 {
		// The mirror with the highest epoch may be on a drive that missed a restore, or that comes from a copy.
		// Mirrors that are merely damaged prove nothing, and could be the newest.
		if second := c.judgeMirrors(set, most, marks); second.fault == nil && (found.fault == nil || !second.sound()) {
			found = second
			for _, d := range others {
				found.outvoted = append(found.outvoted, d.ID())
			}
		}
	}
	found.drives, found.missing = len(set.Drives()), len(set.Drives())-len(set.Online())
	return found
}

// judgeMirrors compares the metadata on some of the drives with the marks of all.
func (c Config) judgeMirrors(set *drive.Set, drives []*drive.Drive, marks history.Marks) (found inspection) {
	if len(drives) == 0 {
		return inspection{fault: pebblestore.ErrNoStore}
	}
	store, err := pebblestore.Open(pebblestore.Config{
		FS: c.FS, FilesOf: set.FilesOf, Drives: mirrorDrives(drives), Parity: set.Scheme().Parity, ReadOnly: true,
		CacheBytes: min(c.Profile.MetadataCacheBytes, maxInspectCacheBytes), DriveTimeout: set.Timeout(),
	})
	if err != nil {
		return inspection{fault: err}
	}
	defer store.Close()
	if found.fault = checkNotEmpty(store); found.fault == nil {
		found.Verdict, found.fault = marks.Judge(store)
	}
	return found
}

// checkNotEmpty protects drives that a release without marks has written, too.
func checkNotEmpty(store meta.Store) error {
	it, err := store.Scan(nil, nil)
	if err != nil {
		return err
	}
	found := it.Next()
	if damaged := it.Close(); !found && damaged == nil {
		return errEmptyMetadata
	}
	return nil
}

func (i inspection) sound() bool { return i.fault == nil && i.Dissent == "" }

// refusal returns nil for sound metadata. Otherwise it says what is wrong and what to do.
func (i inspection) refusal() error {
	const putBack = "Nothing was changed. If newer metadata exists, put it back: mount every drive, and return each folder \"meta\" to its place."
	missing := ""
	if i.missing > 0 {
		missing = fmt.Sprintf(" %d of this store's %d drives are missing; check that the drives are mounted and all given.", i.missing, i.drives)
	}
	switch {
	case i.sound():
		return nil
	case errors.Is(i.fault, meta.ErrUnfinishedRestore):
		return fmt.Errorf("%w: 'penstock admin metadata restore FILE DRIVE...'", i.fault)
	case errors.Is(i.fault, pebblestore.ErrNewerFormat), errors.Is(i.fault, fs.ErrPermission), disk.OutOfDescriptors(i.fault):
		return i.fault // Other metadata would not help.
	case i.fault != nil:
		return fmt.Errorf("%w.%s %s Otherwise load a backup with 'penstock admin metadata restore --replace FILE DRIVE...'", i.fault, missing, putBack)
	}
	return fmt.Errorf("%w: %s.%s %s If those drives come from a copy of the store, start without them. "+
		"Otherwise 'penstock serve --read-only' shows what this metadata holds, and 'penstock admin metadata confirm DRIVE...' goes on with it and gives up the rest",
		ErrOutdated, i.Dissent, missing, putBack)
}

// openCurrent opens a single node's drives and metadata, unless the drives show that to be outdated.
func (e *Engine) openCurrent() error {
	var found inspection
	// Folders that cannot be opened to read are blank, or opening them to write says what is wrong.
	if set, err := e.cfg.openToRead(); err == nil {
		found = e.cfg.inspect(set)
		set.Close()
	}
	if err := found.refusal(); err != nil {
		return err
	}
	return e.openInspected(found)
}

// stopped opens the drives and the current metadata of a single node that has been started before, and runs act.
func stopped(cfg Config, act func(*Engine) error) error {
	set, err := cfg.openToRead() // Or blank folders would become a store.
	if err != nil {
		return err
	}
	set.Close()
	e := &Engine{cfg: cfg}
	if err = e.openCurrent(); err == nil {
		err = act(e)
	}
	return errors.Join(err, e.Close())
}

// openInspected opens the drives and the metadata that an inspection has chosen.
func (e *Engine) openInspected(found inspection) (err error) {
	if e.Drives, err = drive.Open(e.cfg.drives(), e.cfg.Dirs, e.cfg.Scheme); err != nil {
		return err
	}
	for _, d := range e.Drives.Online() {
		if !slices.Contains(found.outvoted, d.ID()) {
			continue
		}
		e.cfg.Logger.Warn("a drive's metadata is not the one that most drives agree on, and is set aside", "drive", d.Dir())
		if err := setAside(d, history.Outdated); err != nil {
			return fmt.Errorf("setting the outdated metadata of %s aside: %w; start without that drive", d.Dir(), err)
		}
	}
	return e.openMirrored(!e.Drives.Established(), false)
}

func setAside(d *drive.Drive, label string) error {
	return d.InFolder(func(files disk.FS) error { return history.SetAside(files, label) })
}

// openReadOnly opens whatever is left of a single node, however few its drives are.
func (e *Engine) openReadOnly() (err error) {
	if e.Drives, err = e.cfg.openToRead(); err != nil {
		return err
	}
	found := e.cfg.inspect(e.Drives)
	if found.fault != nil {
		return found.refusal()
	}
	e.outvoted = found.outvoted
	return e.openMirrored(false, false)
}
