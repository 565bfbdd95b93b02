// Package cloud says what a Cloud Storage Pool is to the rest of a node.
// Package remote has those on S3 and Azure.
package cloud

import (
	"context"
	"errors"
	"io"
	"time"
)

var (
	// ErrNotFound reports that a pool has no object of the name.
	ErrNotFound = errors.New("the cloud pool has no such object")
	// ErrArchived reports an object that must be restored before it is read.
	ErrArchived = errors.New("the object is archived in its cloud pool")
	// ErrRestoring reports that a restore is under way already.
	ErrRestoring = errors.New("the object is being restored in its cloud pool")
	// ErrTier reports that an archive does not offer a tier of restores.
	ErrTier = errors.New("the cloud pool does not restore the object at this tier")
	// ErrUnavailable marks any other failure of a pool.
	ErrUnavailable = errors.New("the cloud pool is unavailable")
)

// Pool is a bucket or a container elsewhere. It is safe for concurrent use, and no call hangs for ever.
type Pool interface {
	// Put stores exactly sizeBytes, at most 4 GiB, from body.
	Put(ctx context.Context, name string, body io.Reader, sizeBytes int64) error
	Get(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error)
	// Delete succeeds if there is no such object.
	Delete(ctx context.Context, name string) error
	Stat(ctx context.Context, name string) (Status, error)
	// Restore makes an archived object readable for some days, or moves the end of
	// a finished restore. tier is Expedited, Standard or Bulk.
	Restore(ctx context.Context, name string, days int, tier string) error
}

// State is whether an object can be read.
type State uint8

// The states. An object in several pieces has the highest of theirs.
const (
	Readable State = iota
	Restored
	Restoring
	Archived
)

// Status describes an object in a pool.
type Status struct {
	State State
	// Expires is when a Restored object is archived again.
	Expires time.Time
}
