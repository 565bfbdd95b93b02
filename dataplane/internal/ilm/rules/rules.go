// Package rules reads the ILM policy file and says where it puts an object.
//
// A file holds pools of drives and policies. A policy is an ordered list of
// rules, of which the first that matches an object governs it, and a rule is
// a list of periods of the object's age. docs/ilm.md describes the format.
//
// The package does no I/O and reads no clock. Nothing changes a File once it
// is parsed: goroutines share it, and must not write to what it points to.
package rules

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// BucketTag is the bucket tag whose value chooses a policy.
const BucketTag = "NTAP-SG-ILM-BUCKET-TAG"

// ChosenBy returns the value of BucketTag among a bucket's tags, or "".
func ChosenBy(tags meta.Pairs) string {
	value, _ := lookup(tags, BucketTag, false)
	return string(value)
}

const (
	defaultPolicyName = "default"
	builtinName       = "built-in"
)

// File is a parsed policy file.
type File struct {
	pools    []*Pool
	policies []*Policy // The default policy comes first.
	builtin  *Policy
}

// Builtin returns what holds without a file: every object is written directly
// with the node's scheme and kept for ever.
func Builtin() *File {
	return &File{
		policies: []*Policy{{Name: defaultPolicyName, rules: []*Rule{builtinRule()}}},
		builtin:  &Policy{Name: builtinName, rules: []*Rule{builtinRule()}},
	}
}

func builtinRule() *Rule {
	return &Rule{Name: builtinName, builtin: true, periods: []period{{Placement: Placement{OnDrives: true}}}}
}

// Policy returns the policy of a bucket whose BucketTag has the given value,
// which is "" for a bucket without the tag. A value that names no policy gets
// the built-in one: the default policy might delete what its owner meant to keep.
func (f *File) Policy(bucketTag string) *Policy {
	if bucketTag == "" || strings.EqualFold(bucketTag, defaultPolicyName) {
		return f.policies[0]
	}
	for _, p := range f.policies[1:] {
		if p.Name == bucketTag {
			return p
		}
	}
	return f.builtin
}

// HasPolicy reports whether a value of BucketTag chooses a policy of the file.
func (f *File) HasPolicy(bucketTag string) bool { return f.Policy(bucketTag) != f.builtin }

// Policies returns the default policy, then the others in the file's order.
func (f *File) Policies() []*Policy { return slices.Clone(f.policies) }

// Policy is an ordered list of rules, the last of which matches everything.
type Policy struct {
	Name  string
	rules []*Rule
}

// IsBuiltin reports whether the policy has no rule but the built-in one.
func (p *Policy) IsBuiltin() bool { return p.rules[0].builtin }

// UsesLastAccess reports whether reads must be recorded for the policy's sake.
func (p *Policy) UsesLastAccess() bool {
	return slices.ContainsFunc(p.rules, func(r *Rule) bool { return r.reference == fromLastAccess })
}

// Deletes reports whether any of the policy's rules ends in deletion.
func (p *Policy) Deletes() bool {
	return slices.ContainsFunc(p.rules, func(r *Rule) bool { return r.deleteAge > 0 })
}

// Rule says where the objects that it matches are kept, as they age.
type Rule struct {
	Name string
	Line int // Zero for the built-in rule.

	builtin   bool
	filter    filter
	ingest    behaviour
	reference reference
	periods   []period      // By age; the first starts at zero.
	deleteAge time.Duration // Zero keeps objects for ever.
}

// IsBuiltin reports whether this is the direct write that is kept for ever.
func (r *Rule) IsBuiltin() bool { return r.builtin }

type behaviour string

const (
	balanced   behaviour = "balanced"
	strict     behaviour = "strict"
	dualCommit behaviour = "dual-commit"
)

type reference string

const (
	fromIngest       reference = "ingest"
	fromLastAccess   reference = "last-access"
	fromNoncurrent   reference = "noncurrent"
	fromCreationTime reference = "creation-time"
)

// period lasts until the next one starts.
type period struct {
	Placement
	from         time.Duration
	acknowledged bool // Of less protection than the node's.
	line         int
}

// Placement is where an object is kept: on drives, in a cloud pool, or both.
type Placement struct {
	OnDrives bool
	Layout   Layout // Meaningful if OnDrives.
	Cloud    string // The name of a cloud pool, or "".
}

// String describes the placement to an operator.
func (p Placement) String() string {
	switch {
	case !p.OnDrives:
		return fmt.Sprintf("cloud pool %q", p.Cloud)
	case p.Cloud == "":
		return p.Layout.String()
	}
	return fmt.Sprintf("%v, and cloud pool %q", p.Layout, p.Cloud)
}

// Layout is how data lies on drives. Its zero value is the direct write.
type Layout struct {
	Scheme erasure.Scheme // Zero for the node's own. n copies are 1+(n-1).
	Pool   *Pool          // Nil for all drives.
}

// SchemeOn returns the layout's scheme on a node with the given one.
func (l Layout) SchemeOn(node erasure.Scheme) erasure.Scheme {
	if l.Scheme == (erasure.Scheme{}) {
		return node
	}
	return l.Scheme
}

// String describes the layout to an operator.
func (l Layout) String() string {
	how := l.Scheme.String()
	switch {
	case l.Scheme.Data == 0:
		how = "the node's scheme"
	case l.Scheme.Shards() == 1:
		how = "1 copy"
	case l.Scheme.Data == 1:
		how = fmt.Sprintf("%d copies", l.Scheme.Shards())
	}
	if l.Pool == nil {
		return how + " on any drives"
	}
	return fmt.Sprintf("%s in pool %q", how, l.Pool.Name)
}

func copiesScheme(n int) erasure.Scheme { return erasure.Scheme{Data: 1, Parity: n - 1} }
