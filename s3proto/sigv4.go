package s3proto

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"encoding/hex"
	"hash"
	"slices"

	sha256 "github.com/minio/sha256-simd"
)

const (
	algorithmV4     = "AWS4-HMAC-SHA256"
	timestampLayout = "20060102T150405Z"
	scopeDateBytes  = len("20060102")
)

func (c *Credential) parseV4Header(r *Request, list []byte) error {
	c.Version = SignatureV4
	var credential []byte
	for len(list) > 0 {
		var item []byte
		item, list, _ = cut(list, ',')
		switch name, value, _ := cut(trimSpace(item), '='); {
		case string(name) == "Credential" && credential == nil:
			credential = value
		case string(name) == "SignedHeaders" && c.signedHeaders == nil:
			c.signedHeaders = value
		case string(name) == "Signature" && c.sent == nil:
			c.sent = value
		default:
			return ErrAuthorizationHeaderMalformed
		}
	}
	if len(c.signedHeaders) == 0 || len(c.sent) == 0 {
		return ErrAuthorizationHeaderMalformed
	}
	var ok bool
	c.timestamp = r.Header(HeaderAmzDate)
	if c.SignedAt, ok = parseTimestamp(c.timestamp); !ok {
		return ErrAccessDenied.WithMessage("Signature Version 4 needs an x-amz-date header of the form yyyyMMddTHHmmssZ.")
	}
	return c.parseScope(credential)
}

func (c *Credential) parseV4Query(r *Request) error {
	c.Version, c.Presigned = SignatureV4, true
	c.timestamp, c.signedHeaders, c.sent = r.Query(ParamAmzDate), r.Query(ParamAmzSignedHeaders), r.Query(ParamAmzSignature)
	var dated bool
	c.SignedAt, dated = parseTimestamp(c.timestamp)
	lifetime, negative := bytes.CutPrefix(r.Query(ParamAmzExpires), []byte("-"))
	seconds, limited := ParseUint(lifetime)
	switch {
	case string(r.Query(ParamAmzAlgorithm)) != algorithmV4:
		return c.malformed("X-Amz-Algorithm must be " + algorithmV4 + ".")
	case len(c.signedHeaders) == 0 || len(c.sent) == 0:
		return c.malformed("A presigned URL needs X-Amz-SignedHeaders and X-Amz-Signature.")
	case !dated:
		return c.malformed("X-Amz-Date must have the form yyyyMMddTHHmmssZ.")
	case !limited || seconds > maxPresignSeconds:
		return c.malformed("X-Amz-Expires must be a number of seconds from 0 to 604800.")
	case negative:
		return ErrAccessDenied.WithMessage("X-Amz-Expires is negative, so the URL has expired.")
	}
	c.expires = unixTime(c.SignedAt.Unix() + seconds)
	return c.parseScope(r.Query(ParamAmzCredential))
}

// parseScope splits key/date/region/service/aws4_request from the right, as a key may hold slashes.
func (c *Credential) parseScope(credential []byte) error {
	var parts [4][]byte
	rest := credential
	for i := len(parts) - 1; i >= 0; i-- {
		slash := bytes.LastIndexByte(rest, '/')
		if slash <= 0 {
			return c.malformed("The credential must have the form key/date/region/service/aws4_request.")
		}
		rest, parts[i] = rest[:slash], rest[slash+1:]
	}
	c.AccessKey, c.scope, c.Region, c.Service = rest, credential[len(rest)+1:], parts[1], parts[2]
	if string(parts[3]) != "aws4_request" {
		return c.malformed("The credential must end in aws4_request.")
	}
	if !bytes.Equal(parts[0], c.timestamp[:scopeDateBytes]) {
		return c.malformed("The date of the credential differs from the date of the request.")
	}
	return nil
}

func (c *Credential) malformed(message string) error {
	if c.Presigned {
		return ErrAuthorizationQueryParameters.WithMessage(message)
	}
	return ErrAuthorizationHeaderMalformed.WithMessage(message)
}

