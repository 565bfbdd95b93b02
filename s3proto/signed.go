package s3proto

import "bytes"

// SignsExtension reports whether a verified signature covers a header outside
// x-amz-*. Whoever holds a presigned URL or a form can add any such header that
// it does not. Only Signature V4 can cover one.
func (r *Request) SignsExtension(h Header) bool {
	if c := &r.credential; c.verified && c.Version == SignatureV4 && r.HasHeader(h) {
		for name := range bytes.SplitSeq(c.signedHeaders, []byte(";")) {
			if string(name) == h.String() {
				return true
			}
		}
	}
	return false
}
