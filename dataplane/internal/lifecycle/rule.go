package lifecycle

import (
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	dayMillis = 24 * 60 * 60 * 1000
	never     = math.MaxInt64
)

// rule is a checked Rule. Zero days mean that it lacks the action.
type rule struct {
	filter
	escapedID string
	enabled   bool

	days, dateMillis int64
	// loneMarkers is ExpiredObjectDeleteMarker.
	loneMarkers bool
	// keptVersions is NewerNoncurrentVersions.
	noncurrentDays, keptVersions int64
	abortDays                    int64
}

type filter struct {
	prefix string
	tags   []tag
	// Both bounds are exclusive.
	aboveBytes, belowBytes int64
}

type tag struct{ key, value string }

func (f *filter) matches(key []byte, sizeBytes int64, tags meta.Pairs) bool {
	if len(key) < len(f.prefix) || string(key[:len(f.prefix)]) != f.prefix || sizeBytes <= f.aboveBytes || sizeBytes >= f.belowBytes {
		return false
	}
	for _, t := range f.tags {
		if !t.in(tags) {
			return false
		}
	}
	return true
}

func (t tag) in(tags meta.Pairs) bool {
	for key, value := range tags.All() {
		if string(key) == t.key {
			return string(value) == t.value
		}
	}
	return false
}

// midnightAfter adds days to a time, and goes on to the next midnight UTC.
func midnightAfter(millis, days int64) int64 {
	if days == 0 {
		return never
	}
	return (millis/dayMillis + days + 1) * dayMillis
}

// earliest returns the first time that a matching rule gives, and that rule.
func (c *Configuration) earliest(key []byte, sizeBytes int64, tags meta.Pairs, when func(*rule) int64) (millis int64, by *rule) {
	millis = never
	for i := range c.rules {
		if r := &c.rules[i]; r.matches(key, sizeBytes, tags) {
			if at := when(r); at < millis {
				millis, by = at, r
			}
		}
	}
	return millis, by
}

func (r *rule) expiry(modifiedMillis int64) int64 {
	return min(r.dateMillis, midnightAfter(modifiedMillis, r.days))
}

func (c *Configuration) currentExpiry(key []byte, o *meta.Summary, tags meta.Pairs) (millis int64, by *rule) {
	return c.earliest(key, o.SizeBytes, tags, func(r *rule) int64 { return r.expiry(o.ModifiedMillis) })
}

// markerExpiry is for a delete marker that is its key's only version.
func (c *Configuration) markerExpiry(key []byte, modifiedMillis int64) int64 {
	millis, _ := c.earliest(key, 0, nil, func(r *rule) int64 {
		if r.loneMarkers {
			return math.MinInt64
		}
		return r.expiry(modifiedMillis)
	})
	return millis
}

// noncurrentExpiry is for a version that was replaced at the given time, and has
// so many newer ones that are noncurrent too.
func (c *Configuration) noncurrentExpiry(key []byte, o *meta.Object, replacedMillis, newer int64) int64 {
	millis, _ := c.earliest(key, o.SizeBytes, o.Tags, func(r *rule) int64 {
		if newer < r.keptVersions {
			return never
		}
		return midnightAfter(replacedMillis, r.noncurrentDays)
	})
	return millis
}

func (c *Configuration) uploadExpiry(key []byte, startedMillis int64) int64 {
	millis, _ := c.earliest(key, 0, nil, func(r *rule) int64 { return midnightAfter(startedMillis, r.abortDays) })
	return millis
}

func (r *rule) expiresUploads() bool { return r.abortDays > 0 }

func (r *rule) expiresVersions() bool {
	return r.days > 0 || r.dateMillis != never || r.loneMarkers || r.noncurrentDays > 0
}

// prefixes returns disjoint prefixes that cover the chosen rules.
func (c *Configuration) prefixes(chosen func(*rule) bool) (disjoint []string) {
	var all []string
	for i := range c.rules {
		if r := &c.rules[i]; chosen(r) {
			all = append(all, r.prefix)
		}
	}
	slices.Sort(all)
	for _, prefix := range all {
		if len(disjoint) == 0 || !strings.HasPrefix(prefix, disjoint[len(disjoint)-1]) {
			disjoint = append(disjoint, prefix)
		}
	}
	return disjoint
}

// AppendExpiration appends the value of x-amz-expiration for a key's current
// version, or nothing if no rule expires it.
func (c *Configuration) AppendExpiration(dst, key []byte, o *meta.Summary, tags meta.Pairs) []byte {
	millis, by := c.currentExpiry(key, o, tags)
	if by == nil {
		return dst
	}
	dst = time.UnixMilli(millis).UTC().AppendFormat(append(dst, `expiry-date="`...), http.TimeFormat)
	return append(append(append(dst, `", rule-id="`...), by.escapedID...), '"')
}

// Covers reports whether an enabled rule's filter matches a version, which ILM
// then never deletes. A nil Configuration covers nothing.
func (c *Configuration) Covers(key []byte, sizeBytes int64, tags meta.Pairs) bool {
	return c != nil && slices.ContainsFunc(c.rules, func(r rule) bool { return r.enabled && r.matches(key, sizeBytes, tags) })
}
