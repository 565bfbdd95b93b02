package drive

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// maxTurnBytes bounds what a worker writes before it looks for a sync to do.
const maxTurnBytes = 8 << 20

// write is one queued block.
type write struct {
	shard  *Shard
	offset int64
	data   []byte
	waiter Waiter
}

// queue runs a drive's writes and syncs on at most QueueDepth workers. Writes
// that lie next to each other become one system call, and one sync per segment
// covers every shard that is waiting. Its length is bounded by the memory
// budget, which every queued byte comes from.
type queue struct {
	service *service

	mu     sync.Mutex
	writes []write
	// unsynced holds shards that are written and wait for a sync.
	unsynced []*Shard
	syncing  bool
	workers  []*worker
	idle     []*worker
	// err, once set, ends all work.
	err error
}

// worker holds one turn of work. While it is busy, writes and shards may be
// read by anyone who has the queue's lock, and changed by nobody.
type worker struct {
	writes []write
	shards []*Shard
	// since is when the turn began, and zero until the worker has taken one.
	since time.Time
	// watchdog fails the drive if a call hangs.
	watchdog *time.Timer

	segments []*segment
	vector   [][]byte
	runs     []run
}

// run is a number of writes, from first, that make one system call.
type run struct {
	segment      *segment
	offset       int64
	first, count int
	err          error
}

func (q *queue) add(w write) {
	q.mu.Lock()
	defer q.mu.Unlock()
	w.shard.unwritten++
	if err := cmp.Or(q.err, w.shard.err); err != nil {
		q.written(w, err)
		return
	}
	q.writes = append(q.writes, w)
	q.wake()
}

func (q *queue) addSync(sh *Shard, durable Waiter) {
	q.mu.Lock()
	defer q.mu.Unlock()
	sh.syncer = durable
	q.advance(sh)
	if len(q.unsynced) > 0 && !q.syncing {
		q.wake()
	}
}

func (q *queue) written(w write, err error) {
	w.shard.unwritten--
	w.shard.err = cmp.Or(w.shard.err, err)
	q.advance(w.shard)
	w.waiter.Done()
}

// advance lines a shard up for the next sync once its writes are done.
func (q *queue) advance(sh *Shard) {
	if sh.unwritten > 0 || sh.syncer == nil {
		return
	}
	if err := cmp.Or(sh.err, q.err); err != nil {
		sh.synced(err)
		return
	}
	q.unsynced = append(q.unsynced, sh)
}

func (sh *Shard) synced(err error) {
	durable := sh.syncer
	sh.err, sh.syncer = err, nil
	sh.finish()
	durable.Done()
}

// wake starts a worker, unless one is about to look at the queue anyway.
func (q *queue) wake() {
	if q.err != nil || len(q.workers) >= q.service.drive.cfg.Profile.QueueDepth {
		return
	}
	for _, w := range q.workers {
		if w.since.IsZero() {
			return
		}
	}
	var w *worker
	if n := len(q.idle); n > 0 {
		w, q.idle = q.idle[n-1], q.idle[:n-1]
	} else {
		w = &worker{watchdog: q.service.watch()}
	}
	q.workers = append(q.workers, w)
	go q.work(w)
}

// work alternates between writing and syncing until there is neither to do.
func (q *queue) work(w *worker) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.err == nil {
		wrote := q.writeTurn(w)
		if !q.syncTurn(w) && !wrote {
			break
		}
	}
	w.watchdog.Stop()
	w.since = time.Time{}
	q.workers = slices.DeleteFunc(q.workers, func(other *worker) bool { return other == w })
	q.idle = append(q.idle, w)
}

