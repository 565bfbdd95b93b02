package exporter

import (
	"errors"
	"log/slog"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestASourceThatHangsOrFailsCostsOnlyItsOwnMetrics(t *testing.T) {
	// The bubble's clock stands still while the sound source works, however busy the machine is.
	synctest.Test(t, scrapePastAHungAndAFailedSource)
}

func scrapePastAHungAndAFailedSource(t *testing.T) {
	var readings atomic.Int32
	resume := make(chan struct{})
	e := newExporter([]*source{
		{name: "hung", read: func(s *samples) error { readings.Add(1); s.gauge("late", "Late.", 1); <-resume; return nil }},
		{name: "failed", read: func(s *samples) error { s.gauge("wrong", "Wrong.", 1); return errors.New("no") }},
		{name: "sound", read: func(s *samples) error { s.gauge("right", "Right.", 1, "dir", "a\"\n\xff"); return nil }},
	}, slog.New(slog.DiscardHandler))
	for range 2 {
		answer := httptest.NewRecorder()
		e.ServeHTTP(answer, httptest.NewRequest("GET", "/metrics", nil))
		for text, wanted := range map[string]bool{
			`penstock_source_up{source="hung"} 0`: true, `penstock_source_up{source="failed"} 0`: true, `penstock_source_up{source="sound"} 1`: true,
			`penstock_right{dir="a\"\n` + "\ufffd\"} 1": true, "penstock_late": false, "penstock_wrong": false,
		} {
			if strings.Contains(answer.Body.String(), text) != wanted {
				t.Errorf("%s is there: %v", text, !wanted)
			}
		}
	}
	close(resume)
	if e.Close(); readings.Load() != 1 {
		t.Errorf("%d readings piled up", readings.Load())
	}
}
