package remote

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/penstock/penstock/test/counterpart"
)

func pipeline(t *testing.T, e Endpoint) *Pipeline {
	p := must(NewPipeline(e))
	t.Cleanup(p.Close)
	return p
}

// sendAll sends numbered messages until a burst fails.
func sendAll(t *testing.T, p *Pipeline, count int) (delivered, bursts int) {
	for delivered < count {
		n := p.Send(t.Context(), count-delivered, func(dst []byte, i int) []byte { return fmt.Append(dst, delivered+i) })
		if n == 0 {
			break
		}
		delivered, bursts = delivered+n, bursts+1
	}
	return delivered, bursts
}

func TestAPipelineDeliversEachMessageOnce(t *testing.T) {
	c := counterpart.NewWebhook(t, counterpart.TLS, counterpart.BasicAuth)
	e := withPassword(Endpoint{URN: hookURN, URI: c.URL + "/a b?token=1", CACert: c.CACert})
	delivered, bursts := sendAll(t, pipeline(t, e), 200)
	if got := c.Messages(); delivered != 200 || len(got) != 200 || bursts > 100 || c.Requests()[0].URI != "/a%20b?token=1" {
		t.Fatalf("%d delivered in %d bursts, and %d arrived", delivered, bursts, len(got))
	}
	for i, m := range c.Messages() {
		if string(m.Body) != fmt.Sprint(i) {
			t.Fatalf("message %d is %s", i, m.Body)
		}
	}
	e.CACert = ""
	if delivered, _ := sendAll(t, pipeline(t, e), 2); delivered != 0 {
		t.Error("an unknown certificate was trusted")
	}
}

func TestAPipelineCountsNothingThatMeetsAFault(t *testing.T) {
	eachFault(t, func(t *testing.T, fault func(*counterpart.Switch)) {
		c := counterpart.NewWebhook(t)
		fault(&c.Switch)
		if delivered, _ := sendAll(t, pipeline(t, Endpoint{URN: hookURN, URI: c.URL, TimeoutSeconds: 0.2}), 4); delivered != 0 {
			t.Errorf("%d delivered", delivered)
		}
	})
}

// scripted answers the first two requests of each connection with a text, and then hangs up or falls silent.
func scripted(t *testing.T, answer string, hangUp bool) (uri string, connections *atomic.Int64) {
	listener, connections := must(net.Listen("tcp", "127.0.0.1:0")), new(atomic.Int64)
	t.Cleanup(func() { listener.Close() })
	serve := func(conn net.Conn) {
		defer conn.Close()
		in := bufio.NewReader(conn)
		for range minBurst {
			if request, err := http.ReadRequest(in); err == nil {
				_, _ = io.Copy(io.Discard, request.Body)
			}
		}
		if _, _ = io.WriteString(conn, answer); !hangUp {
			_, _ = io.Copy(io.Discard, in)
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			connections.Add(1)
			go serve(conn)
		}
	}()
	return "http://" + listener.Addr().String(), connections
}

func TestAPipelineGivesWayToAServerThatMishandlesIt(t *testing.T) {
	const ok, last = "HTTP/1.1 204 No Content\r\n\r\n", "HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n"
	elsewhere := counterpart.NewWebhook(t)
	for name, c := range map[string]struct {
		answer                 string
		hangUp                 bool
		delivered, connections int
	}{
		"drops the second request":   {ok, false, 0, 1},
		"hangs up early":             {ok, true, 0, 1},
		"fails one of the two":       {ok + "HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n", false, 0, 1},
		"answers too often":          {ok + ok + ok, false, 0, 1},
		"redirects":                  {"HTTP/1.1 307 Elsewhere\r\nLocation: " + elsewhere.URL + "\r\n\r\n", false, 0, 1},
		"answers at too much length": {ok + "HTTP/1.1 204 No Content\r\nX: " + strings.Repeat("x", 2*maxPipeAnswerBytes) + "\r\n\r\n", false, 0, 1},
		"keeps nothing alive":        {"HTTP/1.0 200 OK\r\n\r\n", true, 1, 1},
		"closes after two":           {ok + last, true, 6, 3},
		"closes when idle":           {ok + ok, true, 6, 3},
	} {
		uri, connections := scripted(t, c.answer, c.hangUp)
		p, delivered := pipeline(t, Endpoint{URN: hookURN, URI: uri, TimeoutSeconds: 0.5}), 0
		for range 3 {
			n, _ := sendAll(t, p, minBurst)
			delivered += n
		}
		if delivered != c.delivered || int(connections.Load()) != c.connections {
			t.Errorf("a server that %s: %d delivered on %d connections", name, delivered, connections.Load())
		}
	}
	if len(elsewhere.Requests()) > 0 {
		t.Error("a redirect was followed")
	}
}
