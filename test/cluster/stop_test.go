//go:build cluster

package cluster

import (
	"fmt"
	"net"
	"syscall"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func TestAStoppingNodeLetsOtherNodesUploadsFinish(t *testing.T) {
	c, data := newCluster(t, faultNodes), harness.Bytes("slow", 2*stripeBytes)
	var uploads []*wire.Conn
	for i := range 4 { // Placement rotates, so some have two shards on the last node.
		client := c.nodes[0].Wire()
		head, body := client.Encode(wire.Request{Method: "PUT", Path: fmt.Sprintf("/%s/slow-%d", c.bucket, i), Body: data})
		upload := client.Dial(t)
		upload.Send(t, head, body[:len(body)-1])
		uploads = append(uploads, upload)
	}
	c.do(0, "PUT", "before", wire.Request{Body: data}).Want(t, 200)

	stopping := c.nodes[faultNodes-1]
	stopping.Signal(t, syscall.SIGTERM)
	harness.Eventually(t, "the node stops serving", func() bool {
		conn, err := net.Dial("tcp", stopping.Address())
		if err == nil {
			_ = conn.Close()
		}
		return err != nil
	})
	c.do(0, "PUT", "meanwhile", wire.Request{Body: data}).Want(t, 200)
	for _, upload := range uploads {
		upload.Send(t, data[len(data)-1:])
		upload.Receive(t, "PUT").Want(t, 200)
	}
	stopping.Wait(t)
	c.wantAll(objects{"slow-0": data, "slow-3": data, "meanwhile": data}, 0, 1)
}
