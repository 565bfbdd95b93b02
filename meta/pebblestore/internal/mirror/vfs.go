package mirror

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Folder is the name under which pebble finds the one folder.
const Folder = "meta"

var _ vfs.FS = (*FS)(nil)

func (f *FS) lookup(name string) (*node, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.nodes[path.Base(name)]; n != nil {
		return n, nil
	}
	return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
}

func (f *FS) newNode(name string, nonce uint64) *node {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.generation++
	return &node{name: path.Base(name), generation: f.generation, nonce: nonce}
}

// link gives a node its name by means of step, and removes the file that had
// it. The name is durable at once, since pebble counts on names reaching the
// disk in order, which a folder does not promise.
func (f *FS) link(n, from *node, step func(*member) error) {
	var replaced *node
	f.change(step, func() {
		if from != nil {
			f.unlink(from)
		}
		replaced, f.nodes[n.name] = f.nodes[n.name], n
	})
	f.change((*member).syncDir, func() {})
	if replaced != nil {
		f.remove(replaced)
	}
}

// unlink requires f.mu.
func (f *FS) unlink(n *node) {
	n.removed.Store(true)
	if f.nodes[n.name] == n {
		delete(f.nodes, n.name)
	}
}

func (f *FS) remove(n *node) {
	// This goes first, so that no reader takes the missing file for damage.
	f.mu.Lock()
	f.unlink(n)
	f.mu.Unlock()
	f.change(func(m *member) error { return m.remove(n) }, func() {})
}

// Create implements vfs.FS.
func (f *FS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	compacting := category == compactionCategory
	if compacting {
		f.restIfStarved()
	}
	n := f.newNode(name, rand.Uint64())
	n.writing.Store(true)
	f.link(n, nil, func(m *member) error { return m.put(n, nil, 0) })
	return &writer{fs: f, node: n, compacting: compacting}, nil
}

// ReuseForWrite implements vfs.FS. The file keeps its blocks, but is empty.
func (f *FS) ReuseForWrite(oldName, newName string, _ vfs.DiskWriteCategory) (vfs.File, error) {
	old, err := f.lookup(oldName)
	if err != nil {
		return nil, err
	}
	n := f.newNode(newName, rand.Uint64())
	n.writing.Store(true)
	f.link(n, old, func(m *member) error { return m.rename(old, n) })
	return &writer{fs: f, node: n, paddedBytes: old.storedBytes.Load()}, nil
}

// Rename implements vfs.FS, for files that are closed.
func (f *FS) Rename(oldName, newName string) error {
	old, err := f.lookup(oldName)
	if err != nil {
		return err
	}
	n := f.newNode(newName, old.nonce)
	n.storedBytes.Store(old.storedBytes.Load())
	f.link(n, old, func(m *member) error { return m.rename(old, n) })
	f.forget(n)
	return nil
}

// Remove implements vfs.FS. A crash may undo it; pebble then removes again.
func (f *FS) Remove(name string) error {
	n, err := f.lookup(name)
	if err != nil {
		return err
	}
	f.mu.Lock()
	keep := f.kept != nil && n.isTable()
	if keep {
		f.kept = append(f.kept, name)
	}
	f.mu.Unlock()
	if !keep {
		f.remove(n)
	}
	return nil
}

// KeepTables puts off the removal of tables until release is called, so that a
// database opened for reading can overlap with its writable successor.
func (f *FS) KeepTables() (release func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.kept = []string{}
	return func() {
		f.mu.Lock()
		kept := f.kept
		f.kept = nil
		f.mu.Unlock()
		for _, name := range kept {
			_ = f.Remove(name) // It fails only for a name listed twice.
		}
	}
}

// Open implements vfs.FS. A log is read whole, as it is now.
func (f *FS) Open(name string, _ ...vfs.OpenOption) (vfs.File, error) {
	n, err := f.lookup(name)
	if err != nil {
		return nil, err
	}
	if n.isTable() {
		return &reader{fs: f, node: n, content: io.NewSectionReader(table{f, n}, 0, tableBytes(n.storedBytes.Load()))}, nil
	}
	f.gate.Lock()
	defer f.gate.Unlock()
	var log mergedLog
	if n.recovered != nil {
		log = *n.recovered
	} else {
		log, err = f.readLog(n)
	}
	if err == nil && log.damaged {
		err = ErrDamaged
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", n.name, err)
	}
	return &reader{fs: f, node: n, content: io.NewSectionReader(bytes.NewReader(log.payload), 0, int64(len(log.payload)))}, nil
}

// Stat implements vfs.FS. A log's size includes its framing.
func (f *FS) Stat(name string) (vfs.FileInfo, error) {
	if name == Folder {
		return info{name: name, folder: true}, nil
	}
	n, err := f.lookup(name)
	if err != nil {
		return nil, err
	}
	size := n.storedBytes.Load()
	if n.isTable() {
		size = tableBytes(size)
	}
	return info{name: n.name, size: size}, nil
}

// List implements vfs.FS.
func (f *FS) List(string) (names []string, _ error) {
	for _, n := range f.allNodes() {
		names = append(names, n.name)
	}
	return names, nil
}

// OpenDir implements vfs.FS.
func (*FS) OpenDir(string) (vfs.File, error) { return inert{}, nil }

// MkdirAll implements vfs.FS. The one folder always exists.
func (*FS) MkdirAll(string, fs.FileMode) error { return nil }

// Lock implements vfs.FS. The caller of Open has locked the drives.
func (*FS) Lock(string) (io.Closer, error) { return inert{}, nil }

// Link is not supported. pebble needs it only to ingest and checkpoint.
func (*FS) Link(_, _ string) error { return errors.ErrUnsupported }

// RemoveAll is not supported.
func (*FS) RemoveAll(string) error { return errors.ErrUnsupported }

// OpenReadWrite is not supported.
func (*FS) OpenReadWrite(string, vfs.DiskWriteCategory, ...vfs.OpenOption) (vfs.File, error) {
	return nil, errors.ErrUnsupported
}

// GetDiskUsage is not supported. pebble calls it where a drive must not hang.
func (*FS) GetDiskUsage(string) (vfs.DiskUsage, error) { return vfs.DiskUsage{}, vfs.ErrUnsupported }

// PathBase implements vfs.FS.
func (*FS) PathBase(p string) string { return path.Base(p) }

// PathJoin implements vfs.FS.
func (*FS) PathJoin(elem ...string) string { return path.Join(elem...) }

// PathDir implements vfs.FS.
func (*FS) PathDir(p string) string { return path.Dir(p) }

// Unwrap implements vfs.FS.
func (*FS) Unwrap() vfs.FS { return nil }
