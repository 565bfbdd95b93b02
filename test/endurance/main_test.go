package endurance

import (
	"encoding/json"
	"flag"
	"os"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

const mib = 1 << 20

var (
	suite harness.Suite

	rounds = flag.Int("rounds", defaultRounds, "how often to kill the server")
	pairs  = flag.Int("pairs", defaultPairs, "how many of the 15 pairs of drives to lose")
	soak   = flag.Duration("soak", defaultSoak, "how long to soak")
	seed   = flag.Uint64("seed", 1, "the seed of the clients' choices")
)

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }

// segmentBytes is small, so that segments are filled and compacted all the time.
const segmentBytes = 4 * mib

func startServer(t *testing.T) *harness.Server {
	return suite.Start(t, harness.Config{SegmentBytes: segmentBytes, Args: []string{"--erasure", "4+2"}})
}

type status struct {
	Healthy    bool
	Goroutines int64
}

func statusOf(t *testing.T, server *harness.Server) (s status) {
	t.Helper()
	// The exit status may tell of ill health, so only the output counts.
	out, runErr := suite.Command("admin", "status", "--json", "--endpoint", server.Admin).Output()
	if err := json.Unmarshal(out, &s); err != nil {
		t.Fatalf("admin status ended with %v and printed %q: %v", runErr, out, err)
	}
	return s
}
