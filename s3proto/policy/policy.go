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

func (r *Request) fact(key Key, tag string) (string, bool) {
	if key == Username {
		return r.User, r.User != ""
	}
	return r.Facts.Fact(key, tag)
}

// Policy is a compiled policy. It is safe for concurrent use.
type Policy struct{ statements []statement }

type statement struct {
	effect                               Decision
	principals                           []principal
	actions, resources                   []pattern
	notPrincipal, notAction, notResource bool
	conditions                           []condition
}

// Evaluate returns the policy's decision. A nil Policy says Neither.
func (p *Policy) Evaluate(r *Request) Decision {
	if p == nil {
		return Neither
	}
	decision, action := Neither, strings.ToLower(r.Action)
	for i := range p.statements {
		if s := &p.statements[i]; s.effect > decision && s.applies(r, action) {
			decision = s.effect
		}
	}
	return decision
}

func (s *statement) applies(r *Request, action string) bool {
	named := slices.ContainsFunc(s.principals, func(p principal) bool { return p.includes(&r.Identity) })
	if named == s.notPrincipal || matchAny(s.actions, action, r) == s.notAction || matchAny(s.resources, r.Resource, r) == s.notResource {
		return false
	}
	for i := range s.conditions {
		if !s.conditions[i].holds(r) {
			return false
		}
	}
	return true
}
