package engine

import (
	"errors"
	"fmt"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta/pebblestore"
)

// GiveUpDrives lets a stopped single node start without the drives that are in none
// of its folders, and returns how many those are. It deletes nothing, and a drive
// that returns is taken back.
func GiveUpDrives(cfg Config, force bool) (missing int, err error) {
	missing, unreadable, err := surveyStopped(cfg)
	switch {
	case errors.Is(err, drive.ErrClustered):
		return 0, errors.New("these drives are a cluster node's, which starts with however few it has; use 'penstock admin drive drain'")
	case err != nil && (missing == 0 || !force):
		return 0, err
	case missing == 0:
		return 0, errors.New("no drive is missing; start the node with 'penstock serve'")
	case unreadable > 0 && !force:
		return 0, fmt.Errorf("%d extent(s) cannot be read without the %d missing drive(s); 'penstock fsck' names the objects. Bring drives back, or give --force", unreadable, missing)
	}
	giving := cfg.drives()
	giving.GiveUpMissing = true
	drives, err := drive.Open(giving, cfg.Dirs, erasure.Scheme{})
	if err != nil {
		return 0, err
	}
	drives.Close()
	return missing, nil
}

// surveyStopped counts the missing drives, and the extents that need them. It changes nothing.
func surveyStopped(cfg Config) (missing int, unreadable int64, err error) {
	reading := cfg.drives()
	reading.ReadOnly = true
	drives, err := drive.Open(reading, cfg.Dirs, erasure.Scheme{})
	if err != nil {
		return 0, 0, err
	}
	defer drives.Close()
	missing = len(drives.Drives()) - len(drives.Online())
	records, err := pebblestore.Open(pebblestore.Config{FS: cfg.FS, FilesOf: drives.FilesOf, Drives: mirrorDrives(drives.Drives()), Parity: drives.Tolerance(), ReadOnly: true})
	if err != nil {
		return missing, 0, fmt.Errorf("%w; bring drives back, or give --force and then run 'penstock admin metadata restore'", err)
	}
	defer records.Close()
	stripes, err := stripe.New(stripe.Config{Drives: drives, Meta: records, Profile: cfg.Profile, Random: cfg.Random, Now: cfg.Now, Logger: cfg.Logger})
	if err != nil {
		return missing, 0, err
	}
	defer stripes.Close()
	health, err := stripes.Survey(func(work func() error) error { return work() })
	return missing, health.Unreadable, err
}
