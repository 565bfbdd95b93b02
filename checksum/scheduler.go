package checksum

import (
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	// sliceBytes is how far lanes run before new writes may join. It also
	// bounds the time spent in assembly, which cannot be preempted.
	sliceBytes = 64 << 10
	// minFilledLanes is where the kernel becomes cheaper than scalar code.
	minFilledLanes = 2
	// A write waits for company no longer than a write of its size from every
	// busy stream takes at patienceBytesPerSecond. If the streams together come
	// slower than that, the wait is time they would have spent elsewhere. If
	// they come faster, the lanes fill before it is over.
	patienceBytesPerSecond = 512 << 20
	maxPatience            = 64 * time.Millisecond
)

// laneJob is one write's whole blocks. It belongs to the scheduler from submit
// until done is signalled; blocks then holds what is left for scalar code.
type laneJob struct {
	words    [4]uint32
	blocks   []byte
	deadline time.Time
	done     chan struct{}
}

// scheduler gathers writes into lanes. The kernel costs the same however many
// lanes are filled, and is much faster than the drives, so running it eagerly
// would leave it nearly empty. Writes therefore wait until enough have gathered
// or one reaches its deadline. Workers exist only while there is such work.
type scheduler struct {
	lanes, maxWorkers int
	patience          func(writeBytes, busyStreams int) time.Duration
	workFunc          func() // s.work, bound once so that starting it allocates nothing

	mu      sync.Mutex
	queue   []*laneJob // oldest first, at most one per stream
	quorum  int        // jobs that make further waiting pointless
	workers int
	timer   *time.Timer
	alarm   time.Time // when timer fires; zero while it is stopped

	laneBytes int64 // hashed in all lanes together
	runBytes  int64 // what one lane, always filled, would have hashed
}

func newScheduler(lanes, maxWorkers int) *scheduler {
	s := &scheduler{lanes: lanes, maxWorkers: maxWorkers, patience: patience}
	s.workFunc = s.work
	s.timer = time.AfterFunc(maxPatience, s.ring)
	s.timer.Stop()
	return s
}

func patience(writeBytes, busyStreams int) time.Duration {
	seconds := float64(writeBytes) * float64(busyStreams) / patienceBytesPerSecond
	return time.Duration(min(seconds, maxPatience.Seconds()) * float64(time.Second))
}

func (s *scheduler) submit(job *laneJob, busyStreams int) {
	job.deadline = time.Now().Add(s.patience(len(job.blocks), busyStreams))
	s.mu.Lock()
	defer s.mu.Unlock()
	// Some streams are always elsewhere, receiving or syncing.
	s.quorum = min(max(busyStreams-busyStreams/4, minFilledLanes), s.lanes)
	s.queue = append(s.queue, job)
	s.dispatch()
}

func (s *scheduler) ring() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.alarm = time.Time{}
	s.dispatch()
}

// dispatch starts a worker if the queue is due and one may start. A busy worker
// looks at the queue after its slice anyway. The caller holds mu.
func (s *scheduler) dispatch() {
	if s.workers < s.maxWorkers && s.due() {
		s.workers++
		go s.workFunc()
	}
}

// due reports whether the queue should run now. If not, it sets the timer for
// the first deadline, or returns an overdue job that has too little company to
// its writer. The caller holds mu.
func (s *scheduler) due() bool {
	if len(s.queue) == 0 {
		return false
	}
	if len(s.queue) >= s.quorum {
		return true
	}
	first := slices.MinFunc(s.queue, func(a, b *laneJob) int { return a.deadline.Compare(b.deadline) }).deadline
	if wait := time.Until(first); wait > 0 {
		if s.alarm.IsZero() || first.Before(s.alarm) {
			s.alarm = first
			s.timer.Reset(wait)
		}
		return false
	}
	if len(s.queue) >= minFilledLanes {
		return true
	}
	for _, job := range s.queue {
		job.done <- struct{}{}
	}
	s.queue = slices.Delete(s.queue, 0, len(s.queue))
	return false
}

func (s *scheduler) work() {
	var lanes [maxLanes]*laneJob
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.due() {
		batch := lanes[:copy(lanes[:s.lanes], s.queue)]
		s.queue = slices.Delete(s.queue, 0, len(batch))
		s.dispatch()
		s.mu.Unlock()

		runBytes := hashSlice(batch)

		s.mu.Lock()
		s.runBytes += int64(runBytes)
		s.laneBytes += int64(runBytes * len(batch))
		if s.requeue(batch) {
			// The writers just woken are queued behind this goroutine.
			s.mu.Unlock()
			runtime.Gosched()
			s.mu.Lock()
		}
	}
	s.workers--
}

// requeue puts unfinished jobs back at the front and wakes the writers of the
// rest. It reports whether it woke any. The caller holds mu.
func (s *scheduler) requeue(batch []*laneJob) bool {
	unfinished := batch[:0]
	for _, job := range batch {
		if len(job.blocks) == 0 {
			job.done <- struct{}{}
		} else {
			unfinished = append(unfinished, job)
		}
	}
	s.queue = slices.Insert(s.queue, 0, unfinished...)
	return len(unfinished) < len(batch)
}

func (s *scheduler) stats() (laneBytes int64, occupancy float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.laneBytes, float64(s.laneBytes) / float64(max(s.runBytes, 1))
}
