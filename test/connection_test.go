package test

import (
	"bytes"
	"slices"
	"strconv"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// beginPut sends the head of an upload and returns once the server asks for the body.
func (b bucket) beginPut(key string, data []byte) (*wire.Conn, []byte) {
	b.t.Helper()
	head, body := b.encode("PUT", key, request{Body: data, Payload: wire.Unsigned, Extra: []string{"Expect: 100-continue"}})
	conn := b.Dial(b.t)
	conn.Send(b.t, head)
	conn.Receive(b.t, "PUT").Want(b.t, 100)
	return conn, body
}

func TestPipelinedRequestsAreAnsweredInOrder(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		b := newBucket(t, server)
		var stream []byte
		var objects [][]byte
		for i, size := range []int{10, 2 * mib, 0, 300 * kib, 7} {
			data := harness.Bytes(strconv.Itoa(i), size)
			put, body := b.encode("PUT", "k", request{Body: data, HTTPChunks: i%2 == 0})
			absent, _ := b.encode("HEAD", "absent", request{})
			get, _ := b.encode("GET", "k", request{})
			stream, objects = slices.Concat(stream, put, body, absent, get), append(objects, data)
		}
		conn, sent := b.Dial(t), make(chan error, 1)
		go func() {
			_, err := conn.Write(stream)
			sent <- err
		}()
		for _, data := range objects {
			conn.Receive(t, "PUT").Want(t, 200)
			conn.Receive(t, "HEAD").Want(t, 404)
			harness.SameBytes(t, "k", conn.Receive(t, "GET").Want(t, 200).Body, data)
		}
		harness.Check(t, <-sent)
	})
}

func TestExpectAsksOnlyForBodiesThatAreWanted(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		b, data := newBucket(t, server), harness.Bytes("expect", mib)
		conn, body := b.beginPut("k", data)
		conn.Send(t, body)
		conn.Receive(t, "PUT").Want(t, 200)
		b.wantObject("k", data)

		head, _ := b.Encode(request{Method: "PUT", Path: "/no-such-bucket/k", Body: data, Extra: []string{"Expect: 100-continue"}})
		conn.Send(t, head)
		conn.Receive(t, "PUT").WantError(t, 404, "NoSuchBucket")
	})
}

func TestHalfClosedClientGetsItsAnswer(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		b := newBucket(t, server)
		exchange := func(method string, data []byte) wire.Response {
			head, body := b.encode(method, "k", request{Body: data})
			conn := b.Dial(t)
			conn.Send(t, head, body)
			conn.CloseWrite(t)
			response := conn.Receive(t, method).Want(t, 200)
			conn.WantClosed(t)
			return response
		}
		for _, size := range []int{10, 8 * mib} {
			data := harness.Bytes("half", size)
			exchange("PUT", data)
			harness.SameBytes(t, "k", exchange("GET", nil).Body, data)
		}
	})
}

func TestBodyOfARefusedPutIsNeverARequest(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		b := newBucket(t, server)
		b.put("k", []byte("kept"))
		inner, _ := b.encode("DELETE", "k", request{})
		for _, repeats := range []int{1, 2 * mib / len(inner)} {
			head, body := b.Encode(request{Method: "PUT", Path: "/no-such-bucket/k", Body: bytes.Repeat(inner, repeats)})
			conn := b.Dial(t)
			// Like many clients, this one reads only after it has sent everything.
			conn.Send(t, head, body)
			conn.CloseWrite(t)
			conn.Receive(t, "PUT").WantError(t, 404, "NoSuchBucket")
			conn.WantClosed(t)
			b.wantObject("k", []byte("kept"))
		}
	})
}

func TestRequestSentByteByByteIsParsed(t *testing.T) {
	b, data := sharedBucket(t), []byte("slowly")
	head, body := b.encode("PUT", "k", request{Body: data, Payload: wire.SignedTrailer, Trailer: crcTrailer(data), HTTPChunks: true})
	conn := b.Dial(t)
	for piece := range slices.Chunk(append(head, body...), 1) {
		conn.Send(t, piece)
	}
	conn.Receive(t, "PUT").Want(t, 200)
	b.wantObject("k", data)
}
