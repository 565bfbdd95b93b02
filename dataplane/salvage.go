package dataplane

import (
	"os"

	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/dataplane/internal/engine"
)

// ErrIncompleteBackup reports a backup that lacks records which were damaged on every
// mirror. AdminClient.Backup returns it after writing all the others, and VerifyBackup
// and RestoreNode refuse such a file with it.
var ErrIncompleteBackup = dump.ErrIncomplete

// RestoreIncomplete is RestoreNode for a backup that may be incomplete. The objects
// whose records it lacks are gone, or cannot be read.
func RestoreIncomplete(path string, drives []string, replace bool) (records int64, err error) {
	return withBackup(path, func(file *os.File) (dump.Totals, error) {
		return engine.RestoreNode(stoppedNode(drives), dump.AcceptGaps(file), replace)
	})
}

// GiveUpDrives lets the stopped single node in the given folders start without its
// other drives, and returns how many those are. Without force, it refuses if some
// data cannot be read without them.
func GiveUpDrives(drives []string, force bool) (missing int, err error) {
	return engine.GiveUpDrives(stoppedNode(drives), force)
}
