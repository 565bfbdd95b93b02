package sql

import (
	"bytes"
	"time"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// timestamp reads v as a timestamp. It reports false for NULL and after a failure.
func (m *machine) timestamp(at int32, v *value) (time.Time, bool) {
	if v.Kind == record.Timestamp {
		return v.Time, true
	}
	if isString(v) {
		if t, ok := m.parseTimestamp(v.Bytes); ok {
			return t, true
		}
	}
	if !v.IsNull() && !isBlank(v) {
		m.mismatch(at, v, "a timestamp such as 2007-04-05T14:30:00Z")
	}
	return time.Time{}, false
}

// dateScanner reads the fields of a timestamp, and remembers whether one was bad.
type dateScanner struct {
	rest []byte
	bad  bool
}

func (d *dateScanner) accept(c byte) bool {
	if len(d.rest) == 0 || d.rest[0] != c {
		return false
	}
	d.rest = d.rest[1:]
	return true
}

func (d *dateScanner) field(width, low, high int) (n int) {
	for range width {
		if len(d.rest) == 0 || !isDigit(d.rest[0]) {
			d.bad = true
			return low
		}
		n, d.rest = n*10+int(d.rest[0]-'0'), d.rest[1:]
	}
	d.bad = d.bad || n < low || n > high
	return n
}

func (d *dateScanner) clock() time.Duration {
	since := time.Duration(d.field(2, 0, 23)) * time.Hour
	d.bad = !d.accept(':') || d.bad
	since += time.Duration(d.field(2, 0, 59)) * time.Minute
	if !d.accept(':') {
		return since
	}
	since += time.Duration(d.field(2, 0, 59)) * time.Second
	if d.accept('.') {
		for unit := time.Second / 10; unit == time.Second/10 || len(d.rest) > 0 && isDigit(d.rest[0]); unit /= 10 {
			since += time.Duration(d.field(1, 0, 9)) * unit
		}
	}
	return since
}

func (d *dateScanner) offsetSeconds() int {
	sign := 1
	if d.accept('-') {
		sign = -1
	} else if d.accept('Z') || !d.accept('+') {
		return 0
	}
	minutes := d.field(2, 0, 23) * 60
	if d.accept(':') || len(d.rest) > 0 {
		minutes += d.field(2, 0, 59)
	}
	return sign * minutes * 60
}

func (m *machine) parseTimestamp(s []byte) (time.Time, bool) {
	d := dateScanner{rest: bytes.TrimSpace(s)}
	year, month, day, hasDay := d.field(4, 1, 9999), 1, 1, false
	if d.bad {
		return time.Time{}, false
	}
	if d.accept('-') {
		month = d.field(2, 1, 12)
		if hasDay = d.accept('-'); hasDay {
			day = d.field(2, 1, 31)
		}
	}
	var since time.Duration
	var offset int
	marked := d.accept('T') || hasDay && d.accept(' ')
	if marked && hasDay && len(d.rest) > 0 {
		since = d.clock()
		offset = d.offsetSeconds()
	}
	if d.bad || len(d.rest) > 0 || !marked && !hasDay {
		return time.Time{}, false
	}
	midnight := time.Date(year, time.Month(month), day, 0, 0, 0, 0, m.zone(offset))
	return midnight.Add(since), midnight.Day() == day
}

func (m *machine) zone(offsetSeconds int) *time.Location {
	if offsetSeconds == 0 {
		return time.UTC
	}
	if m.zones == nil {
		m.zones = map[int]*time.Location{}
	}
	if m.zones[offsetSeconds] == nil {
		m.zones[offsetSeconds] = time.FixedZone("", offsetSeconds)
	}
	return m.zones[offsetSeconds]
}
