package policy

import (
	"fmt"
	"slices"
	"strings"
)

// Check finds what a policy says in vain, such as a Deny whose resource is
// misspelt. bucket is the name of a bucket policy's bucket, and otherwise empty.
//
// Whatever is meant to keep someone out must be able to: each action, resource
// and condition of a Deny, and each resource or value that an Allow excepts. An Allow
// that is in vain harms nobody, so it need only have one resource within reach.
//
// It is apart from Parse, because a policy that is already stored must still load.
func (p *Policy) Check(bucket string) error {
	for i := range p.statements {
		s := &p.statements[i]
		if fault := s.fault(bucket); fault != "" {
			return invalid("in statement %d, %s", s.number, fault)
		}
	}
	return nil
}

func (s *statement) fault(bucket string) string {
	if s.notPrincipal && s.namesEveryone() {
		return "NotPrincipal excepts everyone"
	}
	for _, c := range s.conditions {
		if keepsOut := (s.effect == Deny) != c.negated; keepsOut && c.misfit != "" {
			return c.misfit
		}
	}
	if s.actionNames == nil { // A trust policy has one action, and no resource.
		return ""
	}
	levels, fault := s.levels(bucket)
	if fault != "" || s.effect == Allow {
		return fault
	}
	if s.notAction {
		return s.actionFault("what NotAction leaves", s.actions, levels)
	}
	for i := range s.actions {
		if fault := s.actionFault("the action "+s.actionNames[i], s.actions[i:i+1], levels); fault != "" {
			return fault
		}
	}
	return ""
}

// actionFault says why a Deny can never apply to the actions that the patterns select.
func (s *statement) actionFault(name string, patterns []pattern, levels level) string {
	var keys keySet
	for _, known := range permissions {
		named := slices.ContainsFunc(patterns, func(p pattern) bool { return p.matches(known.lowerName) })
		if named != s.notAction && known.level&levels != 0 {
			keys |= known.keys
		}
	}
	if keys == 0 {
		return name + " applies to none of the resources: " + resourceAdvice
	}
	for _, c := range s.conditions {
		if keys&(1<<c.key) == 0 && !c.holdsWhenAbsent() {
			return "no request for " + name + " has the condition key " + keyNames[c.key]
		}
	}
	return ""
}

// fixedValues has all the values of the keys that have only a few.
var fixedValues = map[Key][]string{
	LockMode: {"GOVERNANCE", "COMPLIANCE"}, CustomerAlgorithm: {"AES256"},
	SecureTransport: {"true", "false"}, MetadataDirective: {"COPY", "REPLACE"},
}

// findMisfit describes the first of a condition's values that is not of the form that its key has.
func (c *condition) findMisfit(operator string, values []any) string {
	for i, value := range values {
		text, _ := value.(string)
		passes := func(fixed string) bool { return c.tests[i](evaluation{budget: new(Budget)}, fixed) }
		var advice string
		switch fixed := fixedValues[c.key]; {
		case c.null || strings.Contains(text, "${"):
		case fixed != nil && !slices.ContainsFunc(fixed, passes):
			advice = "it is " + strings.Join(fixed, " or ")
		case c.key == CopySource && (strings.HasPrefix(text, "/") || strings.HasPrefix(text, "arn:")):
			advice = "write it as bucket/key"
		case c.key != SourceIP || !strings.Contains(text, "/"):
		case !strings.HasSuffix(operator, "IpAddress"):
			advice = "a range needs IpAddress or NotIpAddress"
		case strings.HasPrefix(strings.ToLower(text), "::ffff:"):
			advice = "write the range as IPv4"
		}
		if advice != "" {
			return fmt.Sprintf("%s never matches %q: %s", keyNames[c.key], text, advice)
		}
	}
	return ""
}

const resourceAdvice = "an action on objects needs arn:aws:s3:::BUCKET/KEY, one on a bucket arn:aws:s3:::BUCKET, " +
	"and one on the account a group policy"

// levels returns what the statement's resources can be.
func (s *statement) levels(bucket string) (levels level, fault string) {
	all := onBucket | onObject
	if bucket == "" {
		all |= onAccount | onNewBucket
	}
	keepsOut := (s.effect == Deny) != s.notResource
	for i, p := range s.resources {
		reached := p.reach(bucket) & all
		levels |= reached
		switch {
		case s.notResource && len(p) == 1 && p[0].kind == anyRun:
			return 0, "NotResource excepts everything"
		case reached == 0 && (keepsOut || !s.notResource && levels == 0 && i == len(s.resources)-1):
			return 0, "the resource " + s.resourceNames[i] + " " + outOfReach(bucket)
		}
	}
	if s.notResource {
		return all, ""
	}
	return levels, ""
}

func outOfReach(bucket string) string {
	if bucket == "" {
		return "can name no bucket or object: a bucket's name has only lower-case letters, digits, hyphens and periods"
	}
	return "names neither the bucket " + bucket + " nor an object in it"
}

// reach returns what a resource can match, in a bucket or with "" in any. It errs towards more.
func (p pattern) reach(bucket string) (levels level) {
	var loose pattern
	for _, t := range p {
		if t.kind == variable {
			t = token{kind: anyRun}
		}
		loose = loose.with(t)
	}
	if loose.matches("") {
		levels |= onAccount
	}
	illegal := func(t token) bool { return strings.Trim(t.text, bucketBytes) != "" }
	if bucket == "" && !slices.ContainsFunc(loose, illegal) || bucket != "" && loose.matches(bucket) {
		levels |= onBucket | onNewBucket
	}
	if loose.reachesKeys(bucket) {
		levels |= onObject
	}
	return levels
}

const bucketBytes = "abcdefghijklmnopqrstuvwxyz0123456789-."

// reachesKeys reports whether the pattern can match the bucket's name, a slash, and more.
func (p pattern) reachesKeys(bucket string) bool {
	// What precedes the first run decides. A zero stands for any character.
	var head []byte
	run := slices.IndexFunc(p, func(t token) bool { return t.kind == anyRun })
	for i := 0; i < len(p) && i != run; i++ {
		if head = append(head, p[i].text...); p[i].kind == anyCharacter {
			head = append(head, 0)
		}
	}
	for i, c := range head {
		switch {
		case bucket == "" && i > 0 && (c == '/' || c == 0), bucket != "" && i == len(bucket) && (c == '/' || c == 0):
			return run >= 0 || i+1 < len(head)
		case bucket == "" && c != 0 && strings.IndexByte(bucketBytes, c) < 0:
			return false
		case bucket != "" && (i == len(bucket) || c != 0 && c != bucket[i]):
			return false
		}
	}
	return run >= 0
}

// Public reports whether a bucket policy allows something to callers whom it
// does not name, other than from a narrow range of addresses. A nil Policy does not.
func (p *Policy) Public() bool {
	return p != nil && slices.ContainsFunc(p.statements, func(s statement) bool {
		confined := slices.ContainsFunc(s.conditions, func(c condition) bool { return c.confines })
		return s.effect == Allow && s.namesEveryone() != s.notPrincipal && !confined
	})
}

func (s *statement) namesEveryone() bool {
	return slices.ContainsFunc(s.principals, func(p principal) bool { return p.kind == everyone })
}