// writeTurn writes the oldest queued blocks. It lets go of the lock meanwhile.
func (q *queue) writeTurn(w *worker) bool {
	n := 0
	for bytes := 0; n < len(q.writes) && bytes < maxTurnBytes; n++ {
		bytes += len(q.writes[n].data)
	}
	if n == 0 {
		return false
	}
	w.writes = append(w.writes[:0], q.writes[:n]...)
	q.writes = slices.Delete(q.writes, 0, n)
	w.plan()
	w.since = time.Now()
	if len(q.writes) > 0 {
		q.wake()
	}

	q.mu.Unlock()
	for i := range w.runs {
		r := &w.runs[i]
		w.watchdog.Reset(q.service.drive.cfg.Timeout)
		r.err = q.service.writeRun(r.segment, w.vector[r.first:r.first+r.count], r.offset)
	}
	q.mu.Lock()

	if q.err == nil || q.service.owner != nil { // Otherwise abort has answered for these.
		for _, r := range w.runs {
			for _, wr := range w.writes[r.first : r.first+r.count] {
				q.written(wr, cmp.Or(q.err, r.err))
			}
		}
	}
	w.writes = slices.Delete(w.writes, 0, len(w.writes))
	return true
}

// plan orders the turn's writes by place and joins neighbours into runs.
func (w *worker) plan() {
	slices.SortFunc(w.writes, func(a, b write) int {
		return cmp.Or(cmp.Compare(a.shard.segment.id, b.shard.segment.id), cmp.Compare(a.offset, b.offset))
	})
	w.runs, w.vector = w.runs[:0], w.vector[:0]
	var end int64
	for i, wr := range w.writes {
		if i == 0 || wr.shard.segment != w.writes[i-1].shard.segment || wr.offset != end {
			w.runs = append(w.runs, run{segment: wr.shard.segment, offset: wr.offset, first: i})
		}
		w.runs[len(w.runs)-1].count++
		w.vector = append(w.vector, wr.data)
		end = wr.offset + int64(len(wr.data))
	}
}

func (s *service) writeRun(g *segment, vector [][]byte, offset int64) error {
	f, err := g.open()
	if err == nil {
		err = f.WriteVAt(vector, offset)
	}
	if isFull(err) {
		s.space.ranOut(g)
		return ErrFull
	}
	if err != nil {
		s.space.abandon(g)
		if s.owner == nil || !isRefusal(err) {
			s.fail(err)
		}
	}
	return err
}

// syncTurn syncs for every waiting shard. It lets go of the lock meanwhile.
func (q *queue) syncTurn(w *worker) bool {
	if q.syncing || len(q.unsynced) == 0 {
		return false
	}
	q.syncing = true
	w.shards, q.unsynced = q.unsynced, w.shards
	w.segments = w.segments[:0]
	for _, sh := range w.shards {
		if !slices.Contains(w.segments, sh.segment) {
			w.segments = append(w.segments, sh.segment)
		}
	}
	w.since = time.Now()

	q.mu.Unlock()
	w.watchdog.Reset(q.service.drive.cfg.Timeout)
	err := q.service.syncSegments(w.segments)
	q.mu.Lock()

	if q.err == nil {
		for _, sh := range w.shards {
			sh.synced(err)
		}
	}
	w.shards = slices.Delete(w.shards, 0, len(w.shards))
	q.syncing = false
	return true
}

// syncSegments treats every failure as the drive's end: the kernel reports a
// lost write once, so a later sync that succeeds would prove nothing.
func (s *service) syncSegments(segments []*segment) error {
	for _, g := range segments {
		f, err := g.open()
		if err == nil {
			err = f.Sync()
		}
		if err != nil {
			s.fail(err)
			return err
		}
	}
	return nil
}

// Stalled reports whether the drive has been over one turn of writing for so
// long that new writes had better go elsewhere.
func (d *Drive) Stalled() bool {
	const stallTime = 200 * time.Millisecond
	s := d.service.Load()
	if s == nil {
		return false
	}
	s.queue.mu.Lock()
	defer s.queue.mu.Unlock()
	return slices.ContainsFunc(s.queue.workers, func(w *worker) bool { return !w.since.IsZero() && time.Since(w.since) > stallTime })
}

// abort ends everything that is queued or under way, without waiting for
// system calls that may never return. Writes that are being sent to another node
// end by themselves, and until then their buffers are in use.
func (q *queue) abort(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.err = err
	writes, shards := q.writes, q.unsynced
	q.writes, q.unsynced = nil, nil
	for _, w := range q.workers {
		if shards = append(shards, w.shards...); q.service.owner == nil {
			writes = append(writes, w.writes...)
		}
	}
	for _, wr := range writes {
		q.written(wr, err)
	}
	for _, sh := range shards {
		sh.synced(err)
	}
}
