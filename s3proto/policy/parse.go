package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Parse compiles a policy. It keeps no reference to the document.
func Parse(document []byte, kind Kind) (*Policy, error) {
	if len(document) > kind.MaxBytes() {
		return nil, fmt.Errorf("%w: the limit is %d bytes", errTooLarge, kind.MaxBytes())
	}
	value, err := decode(document)
	if err != nil {
		return nil, err
	}
	top, ok := value.(map[string]any)
	if !ok {
		return nil, invalid("it must be a JSON object")
	}
	if err := only(top, "Version", "Id", "Statement"); err != nil {
		return nil, err
	}
	if version, ok := top["Version"]; ok && version != "2012-10-17" && version != "2008-10-17" {
		return nil, invalid("Version must be 2012-10-17 or 2008-10-17")
	}
	statements, err := each("Statement", top["Statement"], kind.parseStatement)
	if err != nil {
		return nil, err
	}
	for i := range statements {
		statements[i].number = i + 1
	}
	return &Policy{slices.DeleteFunc(statements, func(s statement) bool { return s.effect == Neither })}, nil
}

func only(members map[string]any, known ...string) error {
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !slices.Contains(known, name) {
			return invalid("the element %q is not supported here", name)
		}
	}
	return nil
}

// parseStatement gives the effect Neither to a statement that is about other services alone.
func (k Kind) parseStatement(members map[string]any) (s statement, err error) {
	known := []string{"Sid", "Effect", "Action", "NotAction", "Condition"}
	namesPrincipals := k == Bucket || k == Trust
	if namesPrincipals {
		known = append(known, "Principal", "NotPrincipal")
	}
	if k != Trust {
		known = append(known, "Resource", "NotResource")
	}
	if err := only(members, known...); err != nil {
		return s, err
	}
	switch members["Effect"] {
	case "Allow":
		s.effect = Allow
	case "Deny":
		s.effect = Deny
	default:
		return s, invalid("Effect must be Allow or Deny")
	}
	if k == Session && !dropOtherServices(members) {
		return statement{}, nil
	}
	if !namesPrincipals {
		s.principals = []principal{{kind: everyone}}
	} else if s.principals, s.notPrincipal, err = parsePrincipals(members); err != nil {
		return s, err
	}
	if block, ok := members["Condition"]; ok {
		if s.conditions, err = parseConditions(block); err != nil {
			return s, err
		}
	}
	if k == Trust {
		err = s.finishTrust(members)
		return s, err
	}
	if s.actions, s.notAction, err = parsePatterns(members, "Action", parseAction); err != nil {
		return s, err
	}
	s.resources, s.notResource, err = parsePatterns(members, "Resource", parseResource)
	s.actionNames, s.resourceNames = quotedItems(members, "Action"), quotedItems(members, "Resource")
	return s, err
}

// either returns the element of the name, or the one that negates it.
func either(members map[string]any, name string) (value any, negated bool, err error) {
	value, plain := members[name]
	opposite, negated := members["Not"+name]
	if plain == negated {
		return nil, false, invalid("a statement needs either %s or Not%[1]s", name)
	}
	if negated {
		value = opposite
	}
	return value, negated, nil
}

func quotedItems(members map[string]any, name string) (quoted []string) {
	value, _, _ := either(members, name)
	for _, item := range asList(value) {
		quoted = append(quoted, fmt.Sprintf("%q", item))
	}
	return quoted
}

func parsePatterns(members map[string]any, name string, compile func(string) (pattern, error)) ([]pattern, bool, error) {
	value, negated, err := either(members, name)
	if err != nil {
		return nil, false, err
	}
	patterns, err := each(name, value, compile)
	return patterns, negated, err
}

func parseResource(text string) (pattern, error) {
	path, ok := strings.CutPrefix(text, "arn:aws:s3:::")
	if !ok {
		path, ok = strings.CutPrefix(text, "urn:sgws:s3:::")
	}
	if text != "*" && (!ok || path == "") {
		return nil, invalid("the resource %q is not of the form arn:aws:s3:::bucket/key", text)
	}
	return parsePattern(path, true)
}
