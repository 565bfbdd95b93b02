// Package policy compiles and evaluates access policies in StorageGRID's subset
// of Amazon's policy language. What it does not know it refuses, since a
// misspelt Deny that was ignored would grant access.
package policy

import (
	"errors"
	"slices"
	"strings"
)

// Kind is what a policy is attached to.
type Kind uint8

// The kinds of policy. Only Bucket and Trust name principals.
const (
	Bucket Kind = iota
	Group
	Session
	// Trust says who may assume a group. Its one action is AssumeRole.
	Trust
)

// MaxBytes returns the size of the largest document of the kind.
func (k Kind) MaxBytes() int {
	if k == Bucket {
		return 20_480
	}
	return 5_120
}

// Every error of Parse wraps one of these.
var (
	errTooLarge = errors.New("the policy is too long")
	ErrSyntax   = errors.New("the policy is not valid JSON")
	errInvalid  = errors.New("the policy is not valid")
)

// Decision is what a policy says about a request. Of several, the greatest holds.
type Decision uint8

// The decisions.
const (
	Neither Decision = iota
	Allow
	Deny
)

// Identity is who makes a request. The zero value is an anonymous caller.
type Identity struct {
	AccountID, User, UserID string
	Root                    bool
	Groups                  []string
}

// Request is what a policy is asked about. Evaluate keeps none of it.
type Request struct {
	Identity
	// Action is a permission, such as s3:GetObject.
	Action string
	// Resource is "bucket" or "bucket/key", or empty for the service.
	Resource string
	// Facts is asked only for the keys that a statement needs.
	Facts Facts
}

// Facts gives the values of condition keys, other than Username.
type Facts interface {
	// Fact reports whether the request has the key. Tag is the name that
	// follows ExistingObjectTag or RequestObjectTag.
	Fact(key Key, tag string) (value string, present bool)
}

// evaluation is a request that is being judged.
type evaluation struct {
	Request
	budget *Budget
}

func (e *evaluation) fact(key Key, tag string) (string, bool) {
	if key == Username {
		return e.User, e.User != ""
	}
	return e.Facts.Fact(key, tag)
}

// Policy is a compiled policy. It is safe for concurrent use.
type Policy struct{ statements []statement }

type statement struct {
	effect                               Decision
	principals                           []principal
	actions, resources                   []pattern
	notPrincipal, notAction, notResource bool
	conditions                           []condition
	// number, from 1, and the names as they were written are for messages.
	number                     int
	actionNames, resourceNames []string
}

// Evaluate is EvaluateWithin a Budget of its own.
func (p *Policy) Evaluate(r *Request) Decision { return p.EvaluateWithin(r, new(Budget)) }

// EvaluateWithin returns the policy's decision, or Deny if the budget does not
// suffice to reach one. A nil Policy says Neither.
func (p *Policy) EvaluateWithin(r *Request, budget *Budget) Decision {
	if p == nil {
		return Neither
	}
	e, decision, action := evaluation{*r, budget}, Neither, strings.ToLower(r.Action)
	for i := range p.statements {
		if s := &p.statements[i]; s.effect > decision && e.applies(s, action) {
			decision = s.effect
		}
	}
	if budget.Exhausted() {
		return Deny
	}
	return decision
}

func (e *evaluation) applies(s *statement, action string) bool {
	if !e.budget.spend(len(s.principals)) {
		return false
	}
	named := slices.ContainsFunc(s.principals, func(p principal) bool { return p.includes(&e.Identity) })
	if named == s.notPrincipal || e.matchAny(s.actions, action) == s.notAction || e.matchAny(s.resources, e.Resource) == s.notResource {
		return false
	}
	for i := range s.conditions {
		if !e.holds(&s.conditions[i]) {
			return false
		}
	}
	return true
}
