package s3proto

import (
	"cmp"
	"net/http"
	"strconv"
	"time"
)

func (w *Response) appendPreamble(b []byte) []byte {
	if now := w.conn.now(); now.Unix() != w.dateUnix || w.date == nil {
		w.date, w.dateUnix = appendHTTPTime(w.date[:0], now), now.Unix()
	}
	b = strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(w.status), 10)
	b = append(append(b, ' '), http.StatusText(w.status)...)
	b = append(append(b, "\r\nDate: "...), w.date...)
	b = appendFieldValue(append(b, "\r\nServer: "...), cmp.Or(w.conn.config.Server, "Penstock"))
	b = append(append(b, "\r\nx-amz-request-id: "...), w.requestID[:]...)
	return append(b, crlf...)
}

// Header adds a header. Here and in the other Header methods, bytes that could end the name or
// the line are replaced. Content-Length, Transfer-Encoding and Connection are the Response's own.
func (w *Response) Header(name, value string) {
	w.endHeader(appendFieldValue(w.beginHeader(name), value))
}

// HeaderBytes is Header for a slice, which it copies.
func (w *Response) HeaderBytes(name string, value []byte) {
	w.endHeader(appendFieldValue(w.beginHeader(name), value))
}

// HeaderInt adds a header with a decimal value.
func (w *Response) HeaderInt(name string, n int64) {
	w.endHeader(strconv.AppendInt(w.beginHeader(name), n, 10))
}

// HeaderTime adds a header with an HTTP date.
func (w *Response) HeaderTime(name string, t time.Time) {
	w.endHeader(appendHTTPTime(w.beginHeader(name), t))
}

// HeaderETag adds the ETag header, putting tag in quotes.
func (w *Response) HeaderETag(tag []byte) {
	w.endHeader(append(appendFieldValue(append(w.beginHeader("ETag"), '"'), tag), '"'))
}

// HeaderContentRange adds the Content-Range header for length bytes at offset in an object of
// the given size. A length of 0 gives the form that goes with InvalidRange.
func (w *Response) HeaderContentRange(offset, length, size int64) {
	b := append(w.beginHeader("Content-Range"), "bytes "...)
	if length == 0 {
		b = append(b, '*')
	} else {
		b = strconv.AppendInt(append(strconv.AppendInt(b, offset, 10), '-'), offset+length-1, 10)
	}
	w.endHeader(strconv.AppendInt(append(b, '/'), size, 10))
}

// HeaderMetadataBytes adds the header x-amz-meta-name, and copies both slices.
func (w *Response) HeaderMetadataBytes(name, value []byte) {
	w.endHeader(appendFieldValue(appendFieldName(append(w.headers, metaPrefix...), name), value))
}

func (w *Response) beginHeader(name string) []byte { return appendFieldName(w.headers, name) }

func (w *Response) endHeader(headers []byte) { w.headers = append(headers, '\r', '\n') }

func appendFieldName[T text](dst []byte, name T) []byte {
	start := len(dst)
	dst = append(dst, name...)
	for i := start; i < len(dst); i++ {
		if !tokenBytes[dst[i]] {
			dst[i] = '_'
		}
	}
	return append(dst, ':', ' ')
}

func appendFieldValue[T text](dst []byte, value T) []byte {
	start := len(dst)
	dst = append(dst, value...)
	for i := start; i < len(dst); i++ {
		if isControl(dst[i]) {
			dst[i] = ' '
		}
	}
	return dst
}
