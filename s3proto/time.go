package s3proto

import "time"

var httpTimeLayouts = [...]string{
	"Mon, 2 Jan 2006 15:04:05 GMT",
	"Mon, 2 Jan 2006 15:04:05 -0700",
	"Mon, 2 Jan 2006 15:04:05 UTC",
	"Monday, 02-Jan-06 15:04:05 GMT",
	time.ANSIC,
}

// ParseHTTPTime parses the three date forms of HTTP, and the numeric zone that s3cmd sends.
func ParseHTTPTime(b []byte) (time.Time, bool) {
	if len(b) == 0 {
		return time.Time{}, false
	}
	for _, layout := range httpTimeLayouts {
		if t, err := time.Parse(layout, string(b)); err == nil {
			return t.UTC(), true
		}
	}
	return time.Time{}, false
}

// parseTimestamp parses timestampLayout, several times faster than time.Parse.
func parseTimestamp(b []byte) (time.Time, bool) {
	if len(b) != len(timestampLayout) || b[8] != 'T' || b[15] != 'Z' {
		return time.Time{}, false
	}
	date, dateOK := ParseUint(b[:8])
	clock, clockOK := ParseUint(b[9:15])
	month, day := time.Month(date/100%100), int(date%100)
	hour, minute, second := int(clock/10000), int(clock/100%100), int(clock%100)
	t := time.Date(int(date/10000), month, day, hour, minute, second, 0, time.UTC)
	_, gotMonth, gotDay := t.Date()
	return t, dateOK && clockOK && gotMonth == month && gotDay == day && hour < 24 && minute < 60 && second < 60
}

// unixTime is time.Unix, capped where time.Time would overflow.
func unixTime(seconds int64) time.Time { return time.Unix(min(seconds, 1<<40), 0) }

func appendHTTPTime(dst []byte, t time.Time) []byte {
	return t.UTC().AppendFormat(dst, "Mon, 02 Jan 2006 15:04:05 GMT")
}

// AppendISOTime appends t as S3 documents spell it: 2006-01-02T15:04:05.000Z.
func AppendISOTime(dst []byte, t time.Time) []byte {
	dst = t.UTC().AppendFormat(dst, time.RFC3339) // the one layout with a fast path
	ms := t.Nanosecond() / 1e6
	return append(dst[:len(dst)-1], '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z')
}
