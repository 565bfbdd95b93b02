package mirror

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// Open finds the current mirrors, brings them to one durable state and fills
// new ones up to m+1. With too few drives for that to be safe, the result is
// not Writable.
func Open(cfg Config) (*FS, error) {
	f := &FS{
		cfg: cfg, nodes: map[string]*node{}, changes: 1,
		wake: make(chan none, 1), stop: make(chan none), done: make(chan none), changed: make(chan none),
	}
	f.SetProtection(cfg.Parity, cfg.Mirrors)
	f.SetDrives(cfg.Drives)
	if err := f.recover(); err != nil {
		f.closeMembers()
		return nil, err
	}
	if cfg.ReadOnly {
		close(f.done)
		return f, nil
	}
	f.repair()
	go f.maintain()
	return f, nil
}

func (f *FS) recover() error {
	unread, err := f.readRecords()
	if err != nil {
		return err
	}
	if f.record.epoch == 0 && f.cfg.Create && unread == 0 {
		return nil
	}
	for _, d := range f.usableDrives() {
		if i := slices.IndexFunc(f.record.seats, func(s seat) bool { return s.drive == d.ID }); i >= 0 {
			f.members = append(f.members, newMember(d, f.record.seats[i].token))
		}
	}
	members := f.members
	listings, errs := onEach(f, members, (*member).list)
	if !f.judge(members, errs) {
		return errors.Join(ErrNoStore, errors.Join(errs...))
	}
	for _, n := range f.unite(listings) {
		f.onMembers(func(m *member) error { return m.remove(n) })
	}
	// Logs name tables, so no mirror gets a log's end before it has the tables.
	for _, heal := range []func(*node) error{f.healTable, f.healLog} {
		for _, n := range f.allNodes() {
			if err := heal(n); err != nil {
				return fmt.Errorf("recovering metadata file %s: %w", n.name, err)
			}
		}
		f.onMembers((*member).syncDir)
	}
	return nil
}

// readRecords finds the highest epoch and promise, and counts the drives that
// could not say. Too many of those, and a stale record might pass for current.
func (f *FS) readRecords() (unread int, err error) {
	drives := f.usableDrives()
	records, errs := onEach(f, drives, (*drive).readRecord)
	var promise uint64
	for i, r := range records {
		if errors.Is(errs[i], ErrNewerFormat) {
			return 0, errs[i]
		}
		if errs[i] != nil {
			f.driveFailed(drives[i], errs[i])
			unread++
		}
		promise = max(promise, r.promise)
		if r.epoch > f.record.epoch {
			f.record = r
		}
	}
	if unread > f.parity() && !f.cfg.ReadOnly {
		return 0, fmt.Errorf("reading the metadata epoch: %w", errors.Join(errs...))
	}
	f.record.promise = promise
	return unread, nil
}

// unite fills f.nodes with the union of the listings, and returns the files
// that a later generation has replaced.
func (f *FS) unite(listings [][]string) (replaced []*node) {
	for _, stored := range slices.Concat(listings...) {
		n := parseStoredName(stored)
		if n == nil {
			continue
		}
		switch other := f.nodes[n.name]; {
		case other == nil:
			f.nodes[n.name] = n
		case other.generation < n.generation:
			f.nodes[n.name], replaced = n, append(replaced, other)
		case other.generation > n.generation:
			replaced = append(replaced, n)
		}
	}
	return replaced
}

// onMembers applies a step of recovery that writes.
func (f *FS) onMembers(step func(*member) error) {
	if f.cfg.ReadOnly {
		return
	}
	members := f.current()
	_, errs := onEach(f, members, func(m *member) (none, error) { return none{}, step(m) })
	f.judge(members, errs)
}

// healTable reads a table only if its copies differ in size. pebble records a
// table only after all members have synced it, so a torn one is never used.
func (f *FS) healTable(n *node) error {
	if !n.isTable() {
		return nil
	}
	members := f.current()
	sizes, errs := onEach(f, members, func(m *member) (int64, error) { return m.size(n) })
	if !f.judge(members, errs) {
		return errors.Join(errs...)
	}
	n.storedBytes.Store(max(slices.Max(sizes), 0))
	if slices.Min(sizes) == slices.Max(sizes) {
		return nil
	}
	defer f.forget(n)
	size := f.trueSize(n, sizes)
	n.storedBytes.Store(size)
	if f.cfg.ReadOnly {
		return nil
	}
	f.onMembers(func(m *member) error {
		return ignore(m.with(n, func(file disk.File) error {
			if info, err := file.Stat(); err != nil || info.SizeBytes <= size {
				return err
			}
			return file.Truncate(size)
		}), fs.ErrNotExist)
	})
	return ignore(f.scrubTable(n, func() {}), ErrDamaged)
}

// trueSize returns the largest of the sizes at which a valid frame ends, or
// failing that the largest.
func (f *FS) trueSize(n *node, sizes []int64) int64 {
	for _, size := range slices.Backward(slices.Sorted(slices.Values(sizes))) {
		if size <= 0 {
			break
		}
		off := (size - 1) / frameBytes * frameBytes
		for _, m := range f.current() {
			run, err := ask(f, m, func(m *member) ([]byte, error) { return m.readRun(n, off, int(size-off)) })
			if err == nil && validRun(run, n.nonce, off) {
				return size
			}
		}
	}
	return max(slices.Max(sizes), 0)
}

// healLog also syncs copies that look right: after a crash of the process
// alone, their end may be in the page cache only.
func (f *FS) healLog(n *node) error {
	if n.isTable() {
		return nil
	}
	defer f.forget(n)
	log, err := f.readLog(n)
	if err != nil {
		return err
	}
	n.storedBytes.Store(int64(len(log.image)))
	if f.cfg.ReadOnly {
		n.recovered = &mergedLog{payload: log.payload, damaged: log.damaged}
		return nil
	}
	members := f.current()
	_, errs := onEach(f, members, func(m *member) (none, error) { return none{}, m.put(n, nil, 0) })
	if !f.judge(members, errs) {
		f.cfg.Logger.Warn("cannot sync a metadata log", "file", n.name, "cause", errors.Join(errs...))
	}
	return nil
}
