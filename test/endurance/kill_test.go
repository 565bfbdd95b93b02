package endurance

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
)

func TestKillsUnderLoadLoseNothingAcknowledged(t *testing.T) {
	server := startServer(t)
	clients := newCrowd(t, server, 8)
	random := rand.New(rand.NewPCG(*seed, 0))
	var total int64
	for round := range *rounds {
		var acknowledged atomic.Int64
		killAt := 1 + random.Int64N(200)
		clients.mustRun(t, fmt.Sprintf("round %d", round), func(c *client) error {
			for {
				switch err := c.step(); {
				case err == nil:
					if acknowledged.Add(1) == killAt {
						server.Kill()
					}
				case errors.Is(err, errAnswer) || acknowledged.Load() < killAt:
					return err
				default:
					return nil
				}
			}
		})
		total += acknowledged.Load()
		server.Start(t)
		if round%5 == 1 { // Just after a start, the remains of the crash are being swept.
			server.Kill()
			server.Start(t)
		}
		clients.mustRun(t, fmt.Sprintf("after round %d", round), (*client).checkChanged)
	}
	clients.mustRun(t, "at the end", (*client).checkAll)
	server.Stop(t)
	t.Logf("%d rounds, %d acknowledged changes", *rounds, total)
}
