package netio

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unsafe"
)

func newTestPool(t *testing.T, budgetBytes int64, wait time.Duration) *Pool {
	t.Helper()
	p, err := NewPool(budgetBytes, wait)
	must(t, err)
	t.Cleanup(p.Close)
	return p
}

func mustGet(t *testing.T, p *Pool, n int) Buffer {
	t.Helper()
	b, err := p.Get(n)
	must(t, err)
	return b
}

// getInLine returns once the Get has joined the queue as its last member.
func getInLine(t *testing.T, p *Pool, n int) <-chan error {
	t.Helper()
	queued := func() int {
		p.mu.Lock()
		defer p.mu.Unlock()
		return len(p.queue)
	}
	before, done := queued(), make(chan error, 1)
	go func() {
		_, err := p.Get(n)
		done <- err
	}()
	eventually(t, "Get to queue", func() bool { return queued() > before })
	return done
}

func TestBuffersAreAlignedDisjointAndMergeAgain(t *testing.T) {
	const budgetBytes = 8 << 20
	p := newTestPool(t, budgetBytes, 0)
	if at := uintptr(unsafe.Pointer(&p.arena.bytes[0])); at%hugePageBytes != 0 {
		t.Fatalf("arena starts at %#x", at)
	}
	random := rand.New(rand.NewPCG(1, 2))
	var held []Buffer
	release := func(i int) {
		b := held[i]
		if bytes.Count(b.Bytes(), []byte{byte(b.lease)}) != len(b.Bytes()) {
			t.Fatal("another buffer overlapped this one")
		}
		b.Release()
		held = slices.Delete(held, i, i+1)
	}
	for range 3000 {
		n := 1 + random.IntN(1<<(10+random.IntN(11)))
		b, ok := p.TryGet(n)
		if ok {
			if len(b.Bytes()) != n || uintptr(unsafe.Pointer(&b.Bytes()[0]))%pageBytes != 0 {
				t.Fatalf("asked for %d bytes, got %d at %p", n, len(b.Bytes()), b.Bytes())
			}
			copy(b.Bytes(), bytes.Repeat([]byte{byte(b.lease)}, n))
			held = append(held, b)
		}
		if !ok || random.IntN(3) == 0 {
			release(random.IntN(len(held)))
		}
	}
	for len(held) > 0 {
		release(0)
	}
	if p.InUseBytes() != 0 {
		t.Fatalf("%d bytes still in use", p.InUseBytes())
	}
	mustGet(t, p, budgetBytes).Release()
}

func TestSmallBuffersDoNotSplitTheRoomForLargeOnes(t *testing.T) {
	p := newTestPool(t, 8<<20+8*pageBytes, 0)
	var large []Buffer
	for range 8 {
		large = append(large, mustGet(t, p, 1<<20))
		mustGet(t, p, pageBytes)
	}
	for _, b := range large {
		b.Release()
	}
	mustGet(t, p, 8<<20)
}

func TestWaitersAreServedInOrder(t *testing.T) {
	p := newTestPool(t, 4*pageBytes, time.Minute)
	half := mustGet(t, p, 2*pageBytes)
	first := getInLine(t, p, 4*pageBytes)
	second := getInLine(t, p, pageBytes)
	if _, ok := p.TryGet(1); ok {
		t.Fatal("TryGet jumped the queue")
	}
	half.Release()
	must(t, <-first)
	p.Close()
	wantError(t, <-second, errBudget)
}

func TestGetFailsWhenTheBudgetIsSpentOrTooSmall(t *testing.T) {
	p := newTestPool(t, pageBytes, time.Millisecond)
	b := mustGet(t, p, 1)
	_, err := p.Get(1)
	wantError(t, err, errBudget)
	b.Release()
	mustGet(t, p, 1).Release()

	_, err = newTestPool(t, pageBytes, time.Hour).Get(pageBytes + 1)
	wantError(t, err, errBudget)
}

func TestBufferOutlivesClose(t *testing.T) {
	p := newTestPool(t, pageBytes, 0)
	b := mustGet(t, p, 4)
	p.Close()
	copy(b.Bytes(), "data")
	if string(b.Bytes()) != "data" {
		t.Fatalf("buffer holds %q", b.Bytes())
	}
	b.Release()
	if _, err := p.Get(1); !errors.Is(err, errBudget) {
		t.Fatalf("Get after Close: %v", err)
	}
}

func TestReleasedBufferIsPoisonedAndCannotBeReleasedAgain(t *testing.T) {
	p := newTestPool(t, pageBytes, 0)
	stale := mustGet(t, p, 100)
	content := stale.Bytes()
	stale.Release()
	if bytes.Count(content, []byte{poisonByte}) != 100 {
		t.Fatalf("released buffer holds %x", content)
	}
	mustGet(t, p, 100) // the same page, under a new lease
	defer func() {
		if recover() == nil {
			t.Fatal("second Release did not panic")
		}
	}()
	stale.Release()
}
