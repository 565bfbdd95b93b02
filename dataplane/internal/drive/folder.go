package drive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// folder is a path that the operator gave, and what was found there.
type folder struct {
	dir  string
	lock io.Closer
	// identity is nil in a blank folder.
	identity *identity
	// fault says why the folder cannot be used, as a dead drive cannot.
	fault error
}

// examine makes, locks and reads a folder. It returns an error for what the
// operator must put right, and sets fault for what a failing drive can cause.
func examine(fsys disk.FS, dir string) (*folder, error) {
	f := &folder{dir: dir}
	err := f.read(fsys)
	if err == nil {
		return f, nil
	}
	f.unlock()
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("drive %s is in use by another process, or was given twice", dir)
	}
	if errors.Is(err, errNewerFormat) || errors.Is(err, errForeignFiles) {
		return nil, fmt.Errorf("drive %s: %w", dir, err)
	}
	f.fault = err
	return f, nil
}

var errForeignFiles = errors.New("it is neither empty nor a Penstock drive")

func (f *folder) read(fsys disk.FS) (err error) {
	if err := disk.MkdirAll(fsys, f.dir); err != nil {
		return err
	}
	if f.lock, err = fsys.Lock(f.dir); err != nil {
		return err
	}
	file, err := disk.ReadFile(fsys, filepath.Join(f.dir, identityName))
	if errors.Is(err, fs.ErrNotExist) {
		return f.checkBlank(fsys)
	}
	if err != nil {
		return err
	}
	id, err := decodeIdentity(file)
	if err == nil {
		f.identity = &id
	}
	return err
}

// checkBlank refuses a folder without an identity that holds anything but what
// a new file system, or a format that was cut short, leaves there.
func (f *folder) checkBlank(fsys disk.FS) error {
	names, err := fsys.List(f.dir)
	if err != nil {
		return err
	}
	if slices.Contains(names, segmentsName) {
		return errors.New("it holds data but no identity file; empty it to have it rebuilt")
	}
	for _, name := range names {
		if name != "lost+found" && !strings.HasPrefix(name, ".") && !strings.HasPrefix(name, identityName) {
			return fmt.Errorf("%w (it holds %q)", errForeignFiles, name)
		}
	}
	return nil
}

func (f *folder) unlock() {
	if f.lock != nil {
		_ = f.lock.Close()
		f.lock = nil
	}
}

func writeIdentity(fsys disk.FS, dir string, id identity) error {
	file, err := id.encode()
	if err != nil {
		return err
	}
	return disk.WriteFile(fsys, filepath.Join(dir, identityName), file)
}
