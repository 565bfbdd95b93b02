package telemetry

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// auditBufferBytes of lines may wait for the writer. Further ones are lost.
	auditBufferBytes = 8 << 20
	// auditPause between two writes lets a busy node write many lines at once.
	auditPause = 10 * time.Millisecond
	// auditPatience is how long Close waits for the writer.
	auditPatience = 10 * time.Second
)

// Audit writes lines in the background. Requests never wait for it: if its writer
// stalls or fails, lines are lost, and the log says how many once it works again.
type Audit struct {
	out      io.Writer
	log      *slog.Logger
	patience time.Duration

	mu      sync.Mutex
	waiting []byte
	// overflowed counts the lines that found no room behind those waiting.
	overflowed int64

	written, lost        atomic.Int64
	wake, closing, ended chan struct{}

	// The rest belongs to the writing goroutine until it has ended. unreported is
	// the lost lines that the log has yet to mention, and torn is set if it ends mid-line.
	spare      []byte
	unreported int64
	torn       bool
	failure    error
}

// NewAudit returns an Audit that writes to out until Close.
func NewAudit(out io.Writer, log *slog.Logger) *Audit {
	a := &Audit{out: out, log: log, patience: auditPatience, wake: make(chan struct{}, 1), closing: make(chan struct{}), ended: make(chan struct{})}
	go a.run()
	return a
}

// Add ends the line, and queues a copy.
func (a *Audit) Add(l *Line) {
	l.end()
	a.mu.Lock()
	first := len(a.waiting) == 0
	if len(a.waiting) < auditBufferBytes {
		a.waiting = append(a.waiting, l.text...)
	} else {
		a.overflowed++
		a.lost.Add(1)
	}
	a.mu.Unlock()
	if first {
		select {
		case a.wake <- struct{}{}:
		default:
		}
	}
}

// Lines returns how many have been written, and how many lost.
func (a *Audit) Lines() (written, lost int64) { return a.written.Load(), a.lost.Load() }

// Close writes the lines that wait, and fails if it cannot.
func (a *Audit) Close() error {
	close(a.closing)
	select {
	case <-a.ended:
		return a.failure
	case <-time.After(a.patience):
		return errors.New("the audit log's last lines are lost: its writer has stalled")
	}
}

func (a *Audit) run() {
	defer close(a.ended)
	for {
		select {
		case <-a.wake:
			a.flush()
			time.Sleep(auditPause)
		case <-a.closing:
			a.flush()
			return
		}
	}
}

func (a *Audit) flush() {
	a.mu.Lock()
	batch, overflowed := a.waiting, a.overflowed
	a.waiting, a.overflowed = a.spare[:0], 0
	a.mu.Unlock()
	a.spare = batch

	var whole int64
	if a.reportLoss() {
		whole = countLines(batch[:a.write(batch)])
	}
	failed := countLines(batch) - whole
	a.written.Add(whole)
	a.lost.Add(failed)
	if failed+overflowed > 0 {
		a.unreported += failed + overflowed
		a.log.Error("audit lines were lost", "unwritten", failed, "overflowed", overflowed, "error", a.failure)
	}
	if failed == 0 {
		a.reportLoss()
	}
}

// reportLoss marks a gap in the log, if there is one. It returns false if it could not.
func (a *Audit) reportLoss() bool {
	if a.unreported == 0 {
		return true
	}
	if a.torn && a.write([]byte{'\n'}) == 0 {
		return false
	}
	var l Line
	l.Begin("gap", time.Now())
	l.Int("lost_lines", a.unreported)
	if l.end(); a.write(l.text) < len(l.text) {
		return false
	}
	a.unreported = 0
	return true
}

func (a *Audit) write(p []byte) int {
	if len(p) == 0 {
		return 0
	}
	n, err := a.out.Write(p)
	if a.failure = nil; err != nil {
		a.failure = fmt.Errorf("writing the audit log: %w", err)
	}
	if n > 0 {
		a.torn = p[n-1] != '\n'
	}
	return n
}

func countLines(p []byte) int64 { return int64(bytes.Count(p, []byte{'\n'})) }
