package policy

import "strings"

// AssumeRole is the action that a Trust policy is asked about.
const AssumeRole = "sts:AssumeRole"

// finishTrust gives a statement of a trust policy its actions and its resource.
func (s *statement) finishTrust(members map[string]any) (err error) {
	for _, c := range s.conditions {
		if c.key != SourceIP && c.key != Username && c.key != SecureTransport {
			return invalid("the condition keys of a trust policy are aws:SourceIp, aws:username and aws:SecureTransport")
		}
	}
	s.notResource = true // It excludes none: the resource is the group that has the policy.
	s.actions, s.notAction, err = parsePatterns(members, "Action", parseTrustAction)
	return err
}

func parseTrustAction(text string) (pattern, error) {
	if !strings.Contains(text, "$") {
		if p, _ := parsePattern(strings.ToLower(text), true); p.matches(strings.ToLower(AssumeRole)) {
			return p, nil
		}
	}
	return nil, invalid("the action of a trust policy is %s, not %q", AssumeRole, text)
}

// ForeignAccount returns an account other than own that a principal names, or "".
func (p *Policy) ForeignAccount(own string) string {
	for i := range p.statements {
		for _, who := range p.statements[i].principals {
			if who.kind != everyone && who.accountID != own {
				return who.accountID
			}
		}
	}
	return ""
}

// ParseGroupARN splits the ARN of a group, in any spelling that a principal may have.
func ParseGroupARN(arn string) (accountID, group string, ok bool) {
	p, err := parsePrincipal(arn)
	return p.accountID, p.name, err == nil && p.kind == groupByName
}
