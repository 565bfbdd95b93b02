package stripe

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
)

const (
	// packBytes is the most that one pack holds. No small object is larger.
	packBytes = 1 << 20
	// packPatience is how long a pack waits for the one before, whose drives may
	// have stalled. minPacks lets enough begin until that is noticed.
	packPatience = 50 * time.Millisecond
	minPacks     = 6
)

// packer stores small objects. Those that arrive while a pack is being written
// form the next one, which takes one write and one sync on each of m+1 drives.
type packer struct {
	store  *Store
	scheme erasure.Scheme
	pool   string
	// flying holds a token for each pack in flight. Their buffers are apart from
	// the memory budget, which the waiting objects may have spent.
	flying chan struct{}

	mu   sync.Mutex
	open *pack
	// latest is the pack that was begun last.
	latest *pack
	// writers counts the objects that are between joining a pack and their
	// release, and crowd is the recent peak of that.
	writers, crowd int
}

// pack is a group of small objects. Its first member does the writing.
type pack struct {
	packer    *packer
	members   [][]byte
	sizeBytes int
	// quota is the number of members that ends the wait for more.
	quota int
	// enough is closed when the quota is met, and full when nothing more fits.
	enough, full chan struct{}
	users        atomic.Int32

	// done is closed when the rest is set.
	done      chan struct{}
	placement placement
	locations []meta.Location
	err       error
}

// packerKey is what the members of a pack have in common.
type packerKey struct {
	parity int
	pool   string
}

func (s *Store) packerFor(p Placement) *packer {
	key := packerKey{s.schemeOf(p).Parity, p.Pool}
	if key.parity == s.scheme.Parity && key.pool == "" {
		return s.packer
	}
	pk, ok := s.packers.Load(key)
	if !ok {
		pk, _ = s.packers.LoadOrStore(key, newPacker(s, key))
	}
	return pk.(*packer)
}

func newPacker(s *Store, key packerKey) *packer {
	scheme := erasure.Scheme{Data: 1, Parity: key.parity}
	return &packer{store: s, scheme: scheme, pool: key.pool, flying: make(chan struct{}, max(minPacks, len(s.drives.Drives())/scheme.Shards()))}
}

var packBuffers = sync.Pool{New: func() any { return (*[packBytes]byte)(disk.AlignedBytes(packBytes)) }}

// write makes data durable as one extent of w. To encrypt data, which it does in
// place, it needs the capacity for a tag behind it.
func (pk *packer) write(w *Written, data []byte, opts WriteOptions) error {
	defer opts.Watch.Enter(opts.Watch.Enter(telemetry.Hash))
	if opts.Hash != nil {
		if _, err := opts.Hash.Write(data); err != nil {
			return err
		}
	}
	id := pk.store.newID()
	e := meta.Extent{Geometry: erasure.Geometry{Scheme: pk.scheme, SizeBytes: int64(len(data)), BlockBytes: len(data), AlignBytes: 1}}
	if c := newBlockCipher(opts.Key, id); c != nil {
		opts.Watch.Enter(telemetry.Encode)
		c.seal(&e, data, data, len(data))
		opts.Watch.Enter(telemetry.Hash)
	}
	e.AddSum(checksum.Block(id, 0, 0, data))

	opts.Watch.Enter(telemetry.Drive)
	p, offset, previous := pk.join(data)
	w.pack = p
	if offset == 0 {
		p.gather(previous)
		p.flush()
	}
	<-p.done
	if p.err != nil {
		return p.err
	}
	if opts.RequireAll {
		if err := p.placement.check(true); err != nil {
			return err
		}
	}
	e.Locations = slices.Clone(p.locations)
	for i := range e.Locations {
		if !e.Locations[i].Missing() {
			e.Locations[i].Offset += int64(offset)
		}
	}
	pk.store.label(&e, opts.Placement)
	w.add(id, e)
	return nil
}

// join adds data to the open pack. If it begins one, it also returns the end
// of the one before.
func (pk *packer) join(data []byte) (p *pack, offset int, previous <-chan struct{}) {
	pk.mu.Lock()
	defer pk.mu.Unlock()
	pk.writers++
	pk.crowd = max(pk.crowd, pk.writers)
	if p = pk.open; p != nil && p.sizeBytes+len(data) > packBytes {
		close(p.full)
		p = nil
	}
	if p == nil {
		if pk.latest != nil {
			previous = pk.latest.done
		}
		// Half of the crowd is elsewhere, committing or back with its clients.
		p = &pack{packer: pk, quota: max(1, pk.crowd/2), enough: make(chan struct{}), full: make(chan struct{}), done: make(chan struct{})}
		pk.open, pk.latest = p, p
		pk.crowd -= (pk.crowd + 15) / 16
	}
	offset = p.sizeBytes
	p.members = append(p.members, data)
	p.sizeBytes += len(data)
	p.users.Add(1)
	if len(p.members) == p.quota {
		close(p.enough)
	}
	return p, offset, previous
}

// gather waits for the previous pack to end, and on a busy node up to the
// commit window for more members. A lone writer never waits.
func (p *pack) gather(previous <-chan struct{}) {
	if window := p.packer.store.profile.CommitWindow; window > 0 && p.quota > 1 {
		timer := time.NewTimer(window)
		defer timer.Stop()
		select {
		case <-p.enough:
		case <-p.full:
		case <-timer.C:
		}
	}
	if previous == nil {
		return
	}
	select {
	case <-previous:
		return
	default:
	}
	timer := time.NewTimer(packPatience)
	defer timer.Stop()
	select {
	case <-previous:
	case <-p.full:
	case <-timer.C:
	}
}

// flush closes the pack to new members, and writes and syncs its copies.
func (p *pack) flush() {
	pk := p.packer
	pk.flying <- struct{}{}
	buf := packBuffers.Get().(*[packBytes]byte)
	defer func() {
		packBuffers.Put(buf)
		<-pk.flying
		close(p.done)
	}()
	pk.mu.Lock()
	if pk.open == p {
		pk.open = nil
	}
	pk.mu.Unlock()

	n := 0
	for _, member := range p.members {
		n += copy(buf[n:], member)
	}
	p.members = nil
	data := buf[:roundUp(n, pk.store.profile.AlignBytes)]
	clear(data[n:])
	if p.placement, p.err = pk.store.place(pk.scheme, pk.pool, drive.Packed, int64(len(data))); p.err != nil {
		return
	}
	var pending sync.WaitGroup
	p.placement.write(func(int) []byte { return data }, 0, &pending)
	p.placement.sync(&pending)
	pending.Wait()
	p.err, p.locations = p.placement.check(false), p.placement.locations()
}

// leave ends one member's write. The last one releases the shards.
func (p *pack) leave() {
	p.packer.mu.Lock()
	p.packer.writers--
	p.packer.mu.Unlock()
	if p.users.Add(-1) == 0 {
		p.placement.release()
	}
}
