package drive

// Waiter is told when a write or a sync has ended, well or badly. Done is
// called with the drive's queue locked, and must not block.
type Waiter interface{ Done() }

// Shard is a reserved range of a segment. Until it is released, nothing
// reclaims the segment, so its owner has time to record where the shard is.
// It must not be copied after Reserve.
type Shard struct {
	segment *segment
	offset  int64

	// The queue's lock guards the rest.
	unwritten int
	syncer    Waiter
	// finished is set once the shard no longer needs the segment's file.
	finished bool
	err      error
}

// Reserved reports whether the shard has a place on a drive.
func (sh *Shard) Reserved() bool { return sh.segment != nil }

// Place returns where the shard starts.
func (sh *Shard) Place() (*Drive, SegmentID, int64) {
	return sh.segment.service.drive, sh.segment.id, sh.offset
}

// Write queues p for the given offset within the shard. The offset, length and
// address must be aligned, and p must stay unchanged until w is told.
func (sh *Shard) Write(p []byte, offset int64, w Waiter) {
	sh.segment.service.queue.add(write{shard: sh, offset: sh.offset + offset, data: p, waiter: w})
}

// Sync tells durable once everything written to the shard is synced, or has
// failed. No write may follow it.
func (sh *Shard) Sync(durable Waiter) { sh.segment.service.queue.addSync(sh, durable) }

// Err returns the first error that a write or sync of the shard met.
func (sh *Shard) Err() error {
	q := &sh.segment.service.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	return sh.err
}

// Release gives up the shard, after all its waiters have been told. If nothing
// records its place by now, the space will be reclaimed.
func (sh *Shard) Release() {
	if sh.segment != nil {
		sh.finish()
		sh.segment.release()
		sh.segment = nil
	}
}

func (sh *Shard) finish() {
	if !sh.finished {
		sh.finished = true
		sh.segment.doneWriting()
	}
}
