package s3proto

import (
	"strings"
	"testing"
	"time"
)

func TestHeadAndFirstBytesShareOneWrite(t *testing.T) {
	c, w := dial(get)
	_, resp := next(t, c)
	resp.SetStatus(206)
	resp.HeaderETag([]byte("abc"))
	resp.HeaderInt("N", -7)
	resp.HeaderTime("T", time.Unix(0, 0))
	resp.HeaderContentRange(2, 5, 9)
	resp.Header("Split", "a\r\nEvil: 1")
	resp.HeaderMetadataBytes([]byte("x\r\ny:"), []byte("v\n"))
	resp.SetContentLength(5)
	wantErr(t, resp.WriteV([]byte("he"), []byte("llo")), nil)
	want(t, c.Finish(), true)
	want(t, w.writes, 1)
	answer, body := w.answer(t, "GET")
	want(t, answer.Status+body, "206 Partial Contenthello")
	for name, value := range map[string]string{
		"ETag": `"abc"`, "N": "-7", "T": "Thu, 01 Jan 1970 00:00:00 GMT", "Content-Range": "bytes 2-6/9",
		"Split": "a  Evil: 1", "Evil": "", "x-amz-meta-x__y_": "v", "Server": "Penstock",
	} {
		want(t, answer.Header.Get(name), value)
	}
	want(t, len(answer.Header.Get("x-amz-request-id")), 16)
}

func TestErrorReplacesAllButKeptHeaders(t *testing.T) {
	for _, method := range []string{"GET", "HEAD"} {
		c, w := dial(method + " /b/%3Ck HTTP/1.1\r\nHost: h\r\n\r\n")
		_, resp := next(t, c)
		resp.Header("Kept", "1")
		resp.Keep()
		resp.Header("Dropped", "1")
		resp.SetContentLength(1)
		resp.Error(ErrNoSuchKey)
		want(t, c.Finish(), true)
		answer, body := w.answer(t, method)
		want(t, answer.Status+answer.Header.Get("Kept")+answer.Header.Get("Dropped"), "404 Not Found1")
		want(t, strings.Contains(body, "<Resource>/b/&lt;k</Resource>"), method == "GET")
	}
}

func TestUnknownLengthIsChunked(t *testing.T) {
	c, w := dial(get)
	_, resp := next(t, c)
	for _, piece := range []string{"", "he", "", "llo"} {
		wantErr(t, resp.WriteV([]byte(piece)), nil)
	}
	want(t, c.Finish(), true)
	_, body := w.answer(t, "GET")
	want(t, body, "hello")
}

func TestBodyCutShortEndsTheConnection(t *testing.T) {
	c, _ := dial(get + get)
	_, resp := next(t, c)
	resp.SetContentLength(5)
	wantErr(t, resp.WriteV([]byte("he")), nil)
	wantErr(t, resp.WriteV([]byte("llo!")), errBodyTooLong)
	want(t, c.Finish(), false)

	c, w := dial(get + get)
	_, resp = next(t, c)
	wantErr(t, resp.WriteV([]byte("he")), nil)
	resp.Error(ErrInternal)
	want(t, c.Finish(), false)
	want(t, strings.HasSuffix(w.out.String(), "\r\n2\r\nhe\r\n"), true)
}

func TestNoContentHasNoFraming(t *testing.T) {
	for _, status := range []int{204, 304} {
		c, w := dial(get)
		_, resp := next(t, c)
		resp.SetStatus(status)
		resp.SetContentLength(5)
		want(t, c.Finish(), true)
		want(t, strings.Contains(w.out.String(), "Content-Length"), false)
	}
}
