package parquetscan

import "reflect"

const (
	// largeBytes is the size from which a buffer is worth giving up when it is no longer needed.
	largeBytes = 4 << 20
	// maxGarbageBytes is how much of the buffers that were given up may wait to be collected.
	maxGarbageBytes = 64 << 20
)

// memory counts a query's buffers: the footer, and a page and a dictionary of each column.
type memory struct {
	// hold is Options.Hold.
	hold func(totalBytes int64) error
	// garbageBytes is the part of heldBytes that has been given up, but may not have been collected.
	heldBytes, garbageBytes int64
}

// resize gives buf the length n, and may lose its content. Every size that the file declares is allocated here.
func resize[T any](in *input, buf *[]T, n int64) error {
	if had := int64(cap(*buf)); n > had {
		// Pages differ a little in size, and doubling keeps small buffers from being outgrown often.
		itemBytes := int64(reflect.TypeFor[T]().Size())
		room := max(n+n/16, min(2*had, largeBytes/itemBytes))
		discard(in, buf)
		if err := in.raise(room * itemBytes); err != nil {
			return err
		}
		*buf = make([]T, room)
	}
	*buf = (*buf)[:n]
	return nil
}

// discard gives up a buffer. If it is large, nothing else may still point into it.
func discard[T any](in *input, buf *[]T) {
	in.garbageBytes += int64(cap(*buf)) * int64(reflect.TypeFor[T]().Size())
	*buf = nil
}

// trim gives up a large buffer that has much more room than neededBytes.
func trim[T any](in *input, buf *[]T, neededBytes int64) {
	if size := int64(cap(*buf)) * int64(reflect.TypeFor[T]().Size()); size-size/8 > max(neededBytes, largeBytes) {
		discard(in, buf)
	}
}

func (m *memory) raise(moreBytes int64) error {
	if m.garbageBytes >= maxGarbageBytes {
		m.heldBytes, m.garbageBytes = m.heldBytes-m.garbageBytes, 0
		if err := m.hold(m.heldBytes); err != nil {
			return err
		}
	}
	m.heldBytes += moreBytes
	return m.hold(m.heldBytes)
}
