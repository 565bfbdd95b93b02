package upkeep

import (
	"testing"
	"time"
)

func TestAScrubStaysOwedUntilAWholeLaterOneFindsNothingLost(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	var v verification
	for _, step := range []struct {
		what       string
		setbacks   uint64
		scrub      ScrubRecord
		unreadable bool
		owed       bool
	}{
		{what: "a new store"},
		{what: "drives are away", unreadable: true},
		{what: "a restore in the middle of a scrub", setbacks: 1, scrub: ScrubRecord{StartedAt: at(1)}, owed: true},
		{what: "that scrub ends", setbacks: 1, scrub: ScrubRecord{StartedAt: at(1), EndedAt: at(2)}, owed: true},
		{what: "the next misses drives", setbacks: 1, scrub: ScrubRecord{StartedAt: at(3), EndedAt: at(4)}, unreadable: true, owed: true},
		{what: "they return", setbacks: 1, scrub: ScrubRecord{StartedAt: at(3), EndedAt: at(4)}, owed: true},
		{what: "a whole scrub", setbacks: 1, scrub: ScrubRecord{StartedAt: at(5), EndedAt: at(6)}},
		{what: "a loss", setbacks: 1, scrub: ScrubRecord{StartedAt: at(7), EndedAt: at(8), Lost: 1}, owed: true},
		{what: "the next begins", setbacks: 1, scrub: ScrubRecord{StartedAt: at(9)}, owed: true},
		{what: "it ends well", setbacks: 1, scrub: ScrubRecord{StartedAt: at(9), EndedAt: at(10)}},
	} {
		if v = v.after(step.setbacks, step.scrub, step.unreadable); v.ScrubOwed != step.owed {
			t.Errorf("after %s, the record is %+v", step.what, v)
		}
	}
}
