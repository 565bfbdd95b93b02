// Package counterpart starts, on loopback, the services that Penstock sends to.
//
// Azurite and Kafka (franz-go's kfake) are other people's emulators. The webhook, SNS,
// Elasticsearch and the S3 archive are written here, and refuse what those services
// refuse. Each records what it receives, has a Switch for faults, and stops with its test.
package counterpart

import (
	"context"
	"sync"
	"testing"
	"time"
)

const waitLimit = 30 * time.Second

type fault uint8

const (
	healthy fault = iota
	down
	slow
	stalled
	trickling
	throttling
)

// Switch makes a counterpart misbehave, in one way at a time. Its port stays the same.
type Switch struct {
	mu      sync.Mutex
	setting setting
	faults  int
}

type setting struct {
	fault    fault
	delay    time.Duration
	status   int
	passes   int
	replaced chan struct{}
}

// Up ends the fault. Requests that are held go on.
func (s *Switch) Up() { s.set(setting{}) }

// Down closes the connection on every request, held ones included.
func (s *Switch) Down() { s.set(setting{fault: down}) }

// Slow holds every request for delay.
func (s *Switch) Slow(delay time.Duration) { s.set(setting{fault: slow, delay: delay}) }

// Stall holds every request until the switch is set again.
func (s *Switch) Stall() { s.StallAfter(0) }

// StallAfter lets some requests pass, then stalls: the place to kill a client in mid-work.
func (s *Switch) StallAfter(requests int) { s.set(setting{fault: stalled, passes: requests}) }

// Trickle answers every HTTP request with status 500 and a body that comes a byte at a
// time and never ends. Kafka stalls instead.
func (s *Switch) Trickle() { s.set(setting{fault: trickling}) }

// Throttle answers every HTTP request with status, 429 or 503, and the code SlowDown.
// Kafka refuses to produce, with THROTTLING_QUOTA_EXCEEDED.
func (s *Switch) Throttle(status int) { s.set(setting{fault: throttling, status: status}) }

// Faults is the number of requests that have met a fault so far.
func (s *Switch) Faults() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.faults
}

// WaitFaults waits until n requests in all have met a fault.
func (s *Switch) WaitFaults(t testing.TB, n int) {
	t.Helper()
	Eventually(t, "requests to meet the fault", func() bool { return s.Faults() >= n })
}

func (s *Switch) set(next setting) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.setting.replaced != nil {
		close(s.setting.replaced)
	}
	next.replaced = make(chan struct{})
	s.setting = next
}

func (s *Switch) is(f fault) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.setting.fault == f
}

// meet returns the setting for one request, and counts it.
func (s *Switch) meet() setting {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.setting.passes > 0 {
		s.setting.passes--
		return setting{}
	}
	if s.setting.fault != healthy {
		s.faults++
	}
	return s.setting
}

// admit holds a request while the switch says so, and returns what is to become of it.
func (s *Switch) admit(ctx context.Context) setting {
	for {
		current := s.meet()
		if current.fault != slow && current.fault != stalled {
			return current
		}
		var elapsed <-chan time.Time
		if current.fault == slow {
			elapsed = time.After(current.delay)
		}
		select {
		case <-elapsed:
			return setting{}
		case <-ctx.Done():
			return setting{fault: down}
		case <-current.replaced:
		}
	}
}

// Eventually waits until done reports true, and fails the test after 30 seconds.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	limit, tick := time.After(waitLimit), time.Tick(5*time.Millisecond)
	for !done() {
		select {
		case <-tick:
		case <-limit:
			t.Fatalf("waited %v for %s", waitLimit, what)
		}
	}
}

// Inbox holds the messages that a counterpart has accepted, in order of arrival.
type Inbox struct {
	mu       sync.Mutex
	messages []Message
}

// Message is a notification. Its slices are shared, and never change.
type Message struct {
	// Key is set by Kafka only.
	Key  []byte
	Body []byte
}

func (in *Inbox) add(m Message) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.messages = append(in.messages, m)
}

// Messages returns the messages so far.
func (in *Inbox) Messages() []Message {
	in.mu.Lock()
	defer in.mu.Unlock()
	return append([]Message(nil), in.messages...)
}

// Wait returns the messages once there are at least n.
func (in *Inbox) Wait(t testing.TB, n int) []Message {
	t.Helper()
	Eventually(t, "messages to arrive", func() bool { return len(in.Messages()) >= n })
	return in.Messages()
}
