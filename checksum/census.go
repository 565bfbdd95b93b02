package checksum

import (
	"sync"
	"time"
)

// censusPeriod is how long a silent stream is sure to count as busy. After
// twice as long it is sure not to.
const censusPeriod = 150 * time.Millisecond

// census counts the large streams that were opened or written to lately. Open
// streams would be the wrong count: a stalled client never fills a lane.
type census struct {
	now   func() time.Time
	start time.Time

	mu                sync.Mutex
	period            period
	current, previous int // streams last seen in this period and the one before
}

// period numbers a span of censusPeriod. The first is 2, so that the zero
// value of a stream never seen is neither the current nor the previous one.
type period int64

func newCensus(now func() time.Time) *census { return &census{now: now, start: now()} }

// touch counts a stream as busy, updates its record of when it was last seen,
// and returns the number of busy streams.
func (c *census) touch(seen *period) int {
	now := 2 + period(c.now().Sub(c.start)/censusPeriod)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case now == c.period+1:
		c.period, c.current, c.previous = now, 0, c.current
	case now > c.period:
		c.period, c.current, c.previous = now, 0, 0
	}
	c.uncount(*seen)
	*seen = c.period
	c.current++
	return c.current + c.previous
}

// leave stops counting a stream.
func (c *census) leave(seen *period) {
	if *seen == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.uncount(*seen)
	*seen = 0
}

func (c *census) uncount(seen period) {
	switch seen {
	case c.period:
		c.current--
	case c.period - 1:
		c.previous--
	}
}
