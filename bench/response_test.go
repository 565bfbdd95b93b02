package bench

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"
)

func parseResponse(text string) (r *response, body string, err error) {
	r = &response{in: bufio.NewReader(strings.NewReader(text))}
	if err := r.readHead(false); err != nil {
		return r, "", err
	}
	all, err := io.ReadAll(r)
	return r, string(all), err
}

const okLine = "HTTP/1.1 200 OK\r\n"

func wellFormedResponses() map[string]bool {
	return map[string]bool{
		okLine + "Content-Length: 2\r\n\r\nhi":                                             true,
		"HTTP/1.1 100 Continue\r\n\r\n" + okLine + "content-length:2\r\n\r\nhi":            true,
		okLine + "Transfer-Encoding: chunked\r\n\r\n1\r\nh\r\n1\r\ni\r\n0\r\nA: b\r\n\r\n": true,
		okLine + "Connection: close\r\nContent-Length: 2\r\n\r\nhi":                        false,
		okLine + "\r\nhi": false,
	}
}

func TestEachFramingIsReadToItsEnd(t *testing.T) {
	for text, reusable := range wellFormedResponses() {
		if r, body, err := parseResponse(text); err != nil || body != "hi" || r.status != 200 || r.closes == reusable || r.in.Buffered() > 0 {
			t.Errorf("%q gives %+v, %q, %v", text, r, body, err)
		}
		for cut := 0; reusable && cut < len(text); cut++ {
			if _, _, err := parseResponse(text[:cut]); err == nil {
				t.Errorf("the truncated %q was accepted", text[:cut])
			}
		}
	}
}

func FuzzResponseAgreesWithNetHTTP(f *testing.F) {
	for text := range wellFormedResponses() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, body, err := parseResponse(text)
		want, wantErr := http.ReadResponse(bufio.NewReader(strings.NewReader(text)), nil)
		// net/http returns interim answers, and frames HTTP/1.0 in its own way.
		if err != nil || wantErr != nil || want.StatusCode < 200 || want.ProtoMinor == 0 {
			return
		}
		if wantBody, err := io.ReadAll(want.Body); err == nil && (got.status != want.StatusCode || body != string(wantBody)) {
			t.Errorf("got %d %q, want %d %q", got.status, body, want.StatusCode, wantBody)
		}
	})
}
