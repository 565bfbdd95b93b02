//go:build cluster

package cluster

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// Each node fails in turn. A lease stays where it is until its holder fails, so
// one of the turns strikes the holder.
func TestOutboxCarriesOnWithoutItsLeaseHolder(t *testing.T) {
	t.Parallel()
	t.Run("killed", func(t *testing.T) {
		deliverThrough(t, (*harness.Server).Kill, func(node *harness.Server) { node.Start(t) })
	})
	t.Run("paused", func(t *testing.T) {
		deliverThrough(t, func(node *harness.Server) { node.Signal(t, syscall.SIGSTOP) },
			func(node *harness.Server) { node.Signal(t, syscall.SIGCONT) })
	})
}

func deliverThrough(t *testing.T, fail, revive func(*harness.Server)) {
	const urn = "urn:site:webhook:::hook"
	c, hook := newCluster(t, 3), counterpart.NewWebhook(t)
	endpoint := filepath.Join(t.TempDir(), "endpoint.json")
	harness.Check(t, os.WriteFile(endpoint, fmt.Appendf(nil, `{"urn": %q, "uri": %q}`, urn, hook.URL), 0o600))
	c.admin(0, "endpoint", "set", "default", endpoint)
	c.do(0, "PUT", "", wire.Request{Query: "notification", Body: []byte("<NotificationConfiguration><TopicConfiguration><Topic>" +
		urn + "</Topic><Event>s3:ObjectCreated:*</Event></TopicConfiguration></NotificationConfiguration>")}).Want(t, 200)

	for turn := range 3 {
		// The event is queued, and cannot be delivered before the node has failed.
		key, faults := fmt.Sprint("turn-", turn), hook.Faults()
		hook.Down()
		c.do((turn+1)%3, "PUT", key, wire.Request{Body: []byte(key)}).Want(t, 200)
		hook.WaitFaults(t, faults+1)
		fail(c.nodes[turn])
		hook.Up()
		c.await("the event of "+key, func() bool {
			return slices.ContainsFunc(hook.Messages(), func(m counterpart.Message) bool { return bytes.Contains(m.Body, []byte(key)) })
		})
		revive(c.nodes[turn])
		c.awaitDrives(6)
	}
}
