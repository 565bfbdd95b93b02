package drive

import (
	"errors"
	"fmt"
	"time"

	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/hwprofiles/disk"
)

var errReadOnly = errors.New("it takes no writes, but is still read")

// readOnly is the way to a drive that refuses writes, as one does that the kernel
// has mounted read-only after an error. The drive is out of service, so its shards
// are rebuilt elsewhere, but reads that find too few others still use it.
//
// No file of it is kept open, so that it can be unmounted. Each read goes by the
// path, which is safe because every block is verified.
type readOnly struct {
	dir string
	// owner is set instead if the drive is on another node.
	owner *owner
}

// ReadOnly reports whether the drive is out of service, but can still be read.
func (d *Drive) ReadOnly() bool { return d.readOnly.Load() != nil && !d.Online() }

func (d *Drive) keepReading(dir string) {
	d.lastDir.Store(&dir)
	d.readOnly.Store(&readOnly{dir: dir})
}

// stopReading is for a folder that no longer holds the drive, or does not answer.
func (d *Drive) stopReading(dir string) {
	if way := d.readOnly.Load(); way != nil && way.dir == dir {
		d.readOnly.CompareAndSwap(way, nil)
	}
}

// readOutOfService fails only with ErrOffline, since such a drive's errors say
// nothing against the data.
func (d *Drive) readOutOfService(r Range, buf []byte) (data []byte, err error) {
	switch way := d.readOnly.Load(); {
	case way == nil:
		return nil, ErrOffline
	case way.owner != nil:
		data, err = way.owner.read(r, buf, false)
	default:
		defer time.AfterFunc(d.cfg.Timeout, func() { d.stopReading(way.dir) }).Stop()
		data, err = readRange(disk.Sub(d.cfg.FS, way.dir), r, buf)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOffline, err)
	}
	return data, nil
}

func readRange(files disk.FS, r Range, buf []byte) ([]byte, error) {
	f, err := files.Open(r.Segment.path(), disk.ReadOnly)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	_, err = f.ReadAt(buf[:r.Length], r.Offset)
	return buf[:r.Length], err
}

// serveReadOnly answers a node that knows of no period of service. That node
// learns from errReadOnly that it may send reads.
func (d *Drive) serveReadOnly(r request, from *peer.Request) (answer, error) {
	if r.op == opRead {
		return d.serveRead(r, from)
	}
	return answer{}, errReadOnly
}

// FolderPath is like Dir, but also gives the folder of a local drive that is only read.
func (d *Drive) FolderPath() string {
	if way := d.readOnly.Load(); way != nil && !d.Online() {
		return way.dir
	}
	return d.Dir()
}
