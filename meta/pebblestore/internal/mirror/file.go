package mirror

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	// flushBytes is how much is buffered before it is written unasked.
	flushBytes = 128 * payloadBytes
	// maxPadBytes bounds the zeros written ahead of a write-ahead log's end.
	// Syncs within them change no block map or size, which makes them faster.
	maxPadBytes = 256 << 10
)

// inert is a vfs.File that does nothing. It serves as a folder, whose changes
// are durable already, and as the base of the other files.
type inert struct{}

func (inert) Close() error                       { return nil }
func (inert) Read([]byte) (int, error)           { return 0, errors.ErrUnsupported }
func (inert) ReadAt([]byte, int64) (int, error)  { return 0, errors.ErrUnsupported }
func (inert) Write([]byte) (int, error)          { return 0, errors.ErrUnsupported }
func (inert) WriteAt([]byte, int64) (int, error) { return 0, errors.ErrUnsupported }
func (inert) Preallocate(_, _ int64) error       { return nil }
func (inert) Stat() (vfs.FileInfo, error)        { return info{folder: true}, nil }
func (inert) Sync() error                        { return nil }
func (inert) SyncTo(int64) (bool, error)         { return false, nil }
func (inert) SyncData() error                    { return nil }
func (inert) Prefetch(_, _ int64) error          { return nil }
func (inert) Fd() uintptr                        { return vfs.InvalidFd }

type info struct {
	name   string
	size   int64
	folder bool
}

func (i info) Name() string         { return i.name }
func (i info) Size() int64          { return i.size }
func (i info) IsDir() bool          { return i.folder }
func (info) Mode() fs.FileMode      { return 0o600 }
func (info) ModTime() time.Time     { return time.Time{} }
func (info) Sys() any               { return nil }
func (info) DeviceID() vfs.DeviceID { return vfs.DeviceID{} }

// reader is a file opened for reading.
type reader struct {
	inert
	fs      *FS
	node    *node
	content *io.SectionReader
}

func (r *reader) Read(p []byte) (int, error)              { return r.content.Read(p) }
func (r *reader) ReadAt(p []byte, off int64) (int, error) { return r.content.ReadAt(p, off) }

func (r *reader) Stat() (vfs.FileInfo, error) {
	return info{name: r.node.name, size: r.content.Size()}, nil
}

func (r *reader) Close() error {
	r.fs.forget(r.node)
	return nil
}

// table is a table's payload.
type table struct {
	fs   *FS
	node *node
}

func (t table) ReadAt(p []byte, off int64) (int, error) {
	n, err := t.fs.readTable(t.node, p, off)
	if ignore(err, io.EOF) != nil {
		// pebble repeats a failed compaction at once, and for ever.
		time.Sleep(t.fs.cfg.RetryInterval / 100)
	}
	return n, err
}

// writer is a file being written, by one goroutine at a time. Every write to
// the drives is synced, so a step that failed can be repeated from memory. A
// table is whole only after Close, which pebble calls before it records one:
// it also syncs large tables on the way, and only their last frame may be short.
type writer struct {
	inert
	fs      *FS
	node    *node
	pending []byte
	frames  []byte
	size    int64
	// paddedBytes is how far the file has been written, with frames or zeros.
	paddedBytes int64
	// compacting is set for a compaction's table, the one kind of file whose writing
	// can fail. Then err is set, and pebble removes it.
	compacting bool
	err        error
}

func (w *writer) Write(p []byte) (int, error) {
	w.size += int64(len(p))
	for rest := p; len(rest) > 0; {
		n := min(len(rest), flushBytes-len(w.pending))
		w.pending, rest = append(w.pending, rest[:n]...), rest[n:]
		if len(w.pending) == flushBytes {
			w.flush()
		}
		if w.err != nil {
			return 0, w.err
		}
	}
	return len(p), nil
}

func (w *writer) flush() {
	if w.makeWay() != nil {
		return
	}
	n, off := w.node, w.node.storedBytes.Load()
	frames := appendFrames(w.frames[:0], w.pending, n.nonce, off)
	end := off + int64(len(frames))
	if end > w.paddedBytes && strings.HasSuffix(n.name, ".log") {
		w.paddedBytes = (end + min(end, maxPadBytes) + frameBytes) / frameBytes * frameBytes
		frames = append(frames, make([]byte, w.paddedBytes-end)...)
	}
	timeouts := w.fs.timeouts.Load()
	w.fs.change(func(m *member) error {
		return m.with(n, func(file disk.File) error { return writeAndSync(file, frames, off) })
	}, func() { n.storedBytes.Store(end) })
	w.pending, w.frames = w.pending[:0], frames
	if w.fs.timeouts.Load() != timeouts {
		w.frames = nil // A drive that hangs may still read them.
	}
}

func (w *writer) Sync() error {
	if len(w.pending) > 0 && !w.node.isTable() {
		w.flush()
	}
	return w.err
}

func (w *writer) SyncData() error { return w.Sync() }

func (w *writer) Stat() (vfs.FileInfo, error) { return info{name: w.node.name, size: w.size}, nil }

func (w *writer) Close() error {
	if len(w.pending) > 0 {
		w.flush()
	}
	if w.node.writing.Load() && !w.node.isTable() && w.size > 0 {
		w.flush() // The empty frame tells rot in the last real one from a torn write.
	}
	w.node.writing.Store(false)
	w.fs.forget(w.node)
	return w.err
}
