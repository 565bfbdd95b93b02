package s3proto

import (
	"bytes"
	"iter"
	"slices"
)

// Method is an HTTP method.
type Method uint8

// The methods that S3 uses. Any other is MethodOther.
const (
	MethodOther Method = iota
	MethodGet
	MethodHead
	MethodPut
	MethodPost
	MethodDelete
	MethodOptions
)

var methodNames = [...]string{"OTHER", "GET", "HEAD", "PUT", "POST", "DELETE", "OPTIONS"}

func (m Method) String() string { return methodNames[m] }

// Level says what a request addresses.
type Level uint8

// The levels of the S3 namespace.
const (
	LevelService Level = iota
	LevelBucket
	LevelObject
)

// Route is what selects an operation. It is comparable, so it can key a map.
type Route struct {
	Method       Method
	Level        Level
	CopySource   bool // a PUT has x-amz-copy-source
	Subresources Subresources
}

const metaPrefix = "x-amz-meta-"

// field is a header or a query parameter.
type field struct {
	name, value []byte
	hoisted     bool // a header that a presigned URL carries in its query
	// repeats counts the further lines that gave a header this same value. Only signatures see them.
	repeats uint16
}

// Request is a parsed request. It and every slice it returns belong to the Conn, must not be
// modified, and are valid until Conn.Finish, also while the body is read.
type Request struct {
	Route
	// Bucket and Key are decoded and never cleaned. Neither is checked against S3's naming rules.
	// They are UTF-8, except in a DELETE, so that whatever has been stored can be removed.
	Bucket, Key []byte
	// Host is the authority that the client addressed, with its port.
	Host []byte
	// Target is the request target as it was sent. It may hold a signature.
	Target []byte
	// ContentLength is the size of the body on the wire: -1 if chunked, 0 if not declared.
	ContentLength int64
	// VirtualHosted reports that Bucket came from Host.
	VirtualHosted bool

	conn           *Conn
	method         []byte
	rawPath, path  []byte
	headers        []field // sorted by name, duplicates joined
	params         []field // decoded, as ordered by the client
	headerAt       [headerCount]uint16
	paramAt        [paramCount]uint16
	arena          []byte // decoded and joined text
	http10         bool
	keepAlive      bool
	expectContinue bool
	credential     Credential
	payload        Payload
}

func (r *Request) reset(c *Conn) {
	*r = Request{conn: c, headers: r.headers[:0], params: r.params[:0], arena: r.arena[:0]}
	if r.arena == nil {
		r.arena = make([]byte, 0, 1024) // Never nil, because nil means absent.
	}
}

// since returns what was appended to the arena from start on. Growth of the arena leaves
// earlier results intact in the old array.
func (r *Request) since(start int) []byte { return slices.Clip(r.arena[start:]) }

// Header returns a header's value. Duplicates are joined by commas, except that a well-known
// header with one value may repeat it. It is nil only if the header is absent. The x-amz-*
// parameters of a presigned URL count as headers.
func (r *Request) Header(h Header) []byte {
	if at := r.headerAt[h]; at != 0 {
		return r.headers[at-1].value
	}
	return nil
}

// HasHeader reports whether the header is present, even if empty.
func (r *Request) HasHeader(h Header) bool { return r.headerAt[h] != 0 }

// Lookup is Header for any name, given in lower case.
func (r *Request) Lookup(name string) []byte {
	for i := range r.headers {
		if string(r.headers[i].name) == name {
			return r.headers[i].value
		}
	}
	return nil
}

// Headers yields every header once, sorted by its lower-cased name.
func (r *Request) Headers() iter.Seq2[[]byte, []byte] { return eachField(r.headers, "") }

// Metadata yields the x-amz-meta-* headers, sorted, with lower-cased names less that prefix.
func (r *Request) Metadata() iter.Seq2[[]byte, []byte] { return eachField(r.headers, metaPrefix) }

// Query returns a parameter's decoded value. It is nil only if the parameter is absent.
func (r *Request) Query(p Param) []byte {
	if at := r.paramAt[p]; at != 0 {
		return r.params[at-1].value
	}
	return nil
}

// HasQuery reports whether the parameter is present, even if empty.
func (r *Request) HasQuery(p Param) bool { return r.paramAt[p] != 0 }

// Params yields every query parameter, decoded.
func (r *Request) Params() iter.Seq2[[]byte, []byte] { return eachField(r.params, "") }

// ParamNamed returns the well-known parameter that has a name, if case is disregarded.
func ParamNamed(name []byte) (Param, bool) {
	if p, ok := paramsByName[string(name)]; ok {
		return p, true
	}
	for p, known := range paramNames {
		if bytes.EqualFold(name, []byte(known)) {
			return Param(p), true
		}
	}
	return 0, false
}

// HeaderNamed returns the well-known header that has a name, given in lower case.
func HeaderNamed(name string) (Header, bool) {
	h, ok := headersByName[name]
	return h, ok
}

// HasLength reports whether the request frames a body, by Content-Length or by chunking.
func (r *Request) HasLength() bool { return r.ContentLength < 0 || r.HasHeader(HeaderContentLength) }

func eachField(fields []field, prefix string) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for i := range fields {
			if f := &fields[i]; hasPrefix(f.name, prefix) && !yield(f.name[len(prefix):], f.value) {
				return
			}
		}
	}
}

func compareNames(a, b field) int { return bytes.Compare(a.name, b.name) }