func (r *Request) verifyV4(secret, service string, payloadHash []byte) error {
	c, s := &r.credential, &r.conn.ex.signer
	if string(c.Service) != service {
		return c.malformed("The credential must be scoped to the service " + service + ".")
	}
	if err := s.selectHeaders(r); err != nil {
		return err
	}
	r.conn.key.derive(s, secret, c.scope)
	s.path = appendEscaped(s.path[:0], r.path, pathBytes)
	c.verified = decodeDigest(&c.signature, c.sent) && (s.signsEitherPath(r, payloadHash) || s.signsBeforeProxy(r, payloadHash))
	if c.verified {
		return nil
	}
	if err := s.selectHeaders(r); err != nil { // The client is shown the headers as they arrived.
		return err
	}
	return s.mismatchV4(r, payloadHash)
}

// signer is the working memory for V4 signatures. crypto/hmac allocates for each key, so HMAC
// is spelled out over one reused hash.
type signer struct {
	hash    hash.Hash
	text    []byte
	path    []byte
	escaped []byte
	params  []field
	headers []field
	covered []bool
	pad     [sha256.BlockSize]byte
	digest  [sha256.Size]byte
}

func newSigner() signer { return signer{hash: sha256.New()} }

// selectHeaders collects the signed headers, and checks that those which must be are among them.
func (s *signer) selectHeaders(r *Request) error {
	s.headers = s.headers[:0]
	s.covered = slices.Grow(s.covered[:0], len(r.headers))[:len(r.headers)]
	clear(s.covered)
	hostCovered := false
	for list := r.credential.signedHeaders; len(list) > 0; {
		var f field
		f.name, list, _ = cut(list, ';')
		repeated := false
		if string(f.name) == "host" {
			f.value, repeated, hostCovered = r.Host, hostCovered, true
		} else if i, ok := slices.BinarySearchFunc(r.headers, f, compareNames); ok {
			f, repeated, s.covered[i] = r.headers[i], s.covered[i], true
		}
		// Repeating a large header's name would multiply the text to hash.
		if repeated {
			return r.credential.malformed("A signed header is listed twice.")
		}
		s.headers = append(s.headers, f)
	}
	if r.conn.config.Lenient {
		return nil
	}
	if !hostCovered {
		return r.describe(ErrAccessDenied.WithMessage("The header host is not signed."), "HeadersNotSigned", "host")
	}
	for i, f := range r.headers {
		// The payload hash has its own line in the canonical request.
		needed := hasPrefix(f.name, amzPrefix) && string(f.name) != "x-amz-content-sha256"
		if needed && !f.hoisted && !s.covered[i] {
			e := ErrAccessDenied.WithMessagef("The header %s is present in the request but is not signed.", f.name)
			return r.describe(e, "HeadersNotSigned", string(f.name))
		}
	}
	return nil
}

// signsEitherPath tries two spellings of one key. Amazon signs the path in one canonical
// escaping, but some clients sign it as they sent it.
func (s *signer) signsEitherPath(r *Request, payloadHash []byte) bool {
	return s.signsRequest(r, s.path, payloadHash) || !bytes.Equal(s.path, r.rawPath) && s.signsRequest(r, r.rawPath, payloadHash)
}

func (s *signer) signsRequest(r *Request, path, payloadHash []byte) bool {
	s.writeCanonicalRequest(r, path, payloadHash)
	s.hashCanonicalRequest(&r.credential)
	return s.signs(&r.conn.key, s.sum(), &r.credential.signature)
}

func (s *signer) writeCanonicalRequest(r *Request, path, payloadHash []byte) {
	s.text = append(append(s.text[:0], r.method...), '\n')
	s.text = append(append(s.text, path...), '\n')
	s.appendQuery(r)
	s.text = append(s.text, '\n')
	for _, f := range s.headers {
		s.text = append(append(s.text, f.name...), ':')
		for range f.repeats {
			s.text = append(appendCollapsed(s.text, f.value), ',')
		}
		s.text = append(appendCollapsed(s.text, f.value), '\n')
	}
	s.text = append(append(s.text, '\n'), r.credential.signedHeaders...)
	s.text = append(append(s.text, '\n'), payloadHash...)
}

