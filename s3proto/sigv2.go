package s3proto

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // Signature V2 is defined over HMAC-SHA1.
	"encoding/base64"
	"slices"
)

// lateSubresources came after Signature V2, and clients disagree on whether it covers them.
const lateSubresources Subresources = 1<<ParamAttributes | 1<<ParamEncryption | 1<<ParamLegalHold |
	1<<ParamObjectLock | 1<<ParamOwnershipControls | 1<<ParamPolicyStatus | 1<<ParamPublicAccessBlock |
	1<<ParamRetention | 1<<ParamSGCompliance | 1<<ParamSGConsistency | 1<<ParamSGLastAccessTime |
	1<<ParamSGMetadataNotification | 1<<ParamSGUsage

func (c *Credential) parseV2Header(r *Request, value []byte) error {
	colon := bytes.LastIndexByte(value, ':')
	if colon <= 0 || colon == len(value)-1 {
		return ErrInvalidArgument.WithMessage("The Authorization header must have the form AWS key:signature.")
	}
	c.Version, c.AccessKey, c.sent = SignatureV2, value[:colon], value[colon+1:]
	date := r.Header(HeaderAmzDate)
	if date == nil {
		date = r.Header(HeaderDate)
		c.timestamp = date
	}
	var ok bool
	if c.SignedAt, ok = ParseHTTPTime(date); !ok {
		c.SignedAt, ok = parseTimestamp(date)
	}
	if !ok || c.SignedAt.Unix() < 0 {
		return ErrAccessDenied.WithMessage("Authentication needs a valid Date or x-amz-date header.")
	}
	return nil
}

func (c *Credential) parseV2Query(r *Request) error {
	c.Version, c.Presigned = SignatureV2, true
	c.AccessKey, c.sent, c.timestamp = r.Query(ParamAWSAccessKeyID), r.Query(ParamSignature), r.Query(ParamExpires)
	seconds, ok := ParseUint(c.timestamp)
	if !ok || len(c.AccessKey) == 0 || len(c.sent) == 0 {
		return ErrAccessDenied.WithMessage("A presigned URL needs AWSAccessKeyId, Signature and a numeric Expires.")
	}
	c.expires = unixTime(seconds)
	return nil
}

func (r *Request) verifyV2(secret string) error {
	c := &r.credential
	stem := r.stringToSignV2()
	paths := [][]byte{r.rawPath}
	if r.Level == LevelBucket && !bytes.HasSuffix(r.rawPath, []byte("/")) {
		paths = append(paths, append(slices.Clip(r.rawPath), '/')) // as botocore signs a bucket
	}
	// Whoever holds a presigned URL must not be able to aim it at another subresource.
	unsigned := []Subresources{0}
	if r.Subresources&lateSubresources != 0 && (!c.Presigned || r.conn.config.Lenient) {
		unsigned = append(unsigned, lateSubresources)
	}
	for _, path := range paths {
		for _, skip := range unsigned {
			mac := hmac.New(sha1.New, []byte(secret))
			mac.Write(r.appendSubresourcesV2(append(stem, path...), skip))
			if hmac.Equal(base64.StdEncoding.AppendEncode(nil, mac.Sum(nil)), c.sent) {
				c.verified = true
				return nil
			}
		}
	}
	return r.mismatch(c, r.appendSubresourcesV2(append(stem, r.rawPath...), 0))
}

// stringToSignV2 returns the string to sign up to the path.
func (r *Request) stringToSignV2() []byte {
	b := make([]byte, 0, 512)
	for _, line := range [...][]byte{r.method, r.Header(HeaderContentMD5), r.Header(HeaderContentType), r.credential.timestamp} {
		b = append(append(b, line...), '\n')
	}
	for _, f := range r.headers {
		if hasPrefix(f.name, amzPrefix) {
			b = append(append(b, f.name...), ':')
			for range f.repeats {
				b = append(append(b, f.value...), ',')
			}
			b = append(append(b, f.value...), '\n')
		}
	}
	if r.VirtualHosted {
		b = append(append(b, '/'), r.Bucket...)
	}
	return b
}

func (r *Request) appendSubresourcesV2(dst []byte, skip Subresources) []byte {
	var signed []field
	for p := range ParamResponseExpires + 1 {
		if r.HasQuery(p) && !skip.Has(p) {
			signed = append(signed, r.params[r.paramAt[p]-1])
		}
	}
	slices.SortFunc(signed, compareNames)
	separator := byte('?')
	for _, f := range signed {
		dst = append(append(dst, separator), f.name...)
		if len(f.value) > 0 {
			dst = append(append(dst, '='), f.value...)
		}
		separator = '&'
	}
	return dst
}
