package drive

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// Other packages keep these in a drive's folder.
const (
	// MetaName is the folder with the metadata, and SupersededName the one with
	// earlier metadata that is in quarantine.
	MetaName       = "meta"
	SupersededName = "superseded"
	// MarkName is the file with the latest point in the history that the drive has seen.
	MarkName = "mark"
	// CredentialsName is the file with the generated root credentials.
	CredentialsName = "credentials"
)

var errForeignFiles = errors.New("it is neither empty nor a Penstock drive")

// folder is a path that the operator gave, and what was found there.
type folder struct {
	dir  string
	site site
	// files holds the lock, until the folder hands it to its drive.
	files disk.Folder
	// identity is nil in a blank folder, until it is admitted. Then blank is set.
	identity *identity
	blank    bool
	// fault says why the folder cannot be used.
	fault error
}

// examineAll returns an error for what the operator must put right. What a
// failing drive can cause is only that folder's fault.
func (s *Set) examineAll(dirs []string) (folders []*folder, err error) {
	for _, dir := range dirs {
		f := s.examineInTime(dir)
		folders = append(folders, f)
		if errors.Is(f.fault, disk.ErrLocked) {
			return folders, fmt.Errorf("drive %s is in use by another process, or was given twice", dir)
		}
		if errors.Is(f.fault, errNewerFormat) || errors.Is(f.fault, errForeignFiles) {
			return folders, fmt.Errorf("drive %s: %w", dir, f.fault)
		}
	}
	return folders, nil
}

func (s *Set) examineInTime(dir string) *folder {
	found := make(chan *folder, 1)
	go func() { found <- examine(s.cfg.FS, dir, !s.cfg.ReadOnly) }()
	timer := time.NewTimer(s.cfg.Timeout)
	defer timer.Stop()
	select {
	case f := <-found:
		return f
	case <-timer.C:
		go func() { (<-found).unlock() }()
		return &folder{dir: dir, fault: errNoAnswer(s.cfg.Timeout)}
	}
}

// examine locks and reads a folder, and with create makes it if need be.
func examine(fsys disk.FS, dir string, create bool) *folder {
	f := &folder{dir: dir}
	if create {
		f.fault = disk.MkdirAll(fsys, dir)
	}
	if f.fault == nil {
		f.fault = f.read(fsys)
	}
	if f.fault != nil {
		f.unlock()
	}
	return f
}

func (f *folder) read(fsys disk.FS) (err error) {
	if f.files, err = disk.LockFolder(fsys, f.dir); err != nil {
		return err
	}
	volume, err := f.files.Volume(".")
	if err != nil {
		return err
	}
	f.site = siteOf(fsys, f.dir, volume)
	id, err := readIdentity(f.files)
	if errors.Is(err, fs.ErrNotExist) {
		return f.checkBlank()
	}
	if err == nil {
		f.identity = &id
	}
	return err
}

// checkBlank refuses a folder without an identity that holds anything but what
// a new file system has, or what a node writes without storing data.
func (f *folder) checkBlank() error {
	names, err := f.files.List(".")
	if err != nil {
		return err
	}
	if slices.Contains(names, segmentsName) {
		return errors.New("it holds data but no identity file; empty it to have it rebuilt")
	}
	for _, name := range names {
		switch strings.TrimSuffix(name, ".tmp") {
		case "lost+found", identityName, CredentialsName, MarkName, SupersededName:
		case MetaName:
			if !holdsOnlyMetadata(f.files, name) {
				return fmt.Errorf("%w (it holds %q)", errForeignFiles, name)
			}
		default:
			if !strings.HasPrefix(name, ".") {
				return fmt.Errorf("%w (it holds %q)", errForeignFiles, name)
			}
		}
	}
	return nil
}

// holdsOnlyMetadata tells a mirror, which a running node may have put into a
// folder that was emptied under it, from somebody's folder of the same name.
func holdsOnlyMetadata(fsys disk.FS, dir string) bool {
	names, err := fsys.List(dir)
	return err == nil && !slices.ContainsFunc(names, func(name string) bool {
		return !strings.HasPrefix(name, "epoch") && name != "reserve" && !strings.HasPrefix(name, "m-")
	})
}

func (f *folder) unlock() {
	if f.files != nil {
		_ = f.files.Close()
		f.files = nil
	}
}

// clearFolder removes what an unfinished format, or a node that
// had not yet noticed the loss of a drive, left in a folder.
func clearFolder(files disk.FS) error {
	return errors.Join(disk.RemoveAll(files, segmentsName), disk.RemoveAll(files, MetaName), disk.RemoveAll(files, MarkName))
}

func readIdentity(files disk.FS) (identity, error) {
	file, err := disk.ReadFile(files, identityName)
	if err != nil {
		return identity{}, err
	}
	return decodeIdentity(file)
}

func writeIdentity(files disk.FS, id identity) error {
	file, err := id.encode()
	if err != nil {
		return err
	}
	return disk.WriteFile(files, identityName, file)
}
