package pgstore_test

import (
	"bytes"
	"io"
	"net"
	"sync/atomic"
	"testing"
)

// fault is what befalls the next message that writes a marked value.
type fault int32

const (
	noFault fault = iota
	loseRequest
	loseAnswer
	// stallHalfway passes on all but the COMMIT, as a node that is paused would.
	stallHalfway
)

const marked = "marked value"

// proxy stands between a store and its server.
type proxy struct {
	net.Listener
	next atomic.Int32
	// target is the address that new connections are carried to.
	target atomic.Value
	// silent drops all traffic, and closes nothing.
	silent atomic.Bool
}

func newProxy(t *testing.T, target string) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p := &proxy{Listener: listener}
	p.target.Store(target)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.carry(client, p.target.Load().(string))
		}
	}()
	return p
}

func (p *proxy) carry(client net.Conn, target string) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(client, server)
		_, _ = io.Copy(io.Discard, server)
		_ = server.Close()
		_ = client.Close()
	}()
	defer func() { _ = server.(*net.TCPConn).CloseWrite() }()
	for buffer := make([]byte, 1<<16); ; {
		n, err := client.Read(buffer)
		if err != nil {
			return
		}
		message, f := buffer[:n], noFault
		if bytes.Contains(message, []byte(marked)) {
			f = fault(p.next.Swap(int32(noFault)))
		}
		switch {
		case p.silent.Load():
			continue
		case f == loseRequest:
			return
		case f == loseAnswer:
			_ = client.Close()
		case f == stallHalfway:
			p.silent.Store(true)
			message = message[:n-20]
			message = message[:bytes.LastIndex(message, []byte("S\x00\x00\x00\x04"))+5]
		}
		_, _ = server.Write(message)
	}
}
