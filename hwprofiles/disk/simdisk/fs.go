package simdisk

import (
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// access is the kind of a call, which decides the faults that it meets.
type access int

const (
	inspecting access = iota
	reading
	changing
	syncing
)

// call runs one operation under the lock. The volume is nil if there is none.
func (s *FS) call(op, name string, kind access, v *Volume, run func() error) error {
	if v != nil {
		v.await(s, name)
	}
	err := ErrCut
	if !s.cut {
		if kind == changing || kind == syncing {
			s.countDown(name)
		}
		if !s.cut || kind == changing {
			err = run()
		}
	}
	if s.cut {
		err = ErrCut
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

// target is a path that an operation is about.
type target struct {
	path  string
	parts []string
	v     *Volume
}

func split(name string) []string {
	return strings.FieldsFunc(path.Clean("/"+name), func(r rune) bool { return r == '/' })
}

func (s *FS) target(name string) target {
	t := target{path: path.Clean("/" + name), parts: split(name)}
	if len(t.parts) > 0 {
		t.v = s.m.volumes[t.parts[0]]
	}
	return t
}

func (s *FS) onPath(op, name string, kind access, run func(target) error) error {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	t := s.target(name)
	return s.call(op, t.path, kind, t.v, func() error {
		if v := t.v; v != nil && !v.gone {
			if kind == reading && v.strikes(v.faults.ReadErrorChance, t.path) ||
				kind == changing && v.strikes(v.faults.WriteErrorChance, t.path) {
				return syscall.EIO
			}
		}
		return run(t)
	})
}

// walk returns the slots from the volume's root down to the target, which
// itself may be missing.
func (t target) walk() ([]slot, error) {
	if t.v == nil || t.v.gone || t.v.root == nil {
		return nil, syscall.ENOENT
	}
	var slots []slot
	at := t.v.root
	for _, name := range t.parts[1:] {
		if at == nil {
			return nil, syscall.ENOENT
		}
		if at.file != nil {
			return nil, syscall.ENOTDIR
		}
		slots = append(slots, slot{at, name})
		at = at.live[name]
	}
	return slots, nil
}

// find returns the target's node, and its slot unless it is a volume's root.
func (t target) find() (*node, slot, error) {
	slots, err := t.walk()
	if err != nil {
		return nil, slot{}, err
	}
	if len(slots) == 0 {
		return t.v.root, slot{}, nil
	}
	last := slots[len(slots)-1]
	if last.node() == nil {
		return nil, last, syscall.ENOENT
	}
	return last.node(), last, nil
}

func (t target) folder() (*node, error) {
	n, _, err := t.find()
	if err == nil && n.file != nil {
		err = syscall.ENOTDIR
	}
	return n, err
}

func (t target) create(n *node) error {
	_, at, err := t.find()
	switch {
	case err == nil:
		return syscall.EEXIST
	case at.folder == nil:
		return err
	case t.v.freeBytes() == 0:
		return syscall.ENOSPC
	}
	t.v.changeName(nameChange{to: at, node: n})
	return nil
}

// Open implements disk.FS. Files live inside volumes, not in the root folder.
func (s *FS) Open(name string, flags disk.Flag) (disk.File, error) {
	kind := reading
	if flags&disk.Create != 0 {
		kind = changing
	}
	var opened *file
	err := s.onPath("open", name, kind, func(t target) error {
		if flags&disk.Direct != 0 && t.v != nil && t.v.faults.NoDirect {
			return disk.ErrNoDirectIO
		}
		if flags&disk.Create != 0 {
			if err := t.create(&node{file: newInode(content{})}); err != nil {
				return err
			}
		}
		n, _, err := t.find()
		if err != nil {
			return err
		}
		if n.file == nil {
			return syscall.EISDIR
		}
		n.file.handles++
		opened = &file{handle: s.newHandle(t), inode: n.file, flags: flags}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// Mkdir implements disk.FS. A top-level folder becomes a volume.
func (s *FS) Mkdir(dir string) error {
	return s.onPath("mkdir", dir, changing, func(t target) error {
		switch {
		case len(t.parts) == 0:
			return syscall.EEXIST
		case len(t.parts) > 1:
			return t.create(newFolder())
		case t.v == nil:
			s.m.addVolume(t.parts[0])
		case t.v.gone:
			return syscall.EIO
		case t.v.root == nil:
			t.v.replace(newFolder())
		default:
			return syscall.EEXIST
		}
		return nil
	})
}

// Remove implements disk.FS.
func (s *FS) Remove(name string) error {
	return s.onPath("remove", name, changing, func(t target) error {
		n, at, err := t.find()
		switch {
		case err != nil:
			return err
		case len(n.live) > 0:
			return syscall.ENOTEMPTY
		case n == t.v.root:
			t.v.replace(nil)
		default:
			t.v.changeName(nameChange{from: at, node: n, after: []slot{{folder: n}}})
			t.v.unlink(n)
		}
		return nil
	})
}

// Rename implements disk.FS. Between volumes it fails with EXDEV.
func (s *FS) Rename(oldName, newName string) error {
	return s.onPath("rename", oldName, changing, func(from target) error {
		n, at, err := from.find()
		if err != nil {
			return err
		}
		to := s.target(newName)
		if to.v != from.v || len(to.parts) == 1 {
			return syscall.EXDEV
		}
		slots, err := to.walk()
		if err != nil {
			return err
		}
		change := nameChange{from: at, to: slots[len(slots)-1], node: n}
		replaced := change.to.node()
		switch {
		case strings.HasPrefix(to.path, from.path+"/"):
			return syscall.EINVAL
		case replaced != nil && replaced.file == nil:
			return syscall.EEXIST
		case replaced != nil && n.file == nil:
			return syscall.ENOTDIR
		case replaced == n:
			return nil
		case at.folder != change.to.folder:
			change.after = slots
		}
		from.v.changeName(change)
		from.v.unlink(replaced)
		return nil
	})
}

// List implements disk.FS.
func (s *FS) List(dir string) (names []string, err error) {
	err = s.onPath("list", dir, reading, func(t target) error {
		if len(t.parts) == 0 {
			names = s.m.mounted()
			return nil
		}
		n, err := t.folder()
		if err == nil {
			names = n.names()
		}
		return err
	})
	return names, err
}

func (m *machine) mounted() (names []string) {
	for name, v := range m.volumes {
		if v.root != nil && !v.gone {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// SyncDir implements disk.FS.
func (s *FS) SyncDir(dir string) error {
	return s.onPath("sync", dir, syncing, func(t target) error {
		if len(t.parts) == 0 {
			return nil
		}
		n, err := t.folder()
		if err != nil {
			return err
		}
		if t.v.strikes(t.v.faults.SyncErrorChance, t.path) {
			return syscall.EIO
		}
		s.m.count(t.path).DirSyncs++
		if !t.v.ignoresSync(t.path, true) {
			t.v.commitNames(func(c nameChange) bool { return c.from.folder == n || c.to.folder == n })
		}
		return nil
	})
}

// Lock implements disk.FS.
func (s *FS) Lock(dir string) (held io.Closer, err error) {
	err = s.onPath("lock", dir, inspecting, func(t target) error {
		n, err := t.folder()
		if err != nil {
			return err
		}
		if t.v.locks[n] {
			return disk.ErrLocked
		}
		t.v.locks[n] = true
		held = &folderLock{s.newHandle(t), n}
		return nil
	})
	return held, err
}

type folderLock struct {
	handle
	folder *node
}

func (l *folderLock) Close() error {
	return l.close(func() { delete(l.v.locks, l.folder) })
}

// Volume implements disk.FS. Drive returns the controls of the same volume.
func (s *FS) Volume(dir string) (info disk.Volume, err error) {
	err = s.onPath("statfs", dir, inspecting, func(t target) error {
		if _, _, err := t.find(); err != nil {
			return err
		}
		info = disk.Volume{Device: xxhash.Sum64String(t.v.path), TotalBytes: t.v.capacityBytes, FreeBytes: t.v.freeBytes()}
		return nil
	})
	return info, err
}
