package s3proto

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"testing"
)

// wire is a Transport whose client has sent in, and nothing more.
type wire struct {
	in       []byte
	maxRead  int   // 0 means no limit
	end      error // what follows in; nil means io.EOF
	out      bytes.Buffer
	writes   int
	lastRead []byte
}

func (w *wire) WaitReadable() error {
	if len(w.in) == 0 {
		return cmp.Or(w.end, io.EOF)
	}
	return nil
}

func (w *wire) Read(p []byte) (int, error) {
	if err := w.WaitReadable(); err != nil {
		return 0, err
	}
	if w.maxRead > 0 {
		p = p[:min(len(p), w.maxRead)]
	}
	n := copy(p, w.in)
	w.in, w.lastRead = w.in[n:], p[:n]
	return n, nil
}

func (w *wire) WriteV(bufs ...[]byte) error {
	w.writes++
	for _, b := range bufs {
		w.out.Write(b)
	}
	return nil
}

func testConfig() *Config {
	return &Config{Domains: []string{"example.test", "s3.example.test"}, Poison: true}
}

func dial(raw string) (*Conn, *wire) {
	w := &wire{in: []byte(raw)}
	return NewConn(w, testConfig()), w
}

func next(t testing.TB, c *Conn) (*Request, *Response) {
	t.Helper()
	req, resp, err := c.Next()
	if err != nil {
		t.Fatalf("Next: %v", err)
	}
	return req, resp
}

func parsed(t testing.TB, raw string) *Request {
	t.Helper()
	c, _ := dial(raw)
	req, _ := next(t, c)
	return req
}

func readPayload(req *Request) ([]byte, error) {
	p, err := req.Payload()
	if err != nil {
		return nil, err
	}
	return io.ReadAll(p)
}

// answer parses what the server wrote with net/http, and fails if anything follows it.
func (w *wire) answer(t *testing.T, method string) (*http.Response, string) {
	t.Helper()
	r := bufio.NewReader(&w.out)
	resp, err := http.ReadResponse(r, &http.Request{Method: method})
	wantErr(t, err, nil)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	wantErr(t, err, nil)
	want(t, r.Buffered(), 0)
	return resp, string(body)
}

func want[T comparable](t testing.TB, got, expected T) {
	t.Helper()
	if got != expected {
		t.Fatalf("got %#v, want %#v", got, expected)
	}
}

func wantErr(t testing.TB, got, expected error) {
	t.Helper()
	if !errors.Is(got, expected) {
		t.Fatalf("got error %v, want %v", got, expected)
	}
}
