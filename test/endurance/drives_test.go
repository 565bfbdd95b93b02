package endurance

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
)

const driveCount = 6

func TestAnyPairOfDrivesIsRebuiltAndThenCarriesAnotherLoss(t *testing.T) {
	server := startServer(t)
	clients, drives := newCrowd(t, server, 4), server.Drives
	for i, pair := range allPairs()[:*pairs] {
		running := i%2 == 0
		what := fmt.Sprintf("drives %v, lost while running: %v", pair, running)
		clients.mustRun(t, "before "+what, func(c *client) (err error) {
			for n := 0; n < 20 && err == nil; n++ {
				err = c.step()
			}
			return err
		})

		began := time.Now()
		if !running {
			server.Stop(t)
		}
		replaceByEmpty(t, drives[pair[0]])
		replaceByEmpty(t, drives[pair[1]])
		if !running {
			server.Start(t)
		}
		clients.mustRun(t, "during the rebuild of "+what, (*client).checkChanged)
		awaitHealth(t, server)
		t.Logf("%s: healthy after %v", what, time.Since(began).Round(time.Millisecond))

		// With only four drives, every read of a stripe needs both rebuilt ones.
		server.Kill()
		server.Drives = withoutAnotherPair(drives, pair, i)
		server.Start(t)
		clients.mustRun(t, "without another pair after "+what, (*client).checkAll)
		server.Stop(t)
		server.Drives = drives
		server.Start(t)
		awaitHealth(t, server)
	}
	clients.mustRun(t, "at the end", (*client).checkAll)
}

func allPairs() (all [][2]int) {
	for a := range driveCount {
		for b := a + 1; b < driveCount; b++ {
			all = append(all, [2]int{a, b})
		}
	}
	return all
}

// withoutAnotherPair keeps the pair, and two other drives that vary with turn.
func withoutAnotherPair(drives []string, pair [2]int, turn int) []string {
	kept := []string{drives[pair[0]], drives[pair[1]]}
	others := slices.DeleteFunc(slices.Clone(drives), func(d string) bool { return slices.Contains(kept, d) })
	return append(kept, others[turn%len(others)], others[(turn+1)%len(others)])
}

func replaceByEmpty(t *testing.T, drive string) {
	dead := drive + ".dead"
	harness.Check(t, os.Rename(drive, dead))
	harness.Check(t, os.MkdirAll(drive, 0o700))
	harness.Check(t, os.RemoveAll(dead))
}

// awaitHealth asks only once every folder has been taken, since a server that
// has not yet noticed a loss calls itself healthy.
func awaitHealth(t *testing.T, server *harness.Server) {
	t.Helper()
	harness.Within(t, 10*time.Minute, 100*time.Millisecond, "the rebuild", func() bool {
		for _, drive := range server.Drives {
			if _, err := os.Stat(filepath.Join(drive, "identity")); err != nil {
				return false
			}
		}
		return statusOf(t, server).Healthy
	})
}
