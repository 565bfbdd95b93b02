package s3proto

import (
	"bytes"
	"unicode/utf8"
)

const amzPrefix = "x-amz-"

func (r *Request) parseTarget() error {
	if hasControl(r.Target) || bytes.IndexByte(r.Target, '\t') >= 0 {
		return ErrInvalidURI
	}
	path, query, _ := cut(r.Target, '?')
	if !hasPrefix(path, "/") {
		if !hasPrefixFold(path, "http://") && !hasPrefixFold(path, "https://") {
			return ErrInvalidURI
		}
		_, authority, _ := cut(path, '/')
		r.Host, _, _ = cut(authority[1:], '/')
		if !hostBytes.spans(r.Host) {
			return ErrInvalidURI
		}
		if path = authority[1+len(r.Host):]; len(path) == 0 {
			path = authority[:1]
		}
	}
	var ok bool
	r.rawPath = path
	r.path, ok = r.unescape(path, '+')
	if !ok || !utf8.Valid(r.path) && r.Method != MethodDelete {
		return ErrInvalidURI.WithMessage("The path has a bad escape or is not UTF-8.")
	}
	if err := r.parseQuery(query); err != nil {
		return err
	}
	return r.hoistHeaders()
}

func (r *Request) unescape(b []byte, plus byte) (decoded []byte, ok bool) {
	if bytes.IndexByte(b, '%') < 0 && bytes.IndexByte(b, '+') < 0 {
		return b, true
	}
	start := len(r.arena)
	r.arena, ok = appendUnescaped(r.arena, b, plus)
	return r.since(start), ok
}

func (r *Request) parseQuery(query []byte) error {
	for len(query) > 0 {
		var pair []byte
		if pair, query, _ = cut(query, '&'); len(pair) == 0 {
			continue
		}
		name, value, _ := cut(pair, '=')
		name, nameOK := r.unescape(name, ' ')
		value, valueOK := r.unescape(value, ' ')
		if !nameOK || !valueOK || !utf8.Valid(name) || !utf8.Valid(value) {
			return ErrInvalidURI.WithMessage("The query has a bad escape or is not UTF-8.")
		}
		r.params = append(r.params, field{name: name, value: value})
		p, known := paramsByName[string(name)]
		if !known {
			if hasPrefix(name, "x-ntap-sg-") {
				r.Subresources |= 1 << ParamSGUnknown
			}
			continue
		}
		// Signatures do not cover the order of parameters, so order must not matter.
		if r.HasQuery(p) && !bytes.Equal(r.Query(p), value) {
			return ErrInvalidArgument.WithMessagef("The query gives %s two different values.", p)
		}
		r.paramAt[p] = uint16(len(r.params))
		if p < subresourceCount {
			r.Subresources |= 1 << p
		}
	}
	return nil
}

func (r *Request) presignedV4() bool {
	return r.HasQuery(ParamAmzAlgorithm) || r.HasQuery(ParamAmzCredential) || r.HasQuery(ParamAmzSignature)
}

func (r *Request) presignedV2() bool {
	return r.HasQuery(ParamAWSAccessKeyID) || r.HasQuery(ParamSignature)
}

// hoistHeaders turns the x-amz-* parameters of a presigned URL back into headers.
func (r *Request) hoistHeaders() error {
	if !r.presignedV4() && !r.presignedV2() {
		return nil
	}
	for _, p := range r.params {
		if _, signs := paramsByName[string(p.name)]; signs || !hasPrefixFold(p.name, amzPrefix) {
			continue
		}
		if !tokenBytes.spans(p.name) || hasControl(p.value) {
			return ErrInvalidArgument.WithMessage("An x-amz-* query parameter is not valid as a header.")
		}
		start := len(r.arena)
		r.arena = append(r.arena, p.name...)
		lowerInPlace(r.since(start))
		r.headers = append(r.headers, field{name: r.since(start), value: p.value, hoisted: true})
	}
	return nil
}

// dropEmptyBodyChecksum hides the CRC that SDKs put into a presigned URL before they have seen
// the body. Every CRC of no bytes is zero, which base64 spells with the letter A.
func (r *Request) dropEmptyBodyChecksum() {
	hoisted := func(h Header) bool { return r.HasHeader(h) && r.headers[r.headerAt[h]-1].hoisted }
	for _, h := range [...]Header{HeaderChecksumCRC32, HeaderChecksumCRC32C, HeaderChecksumCRC64NVME} {
		if r.ContentLength != 0 && hoisted(h) && len(bytes.Trim(r.Header(h), "A=")) == 0 {
			r.headerAt[h] = 0
			if hoisted(HeaderSDKChecksumAlgorithm) {
				r.headerAt[HeaderSDKChecksumAlgorithm] = 0
			}
		}
	}
}

func (r *Request) route() error {
	// Clients repeat the header on the other requests of a multipart copy, where it means nothing.
	r.CopySource = r.Method == MethodPut && r.HasHeader(HeaderCopySource)
	if bucket := bucketOfHost(r.Host, r.conn.config.Domains); len(bucket) > 0 {
		start := len(r.arena)
		r.arena = append(r.arena, bucket...)
		r.Bucket, r.Key, r.VirtualHosted = r.since(start), r.path[1:], true
		lowerInPlace(r.Bucket)
	} else {
		r.Bucket, r.Key, _ = cut(r.path[1:], '/')
	}
	switch {
	case len(r.Bucket) == 0 && len(r.Key) > 0:
		return ErrInvalidURI.WithMessage("The path has a key but no bucket.")
	case len(r.Key) > 0:
		r.Level = LevelObject
	case len(r.Bucket) > 0:
		r.Level = LevelBucket
	}
	return nil
}

// bucketOfHost returns what precedes the longest domain that ends host.
func bucketOfHost(host []byte, domains []string) (bucket []byte) {
	if len(domains) == 0 {
		return nil
	}
	host, _, _ = cut(host, ':')
	host = bytes.TrimSuffix(host, []byte("."))
	for _, domain := range domains {
		dot := len(host) - len(domain) - 1
		if dot < -1 || !equalFold(host[dot+1:], domain) {
			continue
		}
		if dot == -1 {
			return nil
		}
		if host[dot] == '.' && (bucket == nil || dot < len(bucket)) {
			bucket = host[:dot]
		}
	}
	return bucket
}