// hashCanonicalRequest feeds s.text to s.hash, and begins the string to sign in its place.
func (s *signer) hashCanonicalRequest(c *Credential) {
	s.hash.Reset()
	s.hash.Write(s.text)
	s.beginStringToSign(algorithmV4+"\n", c)
}

func (s *signer) appendQuery(r *Request) {
	s.params, s.escaped = s.params[:0], s.escaped[:0]
	for _, p := range r.params {
		if string(p.name) == paramNames[ParamAmzSignature] {
			continue
		}
		start := len(s.escaped)
		s.escaped = appendEscaped(s.escaped, p.name, unreservedBytes)
		middle := len(s.escaped)
		s.escaped = appendEscaped(s.escaped, p.value, unreservedBytes)
		s.params = append(s.params, field{name: s.escaped[start:middle], value: s.escaped[middle:]})
	}
	slices.SortFunc(s.params, func(a, b field) int {
		return cmp.Or(compareNames(a, b), bytes.Compare(a.value, b.value))
	})
	for i, p := range s.params {
		if i > 0 {
			s.text = append(s.text, '&')
		}
		s.text = append(append(append(s.text, p.name...), '='), p.value...)
	}
}

// appendCollapsed appends value with each run of white space as one space.
func appendCollapsed(dst, value []byte) []byte {
	if bytes.IndexByte(value, ' ') < 0 && bytes.IndexByte(value, '\t') < 0 {
		return append(dst, value...)
	}
	for _, c := range value {
		if c == '\t' {
			c = ' '
		}
		if c != ' ' || dst[len(dst)-1] != ' ' {
			dst = append(dst, c)
		}
	}
	return dst
}

func (s *signer) beginStringToSign(algorithm string, c *Credential) {
	s.text = append(s.text[:0], algorithm...)
	s.text = append(append(s.text, c.timestamp...), '\n')
	s.text = append(append(s.text, c.scope...), '\n')
}

func (s *signer) appendHex(b []byte) { s.text = hex.AppendEncode(s.text, b) }

// signs ends the string to sign with a digest, and checks its signature.
func (s *signer) signs(key *signingKey, digest [sha256.Size]byte, signature *[sha256.Size]byte) bool {
	s.appendHex(digest[:])
	return subtle.ConstantTimeCompare(s.hmac(key.key[:], s.text), signature[:]) == 1
}

// sum returns the digest of what was written to s.hash.
func (s *signer) sum() [sha256.Size]byte { return [sha256.Size]byte(s.hash.Sum(s.digest[:0])) }

// hmac returns s.digest, which may also be the key.
func (s *signer) hmac(key, message []byte) []byte {
	const innerPad, outerPad = 0x36, 0x5c
	if len(key) > len(s.pad) {
		s.hash.Reset()
		s.hash.Write(key)
		key = s.hash.Sum(s.digest[:0])
	}
	clear(s.pad[copy(s.pad[:], key):])
	for _, mask := range [...]byte{innerPad, innerPad ^ outerPad} {
		for i := range s.pad {
			s.pad[i] ^= mask
		}
		s.hash.Reset()
		s.hash.Write(s.pad[:])
		s.hash.Write(message)
		message = s.hash.Sum(s.digest[:0])
	}
	return message
}

// signingKey remembers the last key derived on a connection, which saves four of five HMACs.
type signingKey struct {
	secret string
	scope  []byte
	key    [sha256.Size]byte
}

func (k *signingKey) derive(s *signer, secret string, scope []byte) {
	if k.secret == secret && bytes.Equal(k.scope, scope) {
		return
	}
	k.secret, k.scope = secret, append(k.scope[:0], scope...)
	s.text = append(append(s.text[:0], "AWS4"...), secret...)
	key := s.text
	for len(scope) > 0 {
		var part []byte
		part, scope, _ = cut(scope, '/')
		key = s.hmac(key, part)
	}
	copy(k.key[:], key)
	clear(s.text)
}
