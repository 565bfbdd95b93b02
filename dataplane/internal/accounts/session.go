package accounts

import (
	"bytes"
	"encoding/base64"
	"errors"
	"time"

	"github.com/penstock/penstock/s3proto/policy"
)

// The limits of a session. Its policy travels in the token, with every request.
const (
	MinLifetime           = 15 * time.Minute
	MaxLifetime           = 12 * time.Hour
	MaxSessionPolicyBytes = 2048

	maxTokenBytes = 8 << 10
	tokenPurpose  = "session token"
)

// Session is a set of temporary credentials.
type Session struct {
	AccessKey, SecretKey, Token string
	Expires                     time.Time
}

// tokenRecord is what a token seals. Nothing of a session is stored.
type tokenRecord struct {
	AccessKey   string `json:"a"`
	SecretKey   string `json:"s"`
	ExpiresUnix int64  `json:"e"`
	// Parent and Issue name the key that asked for the session.
	Parent string `json:"k"`
	Issue  []byte `json:"i"`
	Policy []byte `json:"p,omitempty"`
	Role   *Role  `json:"r,omitempty"`
}

// AssumeRole returns credentials with the permissions of the role's group, or
// without a role the caller's own, narrowed by sessionPolicy unless that is empty.
// They end no later than the caller's key. It refuses a session with ErrTemporary,
// a role with ErrNotTrusted, and a bad lifetime or policy with ErrInvalid, which
// wraps the error of policy.Parse.
func (r *Registry) AssumeRole(caller *Caller, role *Role, sessionPolicy []byte, lifetime time.Duration) (s Session, err error) {
	switch {
	case caller.Temporary:
		return s, ErrTemporary
	case lifetime < MinLifetime || lifetime > MaxLifetime:
		return s, refuse(ErrInvalid, "a session lasts from %.0f to %.0f seconds", MinLifetime.Seconds(), MaxLifetime.Seconds())
	case len(sessionPolicy) > MaxSessionPolicyBytes:
		return s, refuse(ErrInvalid, "a session policy has at most %d bytes", MaxSessionPolicyBytes)
	case len(sessionPolicy) > 0:
		p, err := policy.Parse(sessionPolicy, policy.Session)
		if err == nil {
			err = p.Check("")
		}
		if err != nil {
			return s, refusal{ErrInvalid, err}
		}
	}
	if role != nil {
		v, err := r.current(r.cfg.Now())
		if err == nil {
			_, role.Birth, err = r.assume(v, caller, role)
		}
		if err != nil {
			return s, err
		}
	}
	if s.Expires = r.cfg.Now().Add(lifetime); !caller.expires.IsZero() && caller.expires.Before(s.Expires) {
		s.Expires = caller.expires
	}
	s.Expires = s.Expires.Truncate(time.Second).UTC()
	if s.AccessKey, s.SecretKey, err = r.newPair("PST"); err != nil {
		return Session{}, err
	}
	record, err := encode(tokenRecord{s.AccessKey, s.SecretKey, s.Expires.Unix(), caller.accessKey, caller.issue[:], sessionPolicy, role})
	if err != nil {
		return Session{}, err
	}
	sealed, err := r.cfg.Keys.Seal(tokenPurpose, record)
	s.Token = base64.RawURLEncoding.EncodeToString(sealed)
	return s, err
}

func (r *Registry) lookupSession(v *view, accessKey, token []byte, now time.Time) (c *Caller, err error) {
	if c = v.sessions.find(token); c == nil {
		if c, err = r.loadSession(v, token, now); err != nil {
			return nil, err
		}
		v.sessions.keep(string(token), c)
	}
	switch {
	case c.accessKey != string(accessKey):
		return nil, ErrInvalidToken
	case !now.Before(c.expires):
		return nil, ErrExpiredToken
	}
	return c, nil
}

func (r *Registry) loadSession(v *view, token []byte, now time.Time) (*Caller, error) {
	t, ok := r.unsealToken(token)
	if !ok {
		return nil, ErrInvalidToken
	}
	expires := time.Unix(t.ExpiresUnix, 0)
	if !now.Before(expires) {
		return nil, ErrExpiredToken
	}
	parent, err := r.lookupKey(v, []byte(t.Parent), now)
	if errors.Is(err, ErrUnknownKey) || err == nil && !bytes.Equal(parent.issue[:], t.Issue) {
		return nil, ErrInvalidToken
	}
	if err != nil {
		return nil, err
	}
	c := *parent
	if t.Role != nil {
		var birth uint64
		c, birth, err = r.assume(v, parent, t.Role)
		switch {
		case errors.Is(err, ErrNotTrusted):
			return nil, ErrInvalidToken
		case err != nil:
			return nil, err
		case birth != t.Role.Birth:
			return nil, ErrGroupReplaced
		}
	}
	c.Temporary, c.accessKey, c.Secret = true, t.AccessKey, t.SecretKey
	if c.expires.IsZero() || expires.Before(c.expires) {
		c.expires = expires
	}
	if len(t.Policy) > 0 {
		if c.Session, err = policy.Parse(t.Policy, policy.Session); err != nil {
			return nil, ErrInvalidToken
		}
	}
	return &c, nil
}

func (r *Registry) unsealToken(token []byte) (t tokenRecord, ok bool) {
	if len(token) > maxTokenBytes {
		return t, false
	}
	sealed, err := base64.RawURLEncoding.Strict().AppendDecode(nil, token)
	if err != nil {
		return t, false
	}
	record, err := r.cfg.Keys.Unseal(tokenPurpose, sealed)
	ok = err == nil && decode(record, &t) == nil
	return t, ok
}
