package s3proto

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"encoding/hex"
	"maps"
)

// Credential returns who the form claims to come from. A form without a policy or a signature
// is Anonymous.
func (f *Form) Credential() (*Credential, error) {
	c := new(Credential)
	if token := f.fields["x-amz-security-token"]; token != "" {
		c.SessionToken = []byte(token)
	}
	// A page may keep the key's field of one version beside the signature of the other.
	v4, v2 := f.fields["x-amz-signature"] != "", f.fields["signature"] != ""
	if !v4 && !v2 {
		v4, v2 = f.fields["x-amz-credential"] != "", f.fields["awsaccesskeyid"] != ""
	}
	switch {
	case v4 && v2:
		return nil, ErrInvalidArgument.WithMessage("Only one way of authentication is allowed in a form.")
	case v4:
		return c, f.parseV4(c)
	case v2:
		c.Version, c.AccessKey, c.sent = SignatureV2, []byte(f.fields["awsaccesskeyid"]), []byte(f.fields["signature"])
		return c, f.require("policy", "awsaccesskeyid", "signature")
	case f.fields["policy"] != "":
		return nil, ErrAccessDenied.WithMessage("The form has a policy but no signature.")
	}
	return c, nil
}

func (f *Form) parseV4(c *Credential) error {
	if err := f.require("policy", "x-amz-algorithm", "x-amz-credential", "x-amz-date", "x-amz-signature"); err != nil {
		return err
	}
	c.Version, c.timestamp, c.sent = SignatureV4, []byte(f.fields["x-amz-date"]), []byte(f.fields["x-amz-signature"])
	var ok bool
	if c.SignedAt, ok = parseTimestamp(c.timestamp); !ok {
		return ErrInvalidArgument.WithMessage("x-amz-date must have the form 20060102T150405Z.")
	}
	if f.fields["x-amz-algorithm"] != algorithmV4 {
		return ErrInvalidArgument.WithMessage("x-amz-algorithm must be " + algorithmV4 + ".")
	}
	if c.parseScope([]byte(f.fields["x-amz-credential"])) != nil || string(c.Service) != "s3" {
		return ErrInvalidArgument.WithMessage("x-amz-credential must have the form key/date/region/s3/aws4_request, with the date of x-amz-date.")
	}
	return nil
}

func (f *Form) require(names ...string) error {
	for _, name := range names {
		if f.fields[name] == "" {
			return ErrInvalidArgument.WithMessagef("A signed form needs a field named %s, before the file.", name)
		}
	}
	return nil
}

// Verify checks that the secret signed the form's policy, and that the form meets it. The
// policy's bounds on the file's size hold as the file is read. An anonymous form fails.
func (f *Form) Verify(secret string) error {
	c, err := f.Credential()
	if err != nil {
		return err
	}
	encoded := f.fields["policy"]
	if c.Version == Anonymous || !hmac.Equal(signPolicy(c, secret, []byte(encoded)), c.sent) {
		return f.req.mismatch(c, []byte(encoded))
	}
	document, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return ErrInvalidPolicyDocument.WithMessage("The policy is not in base64.")
	}
	policy, err := parseFormPolicy(document)
	if err != nil {
		return err
	}
	f.minBytes, f.maxBytes = policy.minBytes, policy.maxBytes
	fields := maps.Clone(f.fields)
	fields["bucket"] = string(f.req.Bucket) // The file goes there, whatever a field says.
	return policy.check(fields, f.req.conn.now())
}

func signPolicy(c *Credential, secret string, policy []byte) []byte {
	if c.Version == SignatureV2 {
		mac := hmac.New(sha1.New, []byte(secret))
		mac.Write(policy)
		return base64.StdEncoding.AppendEncode(nil, mac.Sum(nil))
	}
	var key signingKey
	s := newSigner()
	key.derive(&s, secret, c.scope)
	return hex.AppendEncode(nil, s.hmac(key.key[:], policy))
}
