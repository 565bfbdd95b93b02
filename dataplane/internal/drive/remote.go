package drive

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// owner is the way to the files of another node's drive, for one period of
// service: one link, and one period of the drive on its own node.
type owner struct {
	service *service
	link    *peer.Link
	period  uint64
}

func (o *owner) ask(r request, payload [][]byte, into []byte) (answer, error) {
	r.drive, r.period = o.service.drive.id, o.period
	head, data, err := o.link.Do(r.encode(), payload, into)
	if err != nil {
		if errors.Is(err, peer.ErrUnreachable) {
			o.service.fail(err)
		}
		return answer{}, fmt.Errorf("%w: %w", ErrOffline, err) // It says nothing against the data.
	}
	a, err := parseAnswer(head, data)
	if errors.Is(err, ErrOffline) {
		o.service.fail(err)
	}
	return a, err
}

func (o *owner) tell(r request, payload ...[]byte) error {
	_, err := o.ask(r, payload, nil)
	return err
}

// measure also returns the drive's period on its own node.
func (o *owner) measure() (period uint64, err error) {
	a, err := o.ask(request{op: opMeasure}, nil, nil)
	if err != nil {
		return 0, err
	}
	if align := o.service.drive.cfg.Profile.AlignBytes; int64(align) < a.numbers[3] {
		return 0, fmt.Errorf("it needs writes aligned to %d bytes, and this node's profile aligns to %d", a.numbers[3], align)
	}
	o.service.space.measured(disk.Volume{TotalBytes: a.numbers[1], FreeBytes: a.numbers[2]})
	return uint64(a.numbers[0]), nil
}

func (o *owner) read(r Range, buf []byte, fromDevice bool) ([]byte, error) {
	req := request{op: opRead, segment: r.Segment}
	if fromDevice {
		req.op = opReadDevice
	}
	for done := 0; done < r.Length; done += peer.MaxPayloadBytes {
		part := buf[done:min(done+peer.MaxPayloadBytes, r.Length)]
		req.offset, req.length = r.Offset+int64(done), int64(len(part))
		if a, err := o.ask(req, nil, part); err != nil {
			return nil, err
		} else if len(a.payload) != len(part) {
			return nil, errProtocol
		}
	}
	return buf[:r.Length], nil
}

// listPageSegments is how many segments one answer names.
const listPageSegments = 1 << 18

func (o *owner) list() (ids []SegmentID, err error) {
	for from := SegmentID(0); ; from = ids[len(ids)-1] + 1 {
		a, err := o.ask(request{op: opList, offset: int64(from)}, nil, nil)
		if err != nil {
			return nil, err
		}
		for i := range len(a.payload) / 8 {
			ids = append(ids, SegmentID(number(a.payload, i)))
		}
		if len(a.payload)/8 < listPageSegments {
			return ids, nil
		}
	}
}

func (o *owner) punch(id SegmentID, spans []Span) error {
	var payload []byte
	for _, span := range spans {
		payload = appendNumbers(payload, span.Start, span.End)
	}
	return o.tell(request{op: opPunch, segment: id}, payload)
}

// remoteFile is a segment that this node writes on another's drive.
type remoteFile struct {
	owner *owner
	id    SegmentID
	// unsynced is set once a write has ended that no sync has covered.
	unsynced atomic.Bool
}

func (o *owner) create(id SegmentID, sizeBytes int64) (segmentFile, error) {
	if err := o.tell(request{op: opCreate, segment: id, length: sizeBytes}); err != nil {
		return nil, err
	}
	return &remoteFile{owner: o, id: id}, nil
}

// WriteVAt has packs synced at once, since nothing follows them but their sync.
func (f *remoteFile) WriteVAt(vector [][]byte, offset int64) error {
	r := request{op: opWriteSync, segment: f.id, offset: offset}
	if f.id.Kind() != Packed {
		r.op = opWrite
		defer f.unsynced.Store(true)
	}
	var room [8][]byte
	parts, sizeBytes := room[:0], 0
	for i, p := range vector {
		for len(p) > 0 {
			n := min(len(p), peer.MaxPayloadBytes-sizeBytes)
			parts, sizeBytes, p = append(parts, p[:n]), sizeBytes+n, p[n:]
			if sizeBytes < peer.MaxPayloadBytes && i < len(vector)-1 {
				break
			}
			if err := f.owner.tell(r, parts...); err != nil {
				return err
			}
			r.offset += int64(sizeBytes)
			parts, sizeBytes = parts[:0], 0
		}
	}
	if sizeBytes > 0 { // The vector ended with an empty buffer.
		return f.owner.tell(r, parts...)
	}
	return nil
}

// Sync is called by one goroutine at a time.
func (f *remoteFile) Sync() error {
	if !f.unsynced.Swap(false) {
		return nil
	}
	err := f.owner.tell(request{op: opSync, segment: f.id})
	if err != nil {
		f.unsynced.Store(true)
	}
	return err
}

func (f *remoteFile) Close() error { return f.owner.tell(request{op: opClose, segment: f.id}) }
