package upkeep

import (
	"context"
	"testing"
	"time"
)

func TestBackgroundWorkKeepsToItsShareOnlyWhileClientsAreServed(t *testing.T) {
	for name, c := range map[string]struct {
		share                     float64
		clients, transfer, urgent bool
		want                      time.Duration
	}{
		"a tenth":         {share: 0.1, clients: true, want: 10 * time.Second},
		"a half":          {share: 0.5, clients: true, want: 2 * time.Second},
		"one long upload": {share: 0.1, transfer: true, want: 10 * time.Second},
		"an idle node":    {share: 0.1, want: time.Second},
		"a drive is full": {share: 0.1, clients: true, urgent: true, want: time.Second},
	} {
		var elapsed time.Duration
		p := newPacer(c.share, func() bool { return c.transfer })
		p.now = func() time.Time { return time.Unix(1, 0).Add(elapsed) }
		p.sleep = func(_ context.Context, d time.Duration) {
			if elapsed += d; c.clients {
				p.noteRequest()
			}
		}
		for range 10 {
			_ = p.pace(t.Context(), func() bool { return c.urgent })(func() error { p.sleep(t.Context(), 100*time.Millisecond); return nil })
		}
		if elapsed.Round(time.Millisecond) != c.want {
			t.Errorf("%s: a second of work took %v, want %v", name, elapsed, c.want)
		}
	}
}

func TestAJobWithLongTurnsStandsBackWhileOthersAreAtWork(t *testing.T) {
	for othersUntil, want := range map[time.Duration]time.Duration{0: time.Second, 3 * time.Second: 3 * time.Second, time.Hour: 9 * time.Second} {
		var elapsed time.Duration
		p := newPacer(1, func() bool { return false })
		p.now = func() time.Time { return time.Unix(1, 0).Add(elapsed) }
		p.sleep = func(_ context.Context, d time.Duration) { elapsed += d }
		pace := p.yielding(t.Context(), p.pace(t.Context(), nil), 8, func() bool { return elapsed < othersUntil })
		if _ = pace(func() error { elapsed += time.Second; return nil }); elapsed != want {
			t.Errorf("with others at work until %v, the next turn came after %v, want %v", othersUntil, elapsed, want)
		}
	}
}
