package s3proto

// signsBeforeProxy reports whether the signature fits the request as it may have been before a
// proxy handled it. Some clients sign the headers that concern one connection, which a proxy
// answers, drops or rewrites. None of them changes what the request means.
func (s *signer) signsBeforeProxy(r *Request, payloadHash []byte) bool {
	for _, spelling := range [...]struct{ expect, connection string }{
		{"100-continue", ""}, {"100-Continue", ""}, {"100-continue", "keep-alive"}, {"100-Continue", "Keep-Alive"},
	} {
		if s.restoreHeaders(r, spelling.expect, spelling.connection) && s.signsEitherPath(r, payloadHash) {
			return true
		}
	}
	return false
}

// restoreHeaders reports whether it changed any signed header. An empty connection keeps that one.
func (s *signer) restoreHeaders(r *Request, expect, connection string) (changed bool) {
	for i := range s.headers {
		f := &s.headers[i]
		value := ""
		switch name := string(f.name); {
		case name == "expect" && !r.HasHeader(HeaderExpect):
			value = expect
		case name == "transfer-encoding" && !r.HasHeader(HeaderTransferEncoding):
			value = "chunked"
		case name == "content-length" && !r.HasLength():
			value = "0"
		case name == "connection":
			value = connection
		}
		if value != "" && value != string(f.value) {
			f.value, changed = []byte(value), true
		}
		if f.repeats > 0 {
			f.repeats, changed = 0, true
		}
	}
	return changed
}
