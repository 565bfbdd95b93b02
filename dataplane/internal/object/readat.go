package object

import (
	"errors"
	"io"

	"github.com/penstock/penstock/dataplane/internal/stripe"
)

// runBytes is how far a RandomReader plans ahead once it is read in order.
const runBytes = 256 << 20

// RandomReader reads an open Object at any offset, for one goroutine at a time.
// Like Read, it does not wait for the memory budget, so their number must be bounded.
type RandomReader struct {
	object  *Object
	section *stripe.Reader
	// next is where the section's next byte is, and end where it ends.
	next, end int64
}

// Random returns a reader of the selected bytes. Close it before o, and do not read o itself.
func (o *Object) Random() *RandomReader { return &RandomReader{object: o, next: -1} }

// Size returns the number of selected bytes.
func (r *RandomReader) Size() int64 { return r.object.Length }

// ReadAt implements io.ReaderAt.
func (r *RandomReader) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, errors.New("object: read at a negative offset")
	}
	wanted := min(int64(len(p)), r.Size()-offset)
	if wanted > 0 {
		if err := r.seek(offset, wanted); err != nil {
			return 0, err
		}
		if n, err = io.ReadFull(r.section, p[:wanted]); err != nil {
			return n, errors.Join(err, r.Close())
		}
		r.next += wanted
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (r *RandomReader) seek(offset, length int64) (err error) {
	if offset == r.next {
		if offset+length <= r.end {
			return nil
		}
		length = min(max(length, runBytes), r.Size()-offset)
	}
	if err := r.Close(); err != nil {
		return err
	}
	if r.section, err = r.object.reader.Section(offset, length); err == nil {
		r.next, r.end = offset, offset+length
	}
	return err
}

// Close frees the buffers.
func (r *RandomReader) Close() error {
	section := r.section
	if r.section, r.next = nil, -1; section == nil {
		return nil
	}
	return section.Close()
}
