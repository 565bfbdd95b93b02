package stripe

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// placement is the shards of one write, each on a drive of its own. Shards for
// which there was no drive are left unreserved, parity first.
type placement struct {
	scheme     erasure.Scheme
	shardBytes int64
	shards     []drive.Shard
	// session is the one that they were reserved under. It is nil on a single node.
	session *session
}

// place reserves shardBytes on as many drives of a pool as the scheme has shards.
// It takes a stalled drive only for want of others, and keeps the node rule.
func (s *Store) place(scheme erasure.Scheme, pool string, kind drive.Kind, shardBytes int64) (placement, error) {
	session, err := s.currentSession()
	if err != nil {
		return placement{}, err
	}
	p := placement{scheme, shardBytes, make([]drive.Shard, scheme.Shards()), session}
	drives, _ := s.drives.Pool(pool)
	first, placed, full := s.turn.Add(1), 0, false
	if s.cluster != nil {
		drives, first = byRoom(drives), 0
	}
	reserve := func(d *drive.Drive) {
		if s.cluster != nil && p.onNode(d.Node()) >= s.perNode(scheme) {
			return
		}
		err := d.Reserve(&p.shards[placed], kind, shardBytes)
		if err == nil {
			placed++
		}
		full = full || errors.Is(err, drive.ErrFull)
	}
	var stalled []*drive.Drive
	for i := 0; i < len(drives) && placed < len(p.shards); i++ {
		if d := drives[(first+uint64(i))%uint64(len(drives))]; len(drives) > len(p.shards) && d.Stalled() {
			stalled = append(stalled, d)
		} else {
			reserve(d)
		}
	}
	for i := 0; i < len(stalled) && placed < len(p.shards); i++ {
		reserve(stalled[i])
	}
	err = p.check(false)
	if full && placed < len(p.shards) {
		err = ErrFull
	}
	if err != nil {
		p.release()
		return placement{}, err
	}
	return p, nil
}

// onNode counts the shards that are reserved on a node.
func (p placement) onNode(node uuid.UUID) (n int) {
	for i := range p.shards {
		if !p.shards[i].Reserved() {
			continue
		}
		if d, _, _ := p.shards[i].Place(); d.Node() == node {
			n++
		}
	}
	return n
}

// check reports whether the shards that are sound so far may be acknowledged:
// they must survive one more failure, which in a cluster is that of a node. A shard
// lost to a full drive fails the write, since there would be no room to repair it either.
func (p placement) check(requireAll bool) error {
	need := p.scheme.Data + min(p.scheme.Parity, 1)
	if requireAll {
		need = len(p.shards)
	}
	var room [erasure.MaxShards]*drive.Drive
	sound, cause := room[:0], error(nil)
	for i := range p.shards {
		if !p.shards[i].Reserved() {
			continue
		}
		d, _, _ := p.shards[i].Place()
		switch err := p.shards[i].Err(); {
		case err == nil && !d.Online(): // It has failed since, as it may in a long upload.
			cause = cmp.Or(cause, drive.ErrOffline)
		case err == nil:
			sound = append(sound, d)
		case errors.Is(err, drive.ErrFull):
			return ErrFull
		default:
			cause = cmp.Or(cause, err)
		}
	}
	// A whole placement survives a node by the node rule.
	if p.session != nil && p.scheme.Parity > 0 && len(sound) < len(p.shards) {
		for _, d := range sound {
			need = max(need, p.scheme.Data+onNode(sound, d.Node()))
		}
	}
	if len(sound) < need {
		return errors.Join(fmt.Errorf("%w: %d of %d shards can be written, and %d are needed", ErrUnavailable, len(sound), len(p.shards), need), cause)
	}
	return nil
}

// counter is a drive.Waiter that counts the events it waits for.
type counter interface {
	drive.Waiter
	Add(delta int)
}

// write queues block(i) for each shard i, at offset.
func (p placement) write(block func(shard int) []byte, offset int64, done counter) {
	for i := range p.shards {
		if p.shards[i].Reserved() {
			done.Add(1)
			p.shards[i].Write(block(i), offset, done)
		}
	}
}

func (p placement) sync(durable counter) {
	for i := range p.shards {
		if p.shards[i].Reserved() {
			durable.Add(1)
			p.shards[i].Sync(durable)
		}
	}
}

// locations returns where the sound shards are, once they have been synced.
func (p placement) locations() []meta.Location {
	locations := make([]meta.Location, len(p.shards))
	for i := range p.shards {
		if sh := &p.shards[i]; sh.Reserved() && sh.Err() == nil {
			d, segment, offset := sh.Place()
			locations[i] = meta.Location{Drive: d.ID(), Segment: uint64(segment), Offset: offset}
		}
	}
	return locations
}

func (p placement) release() {
	for i := range p.shards {
		p.shards[i].Release()
	}
}
