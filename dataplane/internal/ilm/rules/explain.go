package rules

import (
	"fmt"
	"strings"
	"time"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// Explain tells an operator, in lines of text, which rule governs the subject
// on a node with the given scheme, why each earlier one does not, what an
// upload writes, and where the object is kept as it ages.
func (p *Policy) Explain(s *Subject, node erasure.Scheme, now time.Time) string {
	text := fmt.Appendf(nil, "Policy %q\n", p.Name)
	matched := p.Match(s)
	for _, rule := range p.rules {
		if rule == matched {
			break
		}
		text = fmt.Appendf(text, "  Rule %q (line %d) does not match: %s\n", rule.Name, rule.Line, rule.filter.whyNot(s))
	}
	if matched.builtin {
		return string(fmt.Appendf(text, "  The built-in rule matches: written directly as %v, and kept for ever\n", node))
	}
	text = fmt.Appendf(text, "  Rule %q (line %d) matches\n", matched.Name, matched.Line)
	if !s.Noncurrent {
		text = fmt.Appendf(text, "Ingest is %s\n  STANDARD: %s\n  REDUCED_REDUNDANCY: %s\n", matched.ingest,
			matched.Ingest(Standard, node).describe(), matched.Ingest(ReducedRedundancy, node).describe())
	}
	return string(matched.appendTimeline(text, s, now))
}

func (i Ingest) describe() string {
	switch {
	case i.Interim:
		return fmt.Sprintf("%v, until the object is placed", i.First)
	case i.HasFallback:
		return fmt.Sprintf("%v, or else %v", i.First, i.Fallback)
	}
	return fmt.Sprintf("%v, or else the upload fails", i.First)
}

func (r reference) event() string {
	switch r {
	case fromLastAccess:
		return "the last access"
	case fromNoncurrent:
		return "becoming noncurrent"
	case fromCreationTime:
		return "x-amz-meta-creation-time"
	}
	return "ingest"
}

func (r *Rule) appendTimeline(text []byte, s *Subject, now time.Time) []byte {
	origin, counted := r.origin(s)
	text = fmt.Appendf(text, "Age counts from %s", counted.event())
	if counted != r.reference {
		text = fmt.Appendf(text, ", in place of %s, which is missing or unusable", r.reference.event())
	}
	text = append(text, '\n')
	step := func(from time.Duration, what string, due bool) {
		text = fmt.Appendf(text, "  %6s  ", formatAge(from))
		if !origin.IsZero() {
			text = fmt.Appendf(text, "%s  ", origin.Add(from).UTC().Format(time.RFC3339))
		}
		if due {
			what += "  <- now"
		}
		text = fmt.Appendf(text, "%s\n", what)
	}
	due, current := r.At(s, now), 0
	for i, p := range r.periods {
		if !origin.IsZero() && now.Sub(origin) >= p.from {
			current = i
		}
	}
	for i, p := range r.periods {
		what := p.String()
		if i == len(r.periods)-1 && r.deleteAge == 0 {
			what += ", for ever"
		}
		step(p.from, what, i == current && !due.Delete)
	}
	if r.deleteAge > 0 {
		step(r.deleteAge, "deleted, unless a lock or the bucket's lifecycle keeps it", due.Delete)
	}
	return text
}

func (f *filter) whyNot(s *Subject) string {
	switch f.test(s) {
	case missNoncurrent:
		return "the version is current"
	case missTenant:
		return fmt.Sprintf("the tenant is %q, not %s", s.Tenant, alternatives(f.tenants))
	case missBucket:
		return fmt.Sprintf("the bucket is %q, not %s", s.Bucket, alternatives(f.buckets))
	case missPrefix:
		return "the key does not start with " + alternatives(f.prefixes)
	case missSuffix:
		return "the key does not end with " + alternatives(f.suffixes)
	case missSize:
		return f.whyNotSize(s.Size)
	case missTag:
		return whyNotPair("tag", f.tags, s.Tags, false)
	}
	return whyNotPair("metadata", f.metadata, s.Metadata, true)
}

func (f *filter) whyNotSize(size int64) string {
	switch {
	case size < 0:
		return "the size is not known"
	case size > f.mostBytes:
		return fmt.Sprintf("the size is %d bytes, above %d", size, f.mostBytes)
	}
	return fmt.Sprintf("the size is %d bytes, below %d", size, f.leastBytes)
}

func whyNotPair(kind string, conditions []pairCondition, pairs meta.Pairs, foldCase bool) string {
	c := firstUnmet(conditions, pairs, foldCase)
	got, found := lookup(pairs, c.name, foldCase)
	switch {
	case !found:
		return fmt.Sprintf("%s %q is missing", kind, c.name)
	case c.absent:
		return fmt.Sprintf("%s %q is present", kind, c.name)
	}
	return fmt.Sprintf("%s %q is %q, not %s", kind, c.name, got, alternatives(c.values))
}

func alternatives(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = fmt.Sprintf("%q", text)
	}
	return strings.Join(quoted, " or ")
}
