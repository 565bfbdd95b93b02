package s3proto

import "time"

const (
	maxClockSkew      = 15 * time.Minute
	maxPresignSeconds = 7 * 24 * 60 * 60
)

// SignatureVersion says how a request is signed.
type SignatureVersion uint8

// The ways to sign a request.
const (
	Anonymous SignatureVersion = iota
	SignatureV2
	SignatureV4
)

// Credential is who a request claims to come from. It proves nothing until Request.Verify has
// succeeded. It belongs to the Conn and is valid until Conn.Finish.
type Credential struct {
	Version   SignatureVersion
	Presigned bool // signed in the query
	AccessKey []byte
	// SessionToken is x-amz-security-token, or nil.
	SessionToken []byte
	// Region and Service come from a V4 scope. Any region is accepted.
	Region, Service []byte
	// SignedAt is zero for a presigned V2 URL, which does not tell.
	SignedAt time.Time

	expires       time.Time
	timestamp     []byte
	scope         []byte
	signedHeaders []byte
	sent          []byte   // the signature as sent
	signature     [32]byte // V4: the latest in the chain from request to chunks
	parsed        bool
	verified      bool
}

// Credential parses the request's authentication. An unsigned request is Anonymous.
func (r *Request) Credential() (*Credential, error) {
	c := &r.credential
	if c.parsed {
		return c, nil
	}
	header, v4, v2 := r.Header(HeaderAuthorization), r.presignedV4(), r.presignedV2()
	var err error
	switch {
	case v4 && v2 || len(header) > 0 && (v4 || v2):
		err = ErrInvalidArgument.WithMessage("Only one way of authentication is allowed in a request.")
	case v4:
		err = c.parseV4Query(r)
	case v2:
		err = c.parseV2Query(r)
	case hasPrefix(header, algorithmV4+" "):
		err = c.parseV4Header(r, header[len(algorithmV4):])
	case hasPrefix(header, "AWS "):
		err = c.parseV2Header(r, header[len("AWS "):])
	case len(header) > 0:
		err = ErrInvalidArgument.WithMessage("The type of the Authorization header is not supported.")
	}
	if err != nil {
		return nil, err
	}
	c.SessionToken, c.parsed = r.Header(HeaderSecurityToken), true
	return c, nil
}

// Verify checks the time and signature of an S3 request against the secret that belongs to its
// access key. An anonymous request fails.
func (r *Request) Verify(secret string) error {
	c, err := r.timelyCredential()
	if err != nil {
		return err
	}
	if c.Version == SignatureV2 {
		return r.verifyV2(secret)
	}
	hash := r.Header(HeaderContentSHA256)
	if hash == nil {
		if !c.Presigned && !r.conn.config.Lenient {
			return ErrInvalidRequest.WithMessage("Missing required header for this request: x-amz-content-sha256")
		}
		start := len(r.arena)
		r.arena = append(r.arena, unsignedPayload...)
		hash = r.since(start)
	}
	return r.verifyV4(secret, "s3", hash)
}

// VerifySTS is Verify for the service sts, whose V4 signature covers the body itself.
func (r *Request) VerifySTS(secret string, body []byte) error {
	if _, err := r.timelyCredential(); err != nil {
		return err
	}
	s := &r.conn.ex.signer
	s.hash.Reset()
	s.hash.Write(body)
	s.text = s.text[:0]
	s.appendHex(s.hash.Sum(s.digest[:0]))
	start := len(r.arena)
	r.arena = append(r.arena, s.text...)
	return r.verifyV4(secret, "sts", r.since(start))
}

func (r *Request) timelyCredential() (*Credential, error) {
	c, err := r.Credential()
	if err != nil {
		return nil, err
	}
	switch now := r.conn.now(); {
	case c.Version == Anonymous:
		return nil, ErrAccessDenied
	case !c.Presigned && now.Sub(c.SignedAt).Abs() > maxClockSkew:
		return nil, r.skewed(now)
	case c.Presigned && now.After(c.expires):
		return nil, r.untimely("Request has expired", now)
	case c.Presigned && c.SignedAt.Sub(now) > maxClockSkew:
		return nil, r.untimely("Request is not valid yet", now)
	}
	return c, nil
}
