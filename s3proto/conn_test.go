package s3proto

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
)

const (
	put        = "PUT /b/k HTTP/1.1\r\nHost: h\r\n"
	get        = "GET /b/next HTTP/1.1\r\nHost: h\r\n\r\n"
	putChunked = put + "Transfer-Encoding: chunked\r\n\r\n"
	pipeline   = put + "Content-Length: 5\r\n\r\nhello\r\n" + putChunked + "2;x=y\r\nhe\r\n3\r\nllo\r\n0\r\nA: b\r\n\r\n" + get
)

func TestPipelinedRequestsSurviveAnySplit(t *testing.T) {
	for maxRead := range len(pipeline) {
		c, w := dial(pipeline)
		w.maxRead = maxRead
		for _, expected := range []string{"k=hello", "k=hello", "next="} {
			req, _ := next(t, c)
			body, err := readPayload(req)
			wantErr(t, err, nil)
			want(t, string(req.Key)+"="+string(body), expected)
			want(t, c.Finish(), true)
		}
		_, _, err := c.Next()
		wantErr(t, err, io.EOF)
	}
}

var malformedHeads = map[string]*Error{
	put + "Content-Length: 1\r\nContent-Length: 1\r\n":                   ErrBadRequest,
	put + "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n":          ErrBadRequest,
	put + "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n": ErrNotImplemented,
	put + "Transfer-Encoding: chun\u212aed\r\n":                          ErrNotImplemented,
	put + "Content-Length: +1\r\n":                                       ErrBadRequest,
	put + "Content-Length:\r\n":                                          ErrBadRequest,
	put + "Content-Length: 9223372036854775808\r\n":                      ErrBadRequest,
	put + "Content-Length : 1\r\n":                                       ErrBadRequest,
	put + "A: b\nC: d\r\n":                                               ErrBadRequest,
	put + "A: b\rC: d\r\n":                                               ErrBadRequest,
	put + "A: b\r\n c: d\r\n":                                            ErrBadRequest,
	put + "Host: h\r\n":                                                  ErrBadRequest,
	"GET / HTTP/1.1\r\n":                                                 ErrBadRequest,
	"GET / HTTP/1.1\r\nHost: a/b\r\n":                                    ErrBadRequest,
	"GET /a b HTTP/1.1\r\nHost: h\r\n":                                   ErrBadRequest,
	"PUT / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n":                   ErrBadRequest,
	"GET / HTTP/2.0\r\nHost: h\r\n":                                      ErrHTTPVersionNotSupported,
	"GET /b/100% HTTP/1.1\r\nHost: h\r\n":                                ErrInvalidURI,
	"GET /b/%ff HTTP/1.1\r\nHost: h\r\n":                                 ErrInvalidURI,
	"GET /b?prefix=%zz HTTP/1.1\r\nHost: h\r\n":                          ErrInvalidURI,
	"GET //k HTTP/1.1\r\nHost: h\r\n":                                    ErrInvalidURI,
	"GET /b/k?versionId=1&versionId=2 HTTP/1.1\r\nHost: h\r\n":           ErrInvalidArgument,
}

func TestMalformedHeadIsAnsweredAndEndsTheConnection(t *testing.T) {
	refused := func(t *testing.T, head string, expected *Error) {
		c, w := dial(head + "\r\n" + get)
		_, _, err := c.Next()
		wantErr(t, err, expected)
		resp, body := w.answer(t, "GET")
		want(t, resp.StatusCode, expected.Status)
		want(t, resp.Close && c.Linger() && strings.Contains(body, "<Code>"+expected.Code+"</Code>"), true)
		_, _, err = c.Next()
		wantErr(t, err, io.EOF)
	}
	for head, expected := range malformedHeads {
		t.Run(head, func(t *testing.T) { refused(t, head, expected) })
	}
	refused(t, put+"A: "+strings.Repeat("a", maxHeadBytes)+"\r\n", ErrRequestHeaderSectionTooLarge)
}

func TestBrokenBodyFailsAndEndsTheConnection(t *testing.T) {
	for _, raw := range []string{
		put + "Content-Length: 5\r\n\r\nhell",
		putChunked + "5\r\nhello\r\n",
		putChunked + "5\r\nhello\r\n0\r\n",
		putChunked + "5\nhello\r\n0\r\n\r\n",
		putChunked + "4\r\nhello\r\n0\r\n\r\n",
		putChunked + "ffffffffffffffff\r\n",
		putChunked + "1;" + strings.Repeat("x", maxLineBytes) + "\r\na\r\n0\r\n\r\n",
	} {
		c, _ := dial(raw)
		req, _ := next(t, c)
		_, err := readPayload(req)
		wantErr(t, err, ErrIncompleteBody)
		want(t, c.Finish(), false)
	}
}

func TestStalledBodyIsRequestTimeout(t *testing.T) {
	c, w := dial(put + "Content-Length: 5\r\n\r\nhe")
	w.end = os.ErrDeadlineExceeded
	req, _ := next(t, c)
	_, err := readPayload(req)
	wantErr(t, err, ErrRequestTimeout)
}

