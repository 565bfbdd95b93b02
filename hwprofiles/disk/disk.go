// Package disk is the one door to the file system. Segments, identity files
// and metadata mirrors all go through FS, so that tests can put a disk that
// fails, rots and forgets unsynced writes in its place.
//
// Errors wrap the usual values: fs.ErrNotExist, fs.ErrExist, syscall.ENOSPC.
package disk

import (
	"errors"
	"io"
	"syscall"
)

// Flag says how Open treats a file. Files are opened for reading and writing
// unless ReadOnly is set.
type Flag uint8

const (
	// Create makes a new file of mode 0600, and fails if the name exists.
	Create Flag = 1 << iota
	// ReadOnly opens the file for reading alone.
	ReadOnly
	// Direct bypasses the page cache. Offsets, lengths and buffer addresses
	// must then be multiples of the device's logical block size.
	Direct
)

var (
	// ErrNoDirectIO reports that the file system refuses the Direct flag.
	ErrNoDirectIO = errors.New("direct I/O is not supported here")
	// ErrLocked reports that a lock is held already.
	ErrLocked = errors.New("locked by another process")
)

// OutOfDescriptors reports whether an error is the process's or the system's
// lack of descriptors, which says nothing against a drive.
func OutOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// FS is a tree of folders and files. A new, renamed or removed name is durable
// only once its folder has been synced.
type FS interface {
	Open(name string, flags Flag) (File, error)
	Remove(name string) error
	// Rename replaces newName atomically.
	Rename(oldName, newName string) error
	// Mkdir makes one folder of mode 0700. It fails if the name exists.
	Mkdir(dir string) error
	// List returns the names in a folder, sorted.
	List(dir string) ([]string, error)
	SyncDir(dir string) error
	// Lock takes an exclusive lock on an existing folder without waiting.
	Lock(dir string) (io.Closer, error)
	// Volume describes the file system that holds dir.
	Volume(dir string) (Volume, error)
}

// Volume describes a mounted file system.
type Volume struct {
	// Device is equal for folders on the same device.
	Device     uint64
	TotalBytes int64
	FreeBytes  int64
}

// File is an open file. Its methods may be called concurrently. What they
// change is durable only after Sync.
type File interface {
	// ReadAt fills p, or returns io.EOF with the bytes that there were.
	io.ReaderAt
	io.WriterAt
	// TryReadAt fills p if it can without waiting for the device, and reports
	// whether it did.
	TryReadAt(p []byte, off int64) bool
	// WriteVAt writes all the buffers, one after the other, at off.
	WriteVAt(bufs [][]byte, off int64) error
	// Sync makes the file's bytes and size durable.
	Sync() error
	// Allocate reserves space for the first size bytes, extending the file.
	Allocate(size int64) error
	// Punch gives back the space of a range, which then reads as zeros. It
	// returns errors.ErrUnsupported where the file system cannot.
	Punch(off, length int64) error
	Truncate(size int64) error
	Stat() (Info, error)
	Close() error
}

// Info describes a file.
type Info struct {
	SizeBytes int64
	// AllocatedBytes is the space that the file occupies.
	AllocatedBytes int64
}
