package test

import (
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func TestConnectionsLeaveDescriptorsToTheDrives(t *testing.T) {
	t.Parallel()
	const descriptors = 256
	server := suite.Start(t, harness.Config{DescriptorLimit: descriptors, SegmentBytes: 4 * mib})
	b := newBucket(t, server)
	ask := func(conn *wire.Conn, method, key string, data []byte) wire.Response {
		head, body := b.encode(method, key, request{Body: data})
		conn.Send(t, head, body)
		return conn.Receive(t, method)
	}
	first := b.Dial(t)
	ask(first, "GET", "", nil).Want(t, 200)
	for served := 1; ; served++ {
		if answer := ask(b.Dial(t), "GET", "", nil); answer.Status != 200 {
			answer.WantError(t, 503, "SlowDown")
			break
		}
		if served == descriptors/2 {
			t.Fatalf("more than %d connections are served", served)
		}
	}
	for range 2 * descriptors {
		b.Dial(t)
	}

	data := harness.Bytes("crowded", 20*mib)
	ask(first, "PUT", "k", data).Want(t, 200)
	harness.SameBytes(t, "k", ask(first, "GET", "k", nil).Want(t, 200).Body, data)
	if log := server.Log(); strings.Contains(log, "too many open files") || strings.Contains(log, "out of service") {
		t.Errorf("descriptors ran out:\n%s", log)
	}
}
