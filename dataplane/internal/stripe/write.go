package stripe

import (
	"errors"
	"io"

	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
)

// WriteOptions adjusts one Write.
type WriteOptions struct {
	// Hash, if set, is given all the bytes in order, possibly on another
	// goroutine.
	Hash io.Writer
	// RequireAll fails the write unless every shard reached a drive.
	RequireAll bool
	// Key, if set, encrypts the bytes. Hash still gets them as they came.
	Key []byte
	// Placement must name no cloud pool: bytes get there by Move.
	Placement Placement
	// Watch, if set, times the stages of the work.
	Watch *telemetry.Watch

	// moving makes one extent of the body, and does not count it as a client's.
	moving bool
}

// Written is a body whose shards are durable, but which nothing refers to yet.
type Written struct {
	Refs      []meta.ExtentRef
	SizeBytes int64
	// Replaced is, after a Move, the given refs that Refs no longer has.
	Replaced []meta.ExtentRef

	store *Store
	// staged is set once the records may have been committed.
	staged bool
	// ahead holds the first of Refs, whose records are committed already. The
	// extents and placements are those of the rest.
	ahead      draft
	extents    []meta.Extent
	placements []placement
	pack       *pack
	// move holds the new extents of a Move.
	move *move
}

// Write stores what src holds, which is sizeBytes long, or of unknown length
// if that is negative. It reads src up to io.EOF, so that a source can verify
// itself last, and passes its errors on. The caller must release the result.
func (s *Store) Write(src io.Reader, sizeBytes int64, opts WriteOptions) (*Written, error) {
	if err := s.history.Held(); err != nil {
		return nil, err
	}
	if opts.Placement != (Placement{}) {
		if err := s.checkIngest(opts.Placement); err != nil {
			return nil, err
		}
	}
	w := &Written{store: s}
	body := source{reader: src, remaining: sizeBytes}
	var err error
	switch {
	case sizeBytes == 0:
		err = body.expectEnd()
	case sizeBytes > 0 && s.isSmall(sizeBytes):
		err = s.receiveSmall(w, &body, opts)
	default:
		err = s.writeStriped(w, &body, opts)
	}
	if err != nil {
		w.Release()
		return nil, err
	}
	return w, nil
}

func (s *Store) isSmall(sizeBytes int64) bool { return sizeBytes < int64(s.profile.SmallObjectBytes) }

func (s *Store) receiveSmall(w *Written, body *source, opts WriteOptions) error {
	sizeBytes := int(body.remaining)
	buf, err := s.memory.get(sizeBytes + meta.TagBytes)
	if err != nil {
		return err
	}
	defer buf.release()
	if _, err := body.fill(buf.bytes[:sizeBytes]); err != nil {
		return err
	}
	return s.packerFor(opts.Placement).write(w, buf.bytes[:sizeBytes], opts)
}

func (w *Written) add(id meta.ExtentID, e meta.Extent) {
	e.References = 1
	w.Refs = append(w.Refs, meta.ExtentRef{ID: id, SizeBytes: e.SizeBytes})
	w.extents = append(w.extents, e)
	w.SizeBytes += e.SizeBytes
}

// Stage adds the extents' records to a transaction, each with one reference.
// After a Move, prefer StageMove, which says why a commit cannot succeed.
func (w *Written) Stage(tx *meta.Txn) {
	if w.move != nil && w.move.stage(tx) != nil {
		forbidCommit(tx)
	}
	w.ahead.takeOver(tx)
	w.stageRecords(tx)
}

// RecordAhead commits the records of the extents so far, which leaves Stage next
// to nothing to add. It is for a commit that would otherwise be too large.
func (w *Written) RecordAhead() error {
	if len(w.extents) == 0 {
		return nil
	}
	err := w.ahead.extend(w.store, func(tx *meta.Txn) ([]meta.ExtentRef, error) {
		w.stageRecords(tx)
		return w.Refs[w.ahead.refs:], nil
	})
	if err == nil {
		w.releaseShards()
	}
	return err
}

func (w *Written) stageRecords(tx *meta.Txn) {
	w.staged = true
	w.stageSessions(tx)
	var scratch [256]byte
	record := scratch[:0]
	for i := range w.extents {
		key := w.Refs[w.ahead.refs+i].ID.Key(meta.ExtentLive)
		record = w.extents[i].Append(record[:0])
		tx.Put(key[:], record)
	}
}

// stageSessions fails the commit if other nodes may have taken the shards for
// garbage, since the session that held them is over.
func (w *Written) stageSessions(tx *meta.Txn) {
	var last *session
	for _, p := range w.placements {
		if p.session != last {
			last = p.session
			last.stage(tx)
		}
	}
	if w.pack != nil {
		w.pack.placement.session.stage(tx)
	}
}

// Release ends the write, after its commit or instead of one. Space that no
// committed record names is reclaimed.
func (w *Written) Release() {
	if w.move != nil {
		w.move.release()
		w.move = nil
	}
	w.releaseShards()
	w.ahead.release(w.store)
}

func (w *Written) releaseShards() {
	// Only a sweep can tell if a commit failed, and one runs every hour anyway.
	var unusedBytes int64
	for _, p := range w.placements {
		unusedBytes += p.shardBytes * int64(len(p.shards))
		p.release()
	}
	for i := range w.extents {
		e := &extent{Extent: w.extents[i]}
		if w.staged && w.store.lacksShards(e) {
			w.store.degradedWrites.Add(1)
		}
		if e.packed() && !w.staged {
			unusedBytes += e.storedBytes()
		} else if !e.packed() && w.staged {
			unusedBytes -= e.storedBytes()
		}
	}
	if unusedBytes > 0 {
		w.store.garbageBytes.Add(unusedBytes)
	}
	if w.pack != nil {
		w.pack.leave()
	}
	w.extents, w.placements, w.pack, w.staged = nil, nil, nil, false
}

// source is a body that is held to its stated size.
type source struct {
	reader io.Reader
	// remaining is negative while the size is unknown.
	remaining int64
	ended     bool
}

// fill reads until p is full or the body ends. p must not reach past a known end.
func (b *source) fill(p []byte) (n int, err error) {
	for n < len(p) && !b.ended {
		var got int
		got, err = b.reader.Read(p[n:])
		n += got
		if b.ended = err == io.EOF; err != nil && !b.ended {
			return n, err
		}
	}
	if b.remaining < 0 {
		return n, nil
	}
	if n < len(p) {
		return n, errors.Join(ErrLength, io.ErrUnexpectedEOF)
	}
	if b.remaining -= int64(n); b.remaining == 0 {
		return n, b.expectEnd()
	}
	if b.ended {
		return n, errors.Join(ErrLength, io.ErrUnexpectedEOF)
	}
	return n, nil
}

func (b *source) expectEnd() error {
	if b.ended {
		return nil
	}
	b.remaining = -1
	n, err := b.fill(make([]byte, 1))
	if b.remaining = 0; n > 0 {
		return ErrLength
	}
	return err
}
