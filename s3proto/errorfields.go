package s3proto

import (
	"bytes"
	"encoding/hex"
	"strconv"
	"time"
)

// errorField is an element that an error's document has beside its code and message.
type errorField struct{ code, name, value string }

// AddErrorFields gives e further elements, as pairs of a name and a value. Clients act on some of
// them, such as ActualObjectSize. They are written only if the response becomes an error of e's
// code, so an error that another one hides reveals nothing.
func (w *Response) AddErrorFields(e *Error, pairs ...string) {
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		w.errorFields = append(w.errorFields, errorField{e.Code, pairs[0], pairs[1]})
	}
}

// Describe is AddErrorFields for a handler that is about to fail with e, which it returns.
func (w *Response) Describe(e *Error, pairs ...string) *Error {
	w.AddErrorFields(e, pairs...)
	return e
}

func (r *Request) describe(e *Error, pairs ...string) *Error {
	return r.conn.ex.resp.Describe(e, pairs...)
}

func (w *Response) errorDocument(e *Error) *XML {
	x, req := NewXML(), &w.conn.ex.req
	x.openError(e)
	for _, f := range w.errorFields {
		if f.code == e.Code {
			x.String(f.name, f.value)
		}
	}
	x.Text("HostId", req.Host)
	x.closeError(req.path, w.RequestID())
	return x
}

func secondsText(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func (r *Request) skewed(now time.Time) *Error {
	sent := r.Header(HeaderAmzDate)
	if sent == nil {
		sent = r.Header(HeaderDate)
	}
	return r.describe(ErrRequestTimeTooSkewed, "RequestTime", string(sent), "ServerTime", secondsText(now),
		"MaxAllowedSkewMilliseconds", strconv.FormatInt(maxClockSkew.Milliseconds(), 10))
}

// untimely refuses a presigned URL that is used outside its time.
func (r *Request) untimely(message string, now time.Time) *Error {
	e := ErrAccessDenied.WithMessage(message)
	if lifetime := r.Query(ParamAmzExpires); lifetime != nil {
		r.conn.ex.resp.AddErrorFields(e, "X-Amz-Expires", string(lifetime))
	}
	return r.describe(e, "Expires", secondsText(r.credential.expires), "ServerTime", secondsText(now))
}

// mismatch refuses a signature, and shows what the server took it to cover.
func (r *Request) mismatch(c *Credential, stringToSign []byte) *Error {
	e := r.describe(ErrSignatureDoesNotMatch, "AWSAccessKeyId", string(c.AccessKey))
	r.describeSigned("StringToSign", stringToSign)
	r.describeSigned("SignatureProvided", c.sent)
	return e
}

// describeSigned leaves out a text that is too long, since anyone can provoke this answer.
func (r *Request) describeSigned(name string, text []byte) {
	const maxBytes = 4 << 10
	if len(text) <= maxBytes {
		r.conn.ex.resp.AddErrorFields(ErrSignatureDoesNotMatch, name, string(text))
	}
}

// mismatchV4 is mismatch for the headers that s has selected.
func (s *signer) mismatchV4(r *Request, payloadHash []byte) *Error {
	s.writeCanonicalRequest(r, s.path, payloadHash)
	if s.signsOnlyS3Headers() {
		r.describeSigned("CanonicalRequest", s.text)
	}
	s.hashCanonicalRequest(&r.credential)
	digest := s.sum()
	return r.mismatch(&r.credential, hex.AppendEncode(s.text, digest[:]))
}

// signsOnlyS3Headers keeps a client from reading a header that a proxy has added, which may be
// a secret, by claiming to have signed it.
func (s *signer) signsOnlyS3Headers() bool {
	for _, f := range s.headers {
		_, known := headersByName[string(f.name)]
		if !known && !bytes.Contains(f.name, []byte("amz-")) && string(f.name) != "accept-encoding" {
			return false
		}
	}
	return true
}
