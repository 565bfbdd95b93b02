package rules

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/penstock/penstock/meta"
)

// UnknownSize is the Size of an upload whose length is not yet known. It
// passes no filter on size.
const UnknownSize = -1

// Subject is an object version, or an upload, as the rules see it. Its slices
// stay the caller's, and are read only during a call.
type Subject struct {
	Tenant     string // The account ID of the bucket's owner.
	Bucket     string
	Key        []byte
	Size       int64 // In bytes, or UnknownSize.
	Tags       meta.Pairs
	Metadata   meta.Pairs // User metadata, named without x-amz-meta-.
	Noncurrent bool

	Ingested        time.Time
	LastAccess      time.Time // Zero if no read is on record.
	NoncurrentSince time.Time
}

// filter passes what meets all its conditions. A list is met by any of its
// items, and an empty list by everything.
type filter struct {
	tenants, buckets      []string
	prefixes, suffixes    []string
	sized                 bool
	leastBytes, mostBytes int64
	tags, metadata        []pairCondition
	noncurrent            bool
	tenantLine            int
}

type pairCondition struct {
	name   string
	absent bool
	values []string // Empty for any value.
}

// miss names the first condition that a subject fails.
type miss int

const (
	missNone miss = iota
	missNoncurrent
	missTenant
	missBucket
	missPrefix
	missSuffix
	missSize
	missTag
	missMetadata
)

// Match returns the first rule that matches, and never nil. It does not allocate.
func (p *Policy) Match(s *Subject) *Rule {
	last := len(p.rules) - 1
	for _, rule := range p.rules[:last] {
		if rule.filter.test(s) == missNone {
			return rule
		}
	}
	return p.rules[last]
}

func (f *filter) test(s *Subject) miss {
	key := s.Key
	switch {
	case f.noncurrent && !s.Noncurrent:
		return missNoncurrent
	case len(f.tenants) > 0 && !slices.Contains(f.tenants, s.Tenant):
		return missTenant
	case len(f.buckets) > 0 && !slices.Contains(f.buckets, s.Bucket):
		return missBucket
	case !anyOf(f.prefixes, func(p string) bool { return len(key) >= len(p) && string(key[:len(p)]) == p }):
		return missPrefix
	case !anyOf(f.suffixes, func(p string) bool { return len(key) >= len(p) && string(key[len(key)-len(p):]) == p }):
		return missSuffix
	case f.sized && (s.Size < f.leastBytes || s.Size > f.mostBytes):
		return missSize
	case firstUnmet(f.tags, s.Tags, false) != nil:
		return missTag
	case firstUnmet(f.metadata, s.Metadata, true) != nil:
		return missMetadata
	}
	return missNone
}

func anyOf(list []string, meets func(string) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, meets)
}

func firstUnmet(conditions []pairCondition, pairs meta.Pairs, foldCase bool) *pairCondition {
	for i := range conditions {
		c := &conditions[i]
		got, found := lookup(pairs, c.name, foldCase)
		if found == c.absent || !anyOf(c.values, func(want string) bool { return string(got) == want }) {
			return c
		}
	}
	return nil
}

func lookup(pairs meta.Pairs, want string, foldCase bool) (text []byte, found bool) {
	for name, text := range pairs.All() {
		if string(name) == want || foldCase && bytes.EqualFold(name, []byte(want)) {
			return text, true
		}
	}
	return nil, false
}

// covers reports whether f passes everything that other does.
func (f *filter) covers(other *filter) bool {
	return (!f.noncurrent || other.noncurrent) &&
		listCovers(f.tenants, other.tenants, equal) && listCovers(f.buckets, other.buckets, equal) &&
		listCovers(f.prefixes, other.prefixes, strings.HasPrefix) && listCovers(f.suffixes, other.suffixes, strings.HasSuffix) &&
		(!f.sized || other.sized && f.leastBytes <= other.leastBytes && other.mostBytes <= f.mostBytes) &&
		conditionsCover(f.tags, other.tags) && conditionsCover(f.metadata, other.metadata)
}

func equal(a, b string) bool { return a == b }

func listCovers(wide, narrow []string, within func(narrow, wide string) bool) bool {
	if len(narrow) == 0 {
		return len(wide) == 0
	}
	return !slices.ContainsFunc(narrow, func(n string) bool {
		return !anyOf(wide, func(w string) bool { return within(n, w) })
	})
}

func conditionsCover(wide, narrow []pairCondition) bool {
	for _, w := range wide {
		if !slices.ContainsFunc(narrow, func(n pairCondition) bool {
			return n.name == w.name && n.absent == w.absent && listCovers(w.values, n.values, equal)
		}) {
			return false
		}
	}
	return true
}

var bucketNameForm = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$`)

func (r *reader) filter(rule *value) filter {
	f := filter{
		tenants:    r.texts(rule.fields["tenant"]),
		prefixes:   r.texts(rule.fields["prefix"]),
		suffixes:   r.texts(rule.fields["suffix"]),
		tags:       r.conditions(rule.fields["tags"], func(name string) string { return name }),
		metadata:   r.conditions(rule.fields["metadata"], metadataName),
		noncurrent: r.flag(rule.fields["noncurrent"]),
	}
	if tenant := rule.fields["tenant"]; tenant != nil {
		f.tenantLine = tenant.line
	}
	r.eachText(rule.fields["bucket"], func(item *value) {
		if !bucketNameForm.MatchString(item.text) {
			r.failf(item, `%.64q is not a bucket's name; name buckets in full and in lower case, as in ["logs", "traces"]`, item.text)
		}
		f.buckets = append(f.buckets, item.text)
	})
	if size := rule.fields["size"]; size != nil {
		r.sizeRange(&f, size)
	}
	return f
}

func metadataName(name string) string {
	return strings.TrimPrefix(strings.ToLower(name), "x-amz-meta-")
}

func (r *reader) sizeRange(f *filter, v *value) {
	f.sized, f.mostBytes = true, math.MaxInt64
	r.eachText(v, func(item *value) {
		operator, size, ok := parseSizeBound(item.text)
		if !ok {
			r.failf(item, `%.64q is not a bound such as "> 1MB" or "<= 1.5GiB"; a range is a list of two`, item.text)
			return
		}
		switch operator {
		case ">":
			size++
		case "<":
			size--
		}
		if operator[0] != '<' {
			f.leastBytes = max(f.leastBytes, size)
		}
		if operator[0] != '>' {
			f.mostBytes = min(f.mostBytes, size)
		}
	})
	if f.leastBytes > f.mostBytes {
		r.failf(v, "no size meets every bound; for small or large objects, write two rules")
	}
}

func (r *reader) conditions(v *value, canonical func(string) string) (conditions []pairCondition) {
	if v == nil || !r.table(v, `{ colour = "blue" }`) {
		return nil
	}
	if len(v.items) == 0 {
		r.failf(v, "the table is empty; fill it or remove the key")
	}
	seen := map[string]bool{}
	for _, item := range v.items {
		c := pairCondition{name: canonical(item.key)}
		if c.name == "" || seen[c.name] {
			r.failf(item, "the name is empty or repeated; give each name once, with a list for several values")
		}
		seen[c.name] = true
		switch {
		case item.kind == unstable.Bool:
			c.absent = item.text == "false"
		case item.kind == unstable.String && item.text == "":
			c.values = []string{""}
		default:
			c.values = r.texts(item)
		}
		conditions = append(conditions, c)
	}
	return conditions
}
