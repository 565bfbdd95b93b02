package mirror

import (
	"bytes"
	"errors"

	"github.com/penstock/penstock/hwprofiles/disk"
)

var errReadOnly = errors.New("the metadata is open for reading only")

// readOnlyDisk opens files for reading alone, so that a drive mounted read-only
// works, and refuses every change.
type readOnlyDisk struct{ disk.FS }

func (d readOnlyDisk) Open(name string, flags disk.Flag) (disk.File, error) {
	if flags&disk.Create != 0 {
		return nil, errReadOnly
	}
	return d.FS.Open(name, flags|disk.ReadOnly)
}

func (readOnlyDisk) Mkdir(string) error       { return errReadOnly }
func (readOnlyDisk) Remove(string) error      { return errReadOnly }
func (readOnlyDisk) Rename(_, _ string) error { return errReadOnly }
func (readOnlyDisk) SyncDir(string) error     { return errReadOnly }

// inLastWrite reports whether no later frame vouches for a log's byte. A crash
// leaves mirrors that differ there, with no harm done.
func inLastWrite(image []byte, off int, nonce uint64) bool {
	spoiled := bytes.Clone(image)
	spoiled[off] ^= 1
	return !mergeLog([][]byte{spoiled}, nonce).damaged
}
