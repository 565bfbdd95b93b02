package rules

import (
	"time"

	"github.com/penstock/penstock/erasure"
)

// Due is what a rule asks for an object at some moment.
type Due struct {
	// Placement is set even with Delete: it is then the last one, which holds
	// while a lock or the bucket's lifecycle keeps the object.
	Placement Placement
	Delete    bool
	// Next is when age alone changes the answer, or zero for never.
	Next time.Time
}

// At returns what is due at now. A subject that lacks the time that the rule
// counts from stays in the first period, and one of unknown size, which may
// belong to another rule, is never deleted. At does not allocate.
func (r *Rule) At(s *Subject, now time.Time) Due {
	due := Due{Placement: r.periods[0].Placement}
	origin, _ := r.origin(s)
	if origin.IsZero() {
		return due
	}
	age := now.Sub(origin)
	for _, p := range r.periods[1:] {
		if age < p.from {
			due.Next = origin.Add(p.from)
			return due
		}
		due.Placement = p.Placement
	}
	if r.deleteAge > 0 && s.Size >= 0 {
		if due.Delete = age >= r.deleteAge; !due.Delete {
			due.Next = origin.Add(r.deleteAge)
		}
	}
	return due
}

// origin returns the moment from which the subject's age counts, and which
// it is: ingest stands in for a last access or creation time that is missing.
func (r *Rule) origin(s *Subject) (time.Time, reference) {
	switch r.reference {
	case fromNoncurrent:
		return s.NoncurrentSince, fromNoncurrent
	case fromLastAccess:
		if s.LastAccess.After(s.Ingested) {
			return s.LastAccess, fromLastAccess
		}
	case fromCreationTime:
		text, _ := lookup(s.Metadata, string(fromCreationTime), true)
		if created, ok := parseUnixSeconds(text); ok {
			return created, fromCreationTime
		}
	}
	return s.Ingested, fromIngest
}

func parseUnixSeconds(text []byte) (time.Time, bool) {
	const maxDigits = 11 // More would be milliseconds.
	if len(text) == 0 || len(text) > maxDigits {
		return time.Time{}, false
	}
	var seconds int64
	for _, c := range text {
		if c < '0' || c > '9' {
			return time.Time{}, false
		}
		seconds = seconds*10 + int64(c-'0')
	}
	return time.Unix(seconds, 0), true
}

// Class is the storage class of an upload.
type Class int

// The storage classes. An upload to a bucket with object lock is Standard,
// whatever it asks for.
const (
	Standard Class = iota
	ReducedRedundancy
)

// Ingest is what to write for an upload.
type Ingest struct {
	First Layout
	// Interim tells that First is interim copies, which the rule's placement
	// is to replace in the background.
	Interim bool
	// Fallback is the interim copies to write if First cannot be written.
	// Without HasFallback, the upload then fails.
	Fallback    Layout
	HasFallback bool
}

// Ingest returns what to write on a node with the given scheme. It does not allocate.
func (r *Rule) Ingest(class Class, node erasure.Scheme) Ingest {
	interim := Layout{Scheme: copiesScheme(max(2, node.Parity+1))}
	if class == ReducedRedundancy {
		interim.Scheme = copiesScheme(1)
	}
	first := r.periods[0].Layout
	switch {
	case r.builtin, r.ingest == strict:
		return Ingest{First: first}
	case r.ingest == dualCommit:
		return Ingest{First: interim, Interim: true}
	}
	return Ingest{First: first, Fallback: interim, HasFallback: true}
}
