package s3proto

import (
	"encoding/json"
	"math"
	"strings"
	"time"
)

// formPolicy is what the signer of a form allows.
type formPolicy struct {
	expires            time.Time
	conditions         []formCondition
	minBytes, maxBytes int64
}

type formCondition struct {
	field, value string
	prefix       bool
}

var errFormCondition = ErrInvalidPolicyDocument.WithMessage(
	`A condition is {"field": "value"}, ["eq" or "starts-with", "$field", "value"] or ["content-length-range", min, max].`)

func parseFormPolicy(document []byte) (*formPolicy, error) {
	// Amazon adds two escapes to JSON's.
	text := strings.NewReplacer(`\\`, `\\`, `\$`, `$`, `\v`, `\u000b`).Replace(strings.TrimPrefix(string(document), "\ufeff"))
	var top map[string]json.RawMessage // A struct would match names in any case.
	if json.Unmarshal([]byte(text), &top) != nil {
		return nil, ErrInvalidPolicyDocument.WithMessage("The policy is not a JSON object in UTF-8.")
	}
	p := &formPolicy{maxBytes: math.MaxInt64}
	if json.Unmarshal(top["expiration"], &p.expires) != nil || p.expires.IsZero() {
		return nil, ErrInvalidPolicyDocument.WithMessage("The policy needs an expiration such as 2030-01-02T15:04:05Z.")
	}
	var conditions []json.RawMessage
	if json.Unmarshal(top["conditions"], &conditions) != nil || conditions == nil || len(top) != 2 {
		return nil, ErrInvalidPolicyDocument.WithMessage("The policy needs a list named conditions, and nothing else beside its expiration.")
	}
	for _, condition := range conditions {
		if !p.add(condition) {
			return nil, errFormCondition
		}
	}
	return p, nil
}

// add reports whether the condition is well-formed.
func (p *formPolicy) add(condition json.RawMessage) bool {
	var exact map[string]json.RawMessage
	if json.Unmarshal(condition, &exact) == nil {
		for name, raw := range exact {
			value, ok := jsonScalar(raw)
			if !ok {
				return false
			}
			p.conditions = append(p.conditions, formCondition{field: strings.ToLower(name), value: value})
		}
		return len(exact) > 0
	}
	var list []json.RawMessage
	var terms [3]string
	if json.Unmarshal(condition, &list) != nil || len(list) != len(terms) {
		return false
	}
	for i, raw := range list {
		var ok bool
		if terms[i], ok = jsonScalar(raw); !ok {
			return false
		}
	}
	switch operator := strings.ToLower(terms[0]); operator {
	case "eq", "starts-with":
		name, ok := strings.CutPrefix(terms[1], "$")
		p.conditions = append(p.conditions, formCondition{strings.ToLower(name), terms[2], operator != "eq"})
		return ok
	case "content-length-range":
		least, leastOK := ParseUint([]byte(terms[1]))
		most, mostOK := ParseUint([]byte(terms[2]))
		p.minBytes, p.maxBytes = max(p.minBytes, least), min(p.maxBytes, most)
		return leastOK && mostOK && least <= most
	}
	return false
}

// jsonScalar returns the text of a string or a number.
func jsonScalar(raw json.RawMessage) (text string, ok bool) {
	if raw[0] == '"' {
		err := json.Unmarshal(raw, &text)
		return text, err == nil
	}
	return string(raw), raw[0] == '-' || '0' <= raw[0] && raw[0] <= '9'
}

// check demands that every condition holds, and that every field has a condition.
func (p *formPolicy) check(fields map[string]string, now time.Time) error {
	if now.After(p.expires) {
		return ErrAccessDenied.WithMessage("The form's policy has expired.")
	}
	covered := map[string]bool{}
	for _, c := range p.conditions {
		if !c.holds(fields[c.field]) {
			return ErrAccessDenied.WithMessagef("The form does not meet its policy's condition on %q.", c.field)
		}
		covered[c.field] = true
	}
	for name := range fields {
		if !covered[name] && needsCondition(name) {
			return ErrAccessDenied.WithMessagef("The form's policy has no condition on %q.", name)
		}
	}
	return nil
}

func (c formCondition) holds(value string) bool {
	if !c.prefix {
		return value == c.value
	}
	if c.field == "content-type" { // Browsers obey the last type of a list.
		for item := range strings.SplitSeq(value, ",") {
			if !strings.HasPrefix(strings.TrimSpace(item), c.value) {
				return false
			}
		}
	}
	return strings.HasPrefix(value, c.value)
}

// needsCondition exempts checksums too: the signer cannot know them, and they grant nothing.
func needsCondition(field string) bool {
	switch field {
	case "policy", "awsaccesskeyid", "signature", "x-amz-signature":
		return false
	}
	return !strings.HasPrefix(field, ignoredPrefix) && !strings.HasPrefix(field, "x-amz-checksum-")
}
