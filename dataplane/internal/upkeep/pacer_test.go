package upkeep

import (
	"context"
	"testing"
	"time"
)

func TestBackgroundWorkKeepsToItsShareOnlyWhileClientsAreServed(t *testing.T) {
	for name, c := range map[string]struct {
		share           float64
		clients, urgent bool
		want            time.Duration
	}{
		"a tenth":         {share: 0.1, clients: true, want: 10 * time.Second},
		"a half":          {share: 0.5, clients: true, want: 2 * time.Second},
		"an idle node":    {share: 0.1, want: time.Second},
		"a drive is full": {share: 0.1, clients: true, urgent: true, want: time.Second},
	} {
		var elapsed time.Duration
		p := newPacer(c.share, func() bool { return c.urgent })
		p.now = func() time.Time { return time.Unix(1, 0).Add(elapsed) }
		p.sleep = func(_ context.Context, d time.Duration) {
			if elapsed += d; c.clients {
				p.noteRequest()
			}
		}
		for range 10 {
			_ = p.pace(t.Context())(func() error { p.sleep(t.Context(), 100*time.Millisecond); return nil })
		}
		if elapsed.Round(time.Millisecond) != c.want {
			t.Errorf("%s: a second of work took %v, want %v", name, elapsed, c.want)
		}
	}
}
