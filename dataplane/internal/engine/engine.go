// Package engine assembles a node's storage, from drives up to objects, and
// runs its background work. It opens no sockets, so tests can run it whole on
// a simulated disk.
package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/upkeep"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta/pebblestore"
)

// Config is what an Engine is made from. Scheme may be left zero.
type Config struct {
	FS      disk.FS
	Dirs    []string
	Scheme  erasure.Scheme
	Profile hwprofiles.Profile
	Now     func() time.Time
	// Random must be safe for concurrent use.
	Random  io.Reader
	Logger  *slog.Logger
	Masters sse.Masters
	// EncryptAll gives a managed key to every new object that asks for no other.
	EncryptAll bool
	// Tick is how often drives are probed and background work is looked for. The
	// default is a second. DriveTimeout defaults to drive.DefaultTimeout.
	Tick, DriveTimeout time.Duration
	// OnDrives, if set, is called after drives have entered or left service.
	OnDrives func(*drive.Set)
	// ReadOnly holds the store, and serves reads from whatever is left of it.
	ReadOnly bool
	// NoUpkeep leaves background work to the caller.
	NoUpkeep bool
	// NewCloudPool defaults to remote.NewPool.
	NewCloudPool func(remote.PoolConfig) (remote.Pool, error)
	// Cluster is nil for a single node.
	Cluster *ClusterConfig
}

// Engine is a node's open storage.
type Engine struct {
	Drives  *drive.Set
	Meta    upkeep.Metadata
	History *history.Guard
	Stripes *stripe.Store
	Hashes  *checksum.Engine
	Keys    *sse.Keyring
	Objects *object.Store
	Upkeep  *upkeep.Keeper
	ILM     *ilm.Service
	// Cluster is nil on a single node.
	Cluster *Cluster
	// Created is set if Open began a new store.
	Created bool

	cfg Config
	// mirrored is Meta on a single node, and otherwise nil.
	mirrored *pebblestore.Store
	// outvoted is the drives whose metadata a node that only reads leaves unopened.
	outvoted   []uuid.UUID
	running    context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open opens the store in the given folders, or begins one if all are blank.
func Open(cfg Config) (*Engine, error) {
	cfg.Tick, cfg.DriveTimeout = cmp.Or(cfg.Tick, time.Second), cmp.Or(cfg.DriveTimeout, drive.DefaultTimeout)
	e := &Engine{cfg: cfg}
	if err := e.open(); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	var ctx context.Context
	ctx, e.stop = context.WithCancel(context.Background())
	e.running = ctx
	e.background.Go(func() { e.followDrives(ctx) })
	if !cfg.NoUpkeep {
		e.background.Go(func() { e.History.Run(ctx, markTicks*cfg.Tick) })
	}
	if e.Cluster != nil {
		e.Cluster.start(ctx)
	} else if !cfg.NoUpkeep {
		e.background.Go(func() { e.Upkeep.Run(ctx) })
		e.background.Go(func() { e.keepTolerance(ctx) })
	}
	return e, nil
}

func (c Config) drives() drive.Config {
	return drive.Config{FS: c.FS, Profile: c.Profile, Random: c.Random, Timeout: c.DriveTimeout, Logger: c.Logger}
}

func (e *Engine) openMirrored(create, restoring bool) (err error) {
	cfg := e.cfg
	e.mirrored, err = pebblestore.Open(pebblestore.Config{
		FS: cfg.FS, FilesOf: e.Drives.FilesOf, Drives: mirrorsWithout(e.Drives, e.outvoted), Create: create, Restoring: restoring,
		Parity: e.Drives.Tolerance(), Mirrors: e.Drives.WantedMirrors(),
		ReadOnly: cfg.ReadOnly, Superseded: drive.SupersededName,
		CacheBytes: cfg.Profile.MetadataCacheBytes, CommitWindow: cfg.Profile.CommitWindow,
		DriveTimeout: cfg.DriveTimeout, RetryInterval: cfg.Tick, Logger: cfg.Logger, OnDriveError: e.driveFailed,
	})
	if err != nil {
		return fmt.Errorf("opening the metadata: %w", err)
	}
	e.Meta = e.mirrored
	return nil
}

// openAlone opens a single node's drives, metadata, keys and stripes.
func (e *Engine) openAlone() (err error) {
	cfg := e.cfg
	if cfg.ReadOnly {
		err = e.openReadOnly()
	} else {
		err = e.openCurrent()
	}
	if err != nil {
		return err
	}
	e.Keys, err = sse.OpenKeyring(e.Meta, cfg.Masters, cfg.Random)
	if err != nil && cfg.ReadOnly && errors.Is(err, e.mirrored.Refusal()) {
		return errors.New("the master key cannot be changed with --read-only; give only the key that the store has now, or none if it has none")
	}
	if err != nil {
		return err
	}
	if !e.Drives.Established() {
		e.Created = true
		if err := e.Drives.Establish(); err != nil {
			return err
		}
	}
	if err := e.openHistory(e.mirrored, nil); err != nil {
		return err
	}
	if e.History.RefusesReads() { // A drive has answered that the inspection could not read.
		return fmt.Errorf("%w: %s Start again, to be told what to do", ErrOutdated, e.History.Held().Error())
	}
	e.Meta = guardedMirrors{e.mirrored, e.History}
	return e.openStripes(nil)
}

func (e *Engine) openStripes(others stripe.Cluster) (err error) {
	cfg := e.cfg
	e.Stripes, err = stripe.New(stripe.Config{Drives: e.Drives, Meta: e.Meta, History: e.History, Cluster: others, Profile: cfg.Profile, Random: cfg.Random, Now: cfg.Now, Logger: cfg.Logger})
	return err
}

func (e *Engine) open() (err error) {
	cfg := e.cfg
	var sharing object.Sharing
	var announce func()
	if cfg.Cluster == nil {
		err = e.openAlone()
	} else if err = e.join(); err == nil {
		sharing, announce = e.Cluster.sharing(), e.Cluster.announcePolicy
	}
	if err != nil {
		return err
	}
	e.Hashes = checksum.NewEngine(cfg.Profile.HashLanes)
	e.Objects = object.New(object.Config{
		Meta: e.Meta, Stripes: e.Stripes, Hashes: e.Hashes, Sharing: sharing,
		Keys: e.Keys, EncryptAll: cfg.EncryptAll, Now: cfg.Now, Random: cfg.Random,
	})
	e.Upkeep = upkeep.New(upkeep.Config{
		Drives: e.Drives, Stripes: e.Stripes, Meta: e.Meta, History: e.History, Expire: lifecycle.NewExpirer(e.Objects, cfg.Now).Step,
		Share: cfg.Profile.BackgroundShare, Tick: cfg.Tick, Now: cfg.Now, Logger: cfg.Logger,
	})
	e.ILM, err = ilm.Open(ilm.Config{
		Meta: e.Meta, Objects: e.Objects, Stripes: e.Stripes, Drives: e.Drives, Keys: e.Keys, NewPool: cfg.NewCloudPool,
		AfterPass: e.afterPass, Announce: announce, Tick: cfg.Tick, Now: cfg.Now, Logger: cfg.Logger,
	})
	return err
}

// StartILM begins ILM's background work. It is apart from Open because rules
// select by account ID, and accounts are opened later. Call it before any request.
func (e *Engine) StartILM(accountID func(tenant string) string) {
	e.ILM.SetAccounts(accountID)
	if e.Cluster != nil {
		e.Cluster.startILM()
		return
	}
	e.WhileFree(func(ctx context.Context) { e.ILM.Run(ctx, e.Upkeep.Pace) })
}

func mirrorsWithout(set *drive.Set, outvoted []uuid.UUID) []pebblestore.Drive {
	return mirrorDrives(slices.DeleteFunc(slices.Clone(set.Drives()), func(d *drive.Drive) bool { return slices.Contains(outvoted, d.ID()) }))
}

// mirrorDrives leaves out the drives that are out of service.
func mirrorDrives(of []*drive.Drive) (drives []pebblestore.Drive) {
	for _, d := range of {
		if dir := d.Dir(); dir != "" {
			drives = append(drives, pebblestore.Drive{ID: d.ID(), Dir: dir, Draining: d.Draining()})
		}
	}
	return drives
}

func (e *Engine) driveFailed(id uuid.UUID, cause error) {
	if d := e.Drives.Drive(id); d != nil {
		d.Fail(cause)
	}
}

// followDrives keeps the metadata's mirrors on drives that are in service.
func (e *Engine) followDrives(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-e.Drives.Changes():
			if e.mirrored != nil {
				e.mirrored.SetProtection(e.Drives.Tolerance(), e.Drives.WantedMirrors())
				e.mirrored.SetDrives(mirrorsWithout(e.Drives, e.outvoted))
			}
			if e.cfg.OnDrives != nil {
				go e.cfg.OnDrives(e.Drives)
			}
		}
	}
}