func TestUnreadBodyIsNeverParsedAsARequest(t *testing.T) {
	smuggled := "DELETE /b/victim HTTP/1.1\r\nHost: h\r\n\r\n"
	for headers, reusable := range map[string]bool{
		fmt.Sprintf("Content-Length: %d", len(smuggled)):                         true,
		fmt.Sprintf("Content-Length: %d\r\nExpect: 100-continue", len(smuggled)): false,
		fmt.Sprintf("Content-Length: %d", maxDrainBytes+1):                       false,
		"Transfer-Encoding: chunked":                                             false,
	} {
		c, w := dial(put + headers + "\r\n\r\n" + smuggled + get)
		_, resp := next(t, c)
		resp.Error(ErrAccessDenied)
		want(t, c.Finish(), reusable)
		answer, _ := w.answer(t, "PUT")
		want(t, answer.StatusCode, 403)
		want(t, answer.Close, !reusable)
		want(t, c.Linger(), !reusable)
		if reusable {
			req, _ := next(t, c)
			want(t, string(req.Key), "next")
		}
	}
}

func TestContinueIsSentOnceAndOnlyWhenNeeded(t *testing.T) {
	for _, body := range []string{"hello", ""} {
		c, w := dial(fmt.Sprintf("%sExpect: 100-Continue\r\nContent-Length: %d\r\n\r\n%s", put, len(body), body))
		req, _ := next(t, c)
		want(t, w.out.Len(), 0)
		_, err := readPayload(req)
		wantErr(t, err, nil)
		want(t, c.Finish(), true)
		want(t, strings.HasPrefix(w.out.String(), "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n"), true)
	}
}

func TestKeepAliveFollowsVersionAndConnectionHeader(t *testing.T) {
	for head, reusable := range map[string]bool{
		"GET / HTTP/1.0\r\n":                           false,
		"GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n": true,
		put + "Connection: foo, Close\r\n":             false,
	} {
		c, w := dial(head + "\r\n")
		next(t, c)
		want(t, c.Finish(), reusable)
		resp, _ := w.answer(t, "GET")
		want(t, resp.Close, !reusable)
	}
}

func TestIdleConnectionHoldsNoBufferAndKeptSlicesArePoisoned(t *testing.T) {
	c, _ := dial(get)
	req, _ := next(t, c)
	key := req.Key
	c.Finish()
	want(t, c.ex, nil)
	want(t, key[0], poisonByte)
}

func TestLargeReadsLandInTheCallersBuffer(t *testing.T) {
	data := strings.Repeat("x", 1<<20)
	framed := chunk(chunk(data) + "0\r\n\r\n")
	for _, raw := range []string{
		put + "Content-Length: 1048576\r\n\r\n" + data,
		put + "Transfer-Encoding: chunked\r\n" + unsignedTrailer + "x-amz-decoded-content-length: 1048576\r\n\r\n" + framed + "0\r\n\r\n",
	} {
		c, w := dial(raw)
		req, _ := next(t, c)
		p, err := req.Payload()
		wantErr(t, err, nil)
		buf, direct := make([]byte, 4096), 0
		for err == nil {
			var n int
			w.lastRead = nil
			if n, err = p.Read(buf); len(w.lastRead) > 0 && &w.lastRead[0] == &buf[0] {
				direct += n
			}
		}
		wantErr(t, err, io.EOF)
		want(t, direct >= len(data)-firstReadBytes-len(buf), true)
	}
}

func FuzzAcceptedRequestsFrameAsInNetHTTP(f *testing.F) {
	f.Add([]byte(pipeline), uint8(3))
	f.Add([]byte("GET http://b.example.test:9/k?acl&Signature=1&x-amz-a=%41 HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"+get), uint8(0))
	for head := range malformedHeads {
		f.Add([]byte(head+"\r\nx"), uint8(0))
	}
	f.Fuzz(func(t *testing.T, raw []byte, maxRead uint8) {
		c := NewConn(&wire{in: raw, maxRead: int(maxRead)}, testConfig())
		defer c.Release()
		reference := bufio.NewReader(bytes.NewReader(raw))
		for more := true; more; more = c.Finish() {
			req, _, err := c.Next()
			if err != nil {
				return
			}
			body, err := io.ReadAll(&c.ex.body)
			if err != nil {
				return
			}
			for b, _ := reference.Peek(2); string(b) == "\r\n"; b, _ = reference.Peek(2) {
				_, _ = reference.Discard(2)
			}
			theirs, err := http.ReadRequest(reference)
			if err != nil && (req.Target[0] != '/' || req.Lookup("trailer") != nil) {
				return // net/http also validates authorities and Trailer, which frame nothing.
			}
			wantErr(t, err, nil)
			theirBody, err := io.ReadAll(theirs.Body)
			wantErr(t, err, nil)
			want(t, string(req.method)+string(req.Target)+string(body), theirs.Method+theirs.RequestURI+string(theirBody))
		}
	})
}
