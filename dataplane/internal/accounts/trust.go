package accounts

import (
	"fmt"
	"strconv"

	"github.com/penstock/penstock/s3proto/policy"
)

// Role is a group that a caller asks to assume, and how the request arrived. A
// session's token keeps it, so that the trust policy can be asked again.
type Role struct {
	AccountID string `json:"a"`
	Group     string `json:"g"`
	SourceIP  string `json:"ip"`
	Secure    bool   `json:"tls,omitempty"`
	// Birth is set by AssumeRole, to that of the group.
	Birth uint64 `json:"b,omitempty"`
}

// Fact gives a trust policy the value of a condition key.
func (role *Role) Fact(key policy.Key, _ string) (value string, present bool) {
	if key == policy.SecureTransport {
		return strconv.FormatBool(role.Secure), true
	}
	return role.SourceIP, key == policy.SourceIP
}

// Identity returns the caller as policies see it.
func (c *Caller) Identity() policy.Identity {
	return policy.Identity{AccountID: c.AccountID, User: c.User, UserID: c.UserID, Root: c.Root, Groups: c.Groups}
}

// assume returns a copy of the caller that is in the role's group alone and is
// no root, with the group's birth, or ErrNotTrusted.
func (r *Registry) assume(v *view, caller *Caller, role *Role) (c Caller, birth uint64, err error) {
	t, err := r.tenant(v, caller.Tenant)
	if err != nil {
		return c, 0, err
	}
	if role.AccountID != t.AccountID || t.Trusts[role.Group] == "" {
		return c, 0, ErrNotTrusted
	}
	trust := t.trusts.findString(role.Group)
	if trust == nil {
		if trust, err = policy.Parse([]byte(t.Trusts[role.Group]), policy.Trust); err != nil {
			return c, 0, fmt.Errorf("the stored trust policy of group %s: %w", role.Group, err)
		}
		t.trusts.keep(role.Group, trust)
	}
	if trust.Evaluate(&policy.Request{Identity: caller.Identity(), Action: policy.AssumeRole, Facts: role}) != policy.Allow {
		return c, 0, ErrNotTrusted
	}
	c = *caller
	c.Root, c.Groups = false, []string{role.Group}
	c.Policies, err = r.policiesOf(t, c.Groups)
	return c, t.GroupBirths[role.Group], err
}

// setTrust replaces a group's trust policy, or with an empty one removes it.
func (t *tenantRecord) setTrust(group string, document []byte) error {
	text, err := compactPolicy(document, policy.Trust)
	if text == "" {
		delete(t.Trusts, group)
		return err
	}
	trust, err := policy.Parse([]byte(text), policy.Trust)
	if err != nil {
		return err
	}
	if other := trust.ForeignAccount(t.AccountID); other != "" {
		return refuse(ErrInvalid, "the trust policy names the account %s, but only users of the group's own, %s, can assume it", other, t.AccountID)
	}
	t.Trusts[group] = text
	return nil
}
