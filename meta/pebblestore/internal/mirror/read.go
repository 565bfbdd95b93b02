package mirror

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"sync"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// runBytes is the most that is copied or scrubbed at a time.
const runBytes = 256 * frameBytes

var runPool = sync.Pool{New: func() any { return new([16 * frameBytes]byte) }}

// readTable fills p with the table's payload from off on.
func (f *FS) readTable(n *node, p []byte, off int64) (int, error) {
	stored := n.storedBytes.Load()
	size := tableBytes(stored)
	buffer := runPool.Get().(*[16 * frameBytes]byte)
	defer runPool.Put(buffer)
	done := 0
	for done < len(p) {
		at := off + int64(done)
		if at >= size {
			return done, io.EOF
		}
		start := at / payloadBytes * frameBytes
		end := (off + int64(len(p)) + payloadBytes - 1) / payloadBytes * frameBytes
		run := buffer[:min(min(end, stored)-start, int64(len(buffer)))]
		if !f.readCached(n, run, start) {
			var err error
			if run, err = f.readRun(n, start, len(run), false); err != nil {
				return done, fmt.Errorf("reading %s at %d: %w", n.name, at, err)
			}
		}
		skip := int(at % payloadBytes)
		for i := 0; i < len(run); i, skip = i+frameBytes, 0 {
			done += copy(p[done:], tableFrame(run, i)[headerBytes+skip:])
		}
	}
	return done, nil
}

// readCached is the fast path: it cannot hang, so needs no goroutine or timer.
func (f *FS) readCached(n *node, run []byte, off int64) bool {
	h := f.current()[0].opened(n)
	if h == nil {
		return false
	}
	defer h.release()
	return h.TryReadAt(run, off) && validRun(run, n.nonce, off)
}

// readRun returns a table's frames, each from the first mirror on which it is
// valid, and mends the mirrors that it found wrong. If thorough, it reads them
// all. With ErrDamaged it still returns the best run that it could put together.
func (f *FS) readRun(n *node, off int64, length int, thorough bool) ([]byte, error) {
	var (
		best    []byte
		whole   = length == 0
		wrong   []*member
		failure error
	)
	for _, m := range f.current() {
		if whole && (!thorough || length == 0) {
			break
		}
		run, err := ask(f, m, func(m *member) ([]byte, error) { return m.readRun(n, off, length) })
		switch {
		case err != nil:
			failure = err
			// Only a mirror whose bytes another has supplied can be spared.
			defer func() {
				if whole && !disk.OutOfDescriptors(err) {
					f.memberFailed(m, err)
				}
			}()
		case validRun(run, n.nonce, off):
			best, whole = run, true
		default:
			wrong = append(wrong, m)
			best = patchRun(best, run, n.nonce, off)
			whole = whole || validRun(best, n.nonce, off)
		}
	}
	if !whole || thorough && disk.OutOfDescriptors(failure) {
		return best, cmp.Or(failure, ErrDamaged)
	}
	for _, m := range wrong {
		f.mend(m, n, best, off)
	}
	return best, nil
}

// patchRun copies the valid frames of run into best.
func patchRun(best, run []byte, nonce uint64, off int64) []byte {
	if best == nil {
		return run
	}
	for i := 0; i < len(run); i += frameBytes {
		if frame := tableFrame(run, i); validRun(frame, nonce, off+int64(i)) {
			copy(best[i:], frame)
		}
	}
	return best
}

// readLog merges all copies of a log, and mends those that differ. No write to
// the log may run meanwhile.
func (f *FS) readLog(n *node) (mergedLog, error) {
	members := f.current()
	copies, errs := onEach(f, members, func(m *member) (p []byte, err error) {
		m.forget(n) // A handle would hide that the name is gone.
		err = m.reading(n, func(file disk.File) error {
			p, err = readAll(file, math.MaxInt)
			return err
		})
		return p, ignore(err, fs.ErrNotExist)
	})
	if !slices.Contains(errs, nil) {
		return mergedLog{}, errors.Join(errs...)
	}
	log := mergeLog(copies, n.nonce)
	if int64(len(log.image)) < n.storedBytes.Load() {
		return mergedLog{}, cmp.Or(errors.Join(errs...), ErrDamaged)
	}
	if err := errors.Join(errs...); log.damaged {
		return log, err
	}
	for i, m := range members {
		if errs[i] != nil {
			f.memberFailed(m, errs[i])
		} else if !bytes.HasPrefix(copies[i], log.image) {
			same := 0
			for same < len(copies[i]) && copies[i][same] == log.image[same] {
				same++
			}
			if !f.cfg.ReadOnly || !inLastWrite(log.image, same, n.nonce) {
				f.mend(m, n, log.image[same:], int64(same))
			}
		}
	}
	return log, nil
}

// mend writes the right bytes over a mirror's wrong or missing ones.
func (f *FS) mend(m *member, n *node, p []byte, off int64) {
	if n.removed.Load() || f.Abandoned() != nil {
		return
	}
	if f.cfg.ReadOnly {
		m.flawed.Store(true)
		return
	}
	f.cfg.Logger.Info("mending a metadata mirror", "drive", m.drive.Dir, "file", n.name, "offset", off)
	if err := tell(f, m, func(m *member) error {
		m.forget(n)
		if err := m.put(n, p, off); err != nil {
			return err
		}
		return m.syncDir()
	}); err != nil {
		f.memberFailed(m, err)
	}
}

// forget closes a file on all members, until it is next used.
func (f *FS) forget(n *node) {
	for _, m := range f.current() {
		m.forget(n)
	}
}

// Scrub verifies and mends every file on every mirror, and has the epoch record
// written afresh. It calls pace, with no lock held, before each piece of work.
// It returns what it could not mend, but for tables that are not inUse: a crash
// leaves torn ones, which pebble removes in its own time.
func (f *FS) Scrub(pace func(), inUse func(table string) bool) error {
	var failures []error
	f.probe()
	for _, n := range f.allNodes() {
		var err error
		switch {
		case n.sealed() && (!f.cfg.ReadOnly || inUse(n.name)):
			err = f.scrubTable(n, pace)
		case !n.isTable():
			pace()
			err = f.scrubLog(n)
		}
		f.forget(n)
		if err := f.Abandoned(); err != nil {
			return err
		}
		if err != nil && !n.removed.Load() && (!n.isTable() || inUse(n.name)) {
			failures = append(failures, fmt.Errorf("%s: %w", n.name, err))
		}
	}
	f.mu.Lock()
	f.changes++
	f.requestRepair()
	f.mu.Unlock()
	return errors.Join(failures...)
}

func (f *FS) scrubTable(n *node, pace func()) (failure error) {
	f.forget(n) // A handle would hide that the name is gone.
	size := n.storedBytes.Load()
	for off := int64(0); off < size && !n.removed.Load() && f.Abandoned() == nil; off += runBytes {
		pace()
		_, err := f.readRun(n, off, int(min(runBytes, size-off)), true)
		failure = cmp.Or(failure, err)
	}
	return failure
}

func (f *FS) scrubLog(n *node) error {
	f.gate.Lock()
	defer f.gate.Unlock()
	log, err := f.readLog(n)
	if err == nil && log.damaged {
		return ErrDamaged
	}
	return err
}