// Ready reports whether the node can serve reads.
func (e *Engine) Ready() bool { return e.Fault() == nil }

var errTooFewDrives = errors.New("too few drives are in service")

// Fault says why the node is not Ready, or returns nil.
func (e *Engine) Fault() error {
	if e.History.RefusesReads() {
		return errNotServing
	}
	if e.Cluster != nil {
		return e.Cluster.fault()
	}
	// The mirror on a drive that takes no writes is read, but not counted as working.
	mirrored := len(e.Meta.Mirrors()) > 0 || slices.ContainsFunc(e.Drives.Drives(), (*drive.Drive).ReadOnly)
	if !e.Drives.EnoughToRead() && !e.cfg.ReadOnly || !mirrored {
		return errTooFewDrives
	}
	return nil
}

// Close stops the background work and closes the store. No request may be running.
func (e *Engine) Close() (err error) {
	if e.stop != nil {
		e.stop()
	}
	e.background.Wait()
	if e.History != nil {
		if err := e.History.Mark(); err != nil && !errors.Is(err, history.ErrHeld) {
			e.cfg.Logger.Warn("the last writes could not be marked on the drives", "error", err)
		}
	}
	if e.Cluster != nil {
		e.Cluster.leave()
		e.Drives.Close() // Before the stripes' memory goes, which their queues may point to.
	}
	if e.Hashes != nil {
		e.Hashes.Close()
	}
	if e.Stripes != nil {
		e.Stripes.Close()
	}
	if e.mirrored != nil {
		err = e.mirrored.Close()
	}
	if e.Drives != nil && e.Cluster == nil {
		e.Drives.Close()
	}
	return err
}
