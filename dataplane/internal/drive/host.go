package drive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// serve does another node's I/O on a segment of a local drive in service.
func (s *Set) serve(from *peer.Request) {
	r, err := parseRequest(from.Head)
	var sv *service
	if err == nil {
		sv, err = s.serviceFor(r)
	}
	if d := s.Drive(r.drive); err != nil && d != nil && !d.Remote() && d.ReadOnly() && r.period == 0 {
		a, err := d.serveReadOnly(r, from)
		from.Reply(a.encode(err))
		return
	}
	if err != nil {
		from.Reply(answer{}.encode(err))
		return
	}
	// The caller is answered even if the drive hangs, and hung writes must not keep
	// the budget from other drives. Nobody records their ranges, so it does not
	// matter what lands there.
	defer context.AfterFunc(sv.ctx, func() {
		from.Reply(answer{}.encode(ErrOffline))
		if r.op == opWrite || r.op == opWriteSync {
			time.AfterFunc(time.Second, from.ReleasePayload)
		}
	})()
	a, err := sv.perform(r, from)
	if sv.ctx.Err() != nil {
		err = ErrOffline
	}
	from.Reply(a.encode(err))
}

func (s *Set) serviceFor(r request) (*service, error) {
	d := s.Drive(r.drive)
	if d == nil || d.Remote() {
		return nil, fmt.Errorf("%w: its node does not have it", ErrOffline)
	}
	sv := d.service.Load()
	switch {
	case sv == nil:
		return nil, fmt.Errorf("%w on its node: %w", ErrOffline, d.status("").Fault)
	case r.period != sv.period && (r.op != opMeasure || r.period != 0):
		return nil, fmt.Errorf("%w: it has been away since it was last used", ErrOffline)
	}
	return sv, nil
}

func (s *service) perform(r request, from *peer.Request) (a answer, err error) {
	switch r.op {
	case opRead, opReadDevice:
		return s.drive.serveRead(r, from)
	case opMeasure, opList, opStat, opPunch, opRemove:
		return s.keepHouse(r, from.Payload)
	}
	defer s.watch().Stop()
	switch r.op {
	case opCreate:
		err = s.createForGuest(r.segment, r.length)
	case opClose:
		s.guests.closeIf(func(id SegmentID, _ *guest) bool { return id == r.segment })
	default:
		err = s.writeForGuest(r, from.Payload)
	}
	if err != nil && !isRefusal(err) && !isFull(err) && !errors.Is(err, errProtocol) && !errors.Is(err, fs.ErrExist) {
		s.fail(err)
	}
	return a, err
}

func (d *Drive) serveRead(r request, from *peer.Request) (a answer, err error) {
	if r.length > peer.MaxPayloadBytes || len(from.Payload) > 0 {
		return a, errProtocol
	}
	buf, err := from.Buffer(BufferBytes(int(r.length)))
	if err != nil {
		return a, fmt.Errorf("%w: %w", ErrOffline, err)
	}
	at := Range{r.segment, r.offset, int(r.length)}
	if r.op == opRead {
		a.payload = d.TryRead(at, buf)
	}
	if a.payload == nil {
		a.payload, err = d.Read(at, buf, r.op == opReadDevice)
	}
	return a, err
}

// isRefusal reports whether an owner turned a write away with its drive sound:
// the drive is draining, or the segment was swept after its writer's session.
func isRefusal(err error) bool {
	return errors.Is(err, errDraining) || errors.Is(err, fs.ErrNotExist)
}

func (s *service) keepHouse(r request, payload []byte) (a answer, err error) {
	d := s.drive
	switch r.op {
	case opMeasure:
		err = d.Measure()
		totalBytes, freeBytes := d.Space()
		a.numbers = [4]int64{int64(s.period), totalBytes, freeBytes, int64(s.writeAlignBytes())}
	case opList:
		var ids []SegmentID
		ids, err = d.list()
		first, _ := slices.BinarySearch(ids, SegmentID(r.offset))
		for _, id := range ids[first:min(first+listPageSegments, len(ids))] {
			a.payload = appendNumbers(a.payload, int64(id))
		}
	case opStat:
		var info disk.Info
		info, err = d.Stat(r.segment)
		a.numbers = [4]int64{info.SizeBytes, info.AllocatedBytes}
	case opPunch:
		spans := make([]Span, len(payload)/16)
		for i := range spans {
			spans[i] = Span{number(payload, 2*i), number(payload, 2*i+1)}
		}
		err = d.Punch(r.segment, spans)
	default:
		err = d.Remove(r.segment)
	}
	return a, err
}

func (s *service) writeAlignBytes() int {
	if s.direct {
		return s.drive.cfg.Profile.AlignBytes
	}
	return 1
}

// createForGuest begins no segment on a draining drive, so that a node which has
// yet to hear of the draining cannot add to a drive that is about to retire.
func (s *service) createForGuest(id SegmentID, sizeBytes int64) error {
	if s.drive.Draining() {
		return errDraining
	}
	if sizeBytes == 0 {
		return errProtocol
	}
	if err := s.space.lend(sizeBytes); err != nil {
		return err
	}
	f, err := s.createFile(id, sizeBytes)
	if err == nil {
		s.guests.leave(s.guests.keep(id, &guest{file: f, sizeBytes: sizeBytes}))
	}
	return err
}

func (s *service) writeForGuest(r request, payload []byte) error {
	g, err := s.openGuest(r.segment)
	if err != nil {
		return err
	}
	defer s.guests.leave(g)
	if r.op != opSync {
		size, align := int64(len(payload)), int64(s.writeAlignBytes())
		if size == 0 || r.offset+size > g.sizeBytes || (r.offset|size)%align != 0 {
			return errProtocol
		}
		err = g.file.WriteVAt([][]byte{payload}, r.offset)
		g.unsynced.Store(true)
	}
	if err == nil && r.op != opWrite {
		err = s.syncGuest(g)
	}
	return err
}

// syncGuest ends the service before the next sync can begin, since the kernel
// reports a lost write only once.
func (s *service) syncGuest(g *guest) error {
	g.syncing.Lock()
	defer g.syncing.Unlock()
	g.unsynced.Store(false)
	err := g.file.Sync()
	if err != nil {
		g.unsynced.Store(true)
		s.fail(err)
	}
	return err
}

func (s *service) openGuest(id SegmentID) (*guest, error) {
	if g := s.guests.keep(id, nil); g != nil {
		return g, nil
	}
	f, err := s.files.Open(id.path(), s.writeFlags())
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	opened := &guest{file: f, sizeBytes: info.SizeBytes}
	g := s.guests.keep(id, opened)
	if g != opened {
		_ = f.Close() // Nothing was written through it.
	}
	return g, nil
}

// closeIdleGuests is called at each probe, since a writer may have died. A file
// is synced before it is closed, or a later sync could miss a lost write.
func (s *service) closeIdleGuests() {
	var unsynced []*guest
	s.guests.closeIf(func(_ SegmentID, g *guest) bool {
		if g.idleProbes++; g.idleProbes <= idleProbes || g.users > 0 {
			return false
		}
		if g.unsynced.Load() {
			g.users++
			unsynced = append(unsynced, g)
		}
		return g.users == 0
	})
	for _, g := range unsynced {
		_ = s.syncGuest(g) // It has ended the service.
		s.guests.leave(g)
	}
}
