package mirror

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const folderPrefix = "m-"

// node is a file that all mirrors hold. Renaming it makes a new node.
type node struct {
	name              string
	generation, nonce uint64
	// storedBytes is the length of the frames that are durable on all members.
	storedBytes atomic.Int64
	writing     atomic.Bool
	removed     atomic.Bool
	// recovered is a log as it was found, if the file system is read-only. Its copies are
	// not made alike then, so it could not be read again once the longest has failed.
	recovered *mergedLog
}

func (n *node) storedName() string {
	return fmt.Sprintf("%s.%016x.%016x", n.name, n.generation, n.nonce)
}

func (n *node) isTable() bool {
	return strings.HasSuffix(n.name, ".sst") || strings.HasSuffix(n.name, ".blob")
}

// sealed reports whether the file can no longer change.
func (n *node) sealed() bool { return n.isTable() && !n.writing.Load() }

// parseStoredName returns nil for a name that storedName does not produce.
func parseStoredName(stored string) *node {
	end := len(stored) - 2*17
	if end < 1 {
		return nil
	}
	n := &node{name: stored[:end]}
	n.generation, _ = strconv.ParseUint(stored[end+1:end+17], 16, 64)
	n.nonce, _ = strconv.ParseUint(stored[end+18:], 16, 64)
	if n.storedName() != stored {
		return nil
	}
	return n
}

// member is one mirror: a folder on a drive. Its methods wait for the drive
// without bound, so they run under onEach.
type member struct {
	drive *drive
	token uint64
	dir   string
	// suspect is set while it fails but is kept, for want of a better one.
	suspect atomic.Bool
	// flawed is set where it would have been mended, but for ReadOnly.
	flawed atomic.Bool
	// reserved belongs to the goroutine that repairs: the ballast was seen to.
	reserved bool

	mu      sync.Mutex
	handles map[*node]*handle // nil once the member is dropped
}

// handle is an open file, which the last of its users closes.
type handle struct {
	disk.File
	users atomic.Int32
	// readOnly is set if the drive took no writes when the file was opened.
	readOnly bool
}

func (h *handle) release() {
	if h.users.Add(-1) == 0 {
		_ = h.Close() // Every write has been synced, or has failed already.
	}
}

func folderName(token uint64) string { return fmt.Sprintf("%s%016x", folderPrefix, token) }

func newMember(d *drive, token uint64) *member {
	return &member{drive: d, token: token, dir: filepath.Join(d.dir, folderName(token)), handles: map[*node]*handle{}}
}

func (m *member) host() *drive        { return m.drive }
func (m *member) path(n *node) string { return filepath.Join(m.dir, n.storedName()) }
func (m *member) syncDir() error      { return m.drive.disk.SyncDir(m.dir) }

func (m *member) list() ([]string, error) { return m.drive.disk.List(m.dir) }

// opened returns the file if it is open already. The caller releases it.
func (m *member) opened(n *node) *handle {
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.handles[n]
	if h != nil {
		h.users.Add(1)
	}
	return h
}

// with calls fn with the file, which stays open until forget.
func (m *member) with(n *node, fn func(disk.File) error) error { return m.use(n, false, fn) }

// reading is like with, but works on a drive that takes no writes too.
func (m *member) reading(n *node, fn func(disk.File) error) error { return m.use(n, true, fn) }

func (m *member) use(n *node, onlyReads bool, fn func(disk.File) error) error {
	h := m.opened(n)
	if h != nil && h.readOnly && !onlyReads {
		h.release()
		m.forget(n)
		h = nil
	}
	if h == nil {
		file, err := m.drive.disk.Open(m.path(n), 0)
		readOnly := onlyReads && errors.Is(err, syscall.EROFS)
		if readOnly {
			file, err = m.drive.disk.Open(m.path(n), disk.ReadOnly)
		}
		if err != nil {
			return err
		}
		h = &handle{File: file, readOnly: readOnly}
		h.users.Store(1)
		m.mu.Lock()
		if m.handles != nil && m.handles[n] == nil && !n.removed.Load() {
			h.users.Add(1)
			m.handles[n] = h
		}
		m.mu.Unlock()
	}
	defer h.release()
	return fn(h)
}

// forget closes the file in the background, since closing can hang too.
func (m *member) forget(n *node) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if h := m.handles[n]; h != nil {
		delete(m.handles, n)
		go h.release()
	}
}

func (m *member) close() {
	m.mu.Lock()
	handles := m.handles
	m.handles = nil
	m.mu.Unlock()
	for _, h := range handles {
		h.release()
	}
}

// put durably writes p into the file, which it creates if need be. The name is
// durable only after syncDir.
func (m *member) put(n *node, p []byte, off int64) error {
	file, err := openOrCreate(m.drive.disk, m.path(n))
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	return writeAndSync(file, p, off)
}

func (m *member) remove(n *node) error {
	m.forget(n)
	return ignore(m.drive.disk.Remove(m.path(n)), fs.ErrNotExist)
}

// rename may be repeated.
func (m *member) rename(from, to *node) error {
	m.forget(from)
	if err := ignore(m.drive.disk.Rename(m.path(from), m.path(to)), fs.ErrNotExist); err != nil {
		return err
	}
	return m.with(to, func(disk.File) error { return nil })
}

// readRun returns length bytes, with zeros for those that the mirror lacks.
func (m *member) readRun(n *node, off int64, length int) ([]byte, error) {
	run := make([]byte, length)
	read := func(file disk.File) error {
		_, err := file.ReadAt(run, off)
		return ignore(err, io.EOF)
	}
	if m.reading(n, read) == nil {
		return run, nil
	}
	m.forget(n) // A file that was open while its drive was unplugged fails for good.
	clear(run)
	err := m.reading(n, read)
	if errors.Is(err, fs.ErrNotExist) && m.lacks(n) {
		return run, nil
	}
	return run, err
}

// lacks tells a file that is gone from one whose drive is unplugged. Zeros in
// place of the latter would be copied to a new mirror as damage.
func (m *member) lacks(n *node) bool {
	names, err := m.list()
	return err == nil && !slices.Contains(names, n.storedName())
}

// size returns -1 for a file that the mirror lacks.
func (m *member) size(n *node) (int64, error) {
	file, err := m.drive.disk.Open(m.path(n), disk.ReadOnly)
	if err != nil {
		return -1, ignore(err, fs.ErrNotExist)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	return info.SizeBytes, err
}
