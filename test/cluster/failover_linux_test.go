//go:build cluster

package cluster

import (
	"testing"

	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/internal/harness"
)

func startPostgres(t *testing.T, host string) *localpg.Server {
	server, err := localpg.Start(t.Context(), localpg.Config{Host: host})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, server.Close()) })
	return server
}

func TestHistoryIsLinearizableThroughADatabaseFailover(t *testing.T) {
	t.Parallel()
	primary := startPostgres(t, "127.0.0.1")
	standby, err := primary.StartStandby(t.Context())
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, standby.Close()) })

	l := clusterOn(t, primary.URL("postgres", standby), 3).startLoad()
	l.served("on the primary", 0, 1, 2)
	harness.Check(t, primary.Kill())
	harness.Check(t, standby.Promote(t.Context()))
	l.served("on the promoted standby", 0, 1, 2)
	l.awaitHealth()
	l.verify()
}
