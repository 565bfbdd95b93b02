package s3proto

import (
	"strconv"
	"sync"
	"time"
	"unicode/utf8"
)

// The namespaces of response documents.
const (
	NamespaceS3          = "http://s3.amazonaws.com/doc/2006-03-01/"
	NamespaceStorageGRID = "http://s3.storagegrid.com/doc/2015-02-01"
)

const (
	xmlDeclaration    = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
	maxPooledXMLBytes = 1 << 20
)

// XML appends a document to a pooled buffer. Values are escaped; element names are trusted.
// It is valid until Release or Response.SendXML.
type XML struct {
	// URLEncode makes Key answer encoding-type=url.
	URLEncode bool
	buf       []byte
}

var documents = sync.Pool{New: func() any { return new(XML) }}

// NewXML returns a document that holds the XML declaration.
func NewXML() *XML {
	x := documents.Get().(*XML)
	*x = XML{buf: append(x.buf[:0], xmlDeclaration...)}
	return x
}

// Release gives the buffer back.
func (x *XML) Release() {
	if cap(x.buf) <= maxPooledXMLBytes {
		documents.Put(x)
	}
}

// Bytes returns what has been written, valid until the next call on x.
func (x *XML) Bytes() []byte { return x.buf }

// Reset empties the buffer, declaration included.
func (x *XML) Reset() { x.buf = x.buf[:0] }

// Raw appends markup as it is.
func (x *XML) Raw(markup string) { x.buf = append(x.buf, markup...) }

// Append appends what other holds, so that a part can be written before its place is reached.
func (x *XML) Append(other *XML) { x.buf = append(x.buf, other.buf...) }

// Root opens an element in NamespaceS3.
func (x *XML) Root(name string) { x.RootIn(name, NamespaceS3) }

// RootIn opens an element in the given namespace.
func (x *XML) RootIn(name, namespace string) {
	x.buf = append(append(append(x.buf, '<'), name...), ` xmlns="`...)
	x.buf = append(append(x.buf, namespace...), `">`...)
}

// Open opens an element.
func (x *XML) Open(name string) { x.buf = x.open(name) }

// Close closes an element.
func (x *XML) Close(name string) { x.close(x.buf, name) }

// CharData writes text into the open element.
func (x *XML) CharData(s string) { x.buf = appendXMLText(x.buf, s) }

// String writes an element that holds s.
func (x *XML) String(name, s string) { x.close(appendXMLText(x.open(name), s), name) }

// Text writes an element that holds b.
func (x *XML) Text(name string, b []byte) { x.close(appendXMLText(x.open(name), b), name) }

// Key writes a key, prefix, marker or delimiter: like Text, unless URLEncode is set.
func (x *XML) Key(name string, key []byte) { x.close(appendKey(x.open(name), key, x.URLEncode), name) }

// Int writes an element that holds n.
func (x *XML) Int(name string, n int64) { x.close(strconv.AppendInt(x.open(name), n, 10), name) }

// Bool writes an element that holds true or false.
func (x *XML) Bool(name string, v bool) { x.close(strconv.AppendBool(x.open(name), v), name) }

// Time writes an element that holds t in ISO 8601, to the millisecond.
func (x *XML) Time(name string, t time.Time) { x.close(AppendISOTime(x.open(name), t), name) }

// ETag writes an ETag element, putting tag in quotes.
func (x *XML) ETag(tag []byte) {
	x.buf = append(appendXMLText(append(x.buf, "<ETag>&quot;"...), tag), "&quot;</ETag>"...)
}

func (x *XML) open(name string) []byte { return append(append(append(x.buf, '<'), name...), '>') }

func (x *XML) close(b []byte, name string) { x.buf = append(append(append(b, '<', '/'), name...), '>') }

// appendKey writes a space as %20, which reads alike whether or not a client takes + for one.
func appendKey[T text](dst []byte, key T, urlEncode bool) []byte {
	if urlEncode {
		return appendEscaped(dst, key, pathBytes)
	}
	return appendXMLText(dst, key)
}

var plainXMLBytes = alphanumericAnd(" !#$%()*+,-./:;=?@[\\]^_`{|}~")

// appendXMLText escapes s. Like Amazon it writes control characters as references, even those
// that XML 1.0 forbids: replacing them would name another key.
func appendXMLText[T text](dst []byte, s T) []byte {
	for len(s) > 0 {
		n := 0
		for n < len(s) && plainXMLBytes[s[n]] {
			n++
		}
		if dst, s = append(dst, s[:n]...), s[n:]; len(s) == 0 {
			break
		}
		var first [utf8.UTFMax]byte
		r, width := utf8.DecodeRune(first[:copy(first[:], s)])
		dst, s = appendXMLRune(dst, r), s[width:]
	}
	return dst
}

func appendXMLRune(dst []byte, r rune) []byte {
	switch {
	case r == '&':
		return append(dst, "&amp;"...)
	case r == '<':
		return append(dst, "&lt;"...)
	case r == '>':
		return append(dst, "&gt;"...)
	case r == '"':
		return append(dst, "&quot;"...)
	case r == '\'':
		return append(dst, "&apos;"...)
	case r < ' ' || r == 0x7f || r == 0x85 || r == 0x2028 || r == 0xFFFE || r == 0xFFFF:
		return append(strconv.AppendInt(append(dst, "&#x"...), int64(r), 16), ';')
	}
	return utf8.AppendRune(dst, r)
}
