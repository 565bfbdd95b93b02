package wire

import (
	"bufio"
	"crypto/tls"
	"encoding/xml"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"testing"
	"time"
)

const connTimeout = time.Minute

// Conn is one connection to the server.
type Conn struct {
	net.Conn
	reader *bufio.Reader
}

// Dial opens a connection, which is closed at the end of the test at the latest.
func (c Client) Dial(t testing.TB) *Conn {
	t.Helper()
	address := c.Address
	if c.Route != nil {
		address = c.Route()
	}
	conn, err := net.Dial("tcp", address)
	check(t, "dialling", err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, "setting a deadline", conn.SetDeadline(time.Now().Add(connTimeout)))
	if c.TLS != nil {
		secure := tls.Client(conn, c.TLS)
		return &Conn{secure, bufio.NewReader(secure)}
	}
	return &Conn{conn, bufio.NewReader(conn)}
}

// Do sends r on a connection of its own and returns the answer.
func (c Client) Do(t testing.TB, r Request) Response {
	t.Helper()
	head, body := c.Encode(r)
	return c.Exchange(t, r.Method, head, body)
}

// Exchange is Do for a request that is already encoded.
func (c Client) Exchange(t testing.TB, method string, pieces ...[]byte) Response {
	t.Helper()
	conn := c.Dial(t)
	defer conn.Close()
	// A server may answer early and stop reading: only its answer counts.
	go func() { _, _ = conn.Write(slices.Concat(pieces...)) }()
	return conn.Receive(t, method)
}

// Send writes the pieces in one write.
func (c *Conn) Send(t testing.TB, pieces ...[]byte) {
	t.Helper()
	_, err := c.Write(slices.Concat(pieces...))
	check(t, "sending", err)
}

// CloseWrite half-closes the connection.
func (c *Conn) CloseWrite(t testing.TB) {
	t.Helper()
	check(t, "half-closing", c.Conn.(interface{ CloseWrite() error }).CloseWrite())
}

// Receive reads one response, interim ones included, to a request of that method.
func (c *Conn) Receive(t testing.TB, method string) Response {
	t.Helper()
	response, err := http.ReadResponse(c.reader, &http.Request{Method: method})
	check(t, "reading the response", err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, "reading the response's body", err)
	return Response{Status: response.StatusCode, Header: response.Header, Body: body}
}

// WantClosed fails the test unless the server closes without sending more.
func (c *Conn) WantClosed(t testing.TB) {
	t.Helper()
	rest, err := io.ReadAll(c.reader)
	if len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("want the connection closed, got %.300q (%v)", rest, err)
	}
}

// Response is a whole answer.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Want ends the test unless the response has that status.
func (r Response) Want(t testing.TB, status int) Response {
	t.Helper()
	if r.Status != status {
		t.Fatalf("status %d, want %d: %.400q", r.Status, status, r.Body)
	}
	return r
}

// WantError fails the test unless the response is an S3 error with that status
// and one of the codes.
func (r Response) WantError(t testing.TB, status int, codes ...string) {
	t.Helper()
	var document struct{ Code, Message string }
	err := xml.Unmarshal(r.Body, &document)
	if err != nil || r.Status != status || !slices.Contains(codes, document.Code) || document.Message == "" {
		t.Errorf("want %d %v, got %d %.400q", status, codes, r.Status, r.Body)
	}
}

// WantHeader fails the test unless the response has those values. An empty one
// stands for a header that is absent.
func (r Response) WantHeader(t testing.TB, want Header) {
	t.Helper()
	for name, value := range want {
		if got := r.Header.Get(name); got != value {
			t.Errorf("%s is %.200q, want %.200q", name, got, value)
		}
	}
}

// Decode parses the body as XML into document.
func (r Response) Decode(t testing.TB, document any) {
	t.Helper()
	check(t, "parsing the response", xml.Unmarshal(r.Body, document))
}

func check(t testing.TB, doing string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", doing, err)
	}
}
