package checksum

import (
	"bytes"
	"crypto/md5"
	"sync"
	"testing"
	"time"
)

// waitForever makes quorum the only way out of the queue.
func waitForever(int, int) time.Duration { return time.Hour }

func writeTogether(t *testing.T, digests []*Digest, data []byte) {
	var wg sync.WaitGroup
	for i, d := range digests {
		own := bytes.Clone(data)
		own[0] = byte(i)
		wg.Go(func() {
			_, _ = d.Write(own)
			if d.MD5() != md5.Sum(own) {
				t.Errorf("wrong MD5 of stream %d", i)
			}
		})
	}
	wg.Wait()
}

func TestLoneStreamsAndSmallObjectsStayScalar(t *testing.T) {
	data := randomBytes(4, 1<<20)
	forEachKind(t, func(t *testing.T, kind string) {
		e := testEngine(t, kind, 1)
		for range 8 {
			d := e.NewDigest(int64(len(data)))
			_, _ = d.Write(data)
			d.Release()
		}
		load := openDigests(e, 16)
		writeTogether(t, load, data[:4096])
		if got, want := e.Stats(), (Stats{ScalarBytes: 8<<20 + 16*4096}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		for _, d := range load {
			d.Release()
		}
	})
}

func TestWritesUnderLoadWaitForAQuorumOfLanes(t *testing.T) {
	for _, c := range []struct{ open, lanes, writing int }{{4, 16, 3}, {16, 16, 12}, {32, 16, 16}, {32, 8, 8}} {
		e := testEngine(t, "kernel", 1)
		e.scheduler.lanes, e.scheduler.patience = c.lanes, waitForever
		writeTogether(t, openDigests(e, c.open)[:c.writing], randomBytes(5, 256<<10))
		want := Stats{LaneBytes: int64(c.writing) * 256 << 10, Occupancy: float64(c.writing)}
		if got := e.Stats(); got != want {
			t.Errorf("%+v: got %+v, want %+v", c, got, want)
		}
	}
}

func TestStreamsBeyondThePoolOfHashersAreScalar(t *testing.T) {
	e := testEngine(t, "md5-simd", 1)
	digests := openDigests(e, 20)
	writeTogether(t, digests, randomBytes(6, minLaneBytes))
	if got, want := e.Stats(), (Stats{LaneBytes: 16 * minLaneBytes, ScalarBytes: 4 * minLaneBytes}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for _, d := range digests {
		d.Release()
	}
}

func TestStalledStreamsDoNotHoldUpABusyOne(t *testing.T) {
	now := time.Time{}
	e := testEngine(t, "kernel", 1)
	e.census = newCensus(func() time.Time { return now })
	waits := 0
	e.scheduler.patience = func(writeBytes, busyStreams int) time.Duration {
		waits++
		return patience(writeBytes, busyStreams)
	}
	d, data := openDigests(e, 16)[0], randomBytes(7, minLaneBytes)
	const writes = 2 * (1 + writesAloneAfterVainWait)

	for range writes {
		_, _ = d.Write(data)
	}
	if waits != 2 {
		t.Errorf("waited %d times in %d writes just after the others stalled, want 2", waits, writes)
	}
	now, waits = now.Add(2*censusPeriod), 0
	for range writes {
		_, _ = d.Write(data)
	}
	if waits != 0 {
		t.Errorf("waited %d times for streams long stalled", waits)
	}
	if e.Stats().LaneBytes != 0 || d.MD5() != md5.Sum(bytes.Repeat(data, 2*writes)) {
		t.Errorf("wrong MD5, or lanes ran for one stream: %+v", e.Stats())
	}
}

func TestTheLastWriteInLanesIsHandedBack(t *testing.T) {
	s := testEngine(t, "kernel", 1).scheduler
	data := randomBytes(8, 3*sliceBytes)
	long := &laneJob{blocks: data, done: make(chan struct{}, 1)}
	short := &laneJob{blocks: data[:sliceBytes+64], done: make(chan struct{}, 1)}
	s.queue, s.quorum = []*laneJob{long, short}, maxLanes // Both are overdue.
	s.ring()
	<-long.done
	<-short.done
	if len(short.blocks) != 0 || len(long.blocks) != 2*sliceBytes-64 {
		t.Errorf("%d and %d bytes are left", len(short.blocks), len(long.blocks))
	}
}

func TestPatienceGrowsWithLoadUpToItsBound(t *testing.T) {
	few, many, flood := patience(1<<20, 4), patience(1<<20, 16), patience(1<<30, 1<<30)
	if few <= 0 || many <= few || flood != maxPatience {
		t.Errorf("waits of %v, %v and %v", few, many, flood)
	}
}

func TestCensusForgetsSilentAndReleasedStreams(t *testing.T) {
	now := time.Time{}
	c := newCensus(func() time.Time { return now })
	var a, b, silent period
	expect := func(seen *period, want int) {
		t.Helper()
		if got := c.touch(seen); got != want {
			t.Errorf("%d busy streams, want %d", got, want)
		}
	}
	expect(&silent, 1)
	expect(&a, 2)
	expect(&a, 2)
	now = now.Add(censusPeriod)
	expect(&b, 3)
	expect(&a, 3)
	now = now.Add(censusPeriod)
	expect(&a, 2)
	c.leave(&silent)
	c.leave(&b)
	expect(&a, 1)
}
