package engine

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
)

const (
	farewellCall = "farewell"
	// farewellTimeout is how long a stopping node waits for others' writes to its drives.
	farewellTimeout = 10 * time.Second
	farewellPoll    = 10 * time.Millisecond
)

// sayFarewell lets the other nodes finish the writes that have shards here, and
// which would fail if they lost several at once.
func (c *Cluster) sayFarewell() {
	ctx, cancel := context.WithTimeout(context.Background(), farewellTimeout)
	defer cancel()
	// A node that does not answer is served no worse than by a crash.
	_, _ = each(c.others(c.View()), func(node uuid.UUID) ([]byte, error) { return c.mesh.Call(ctx, node, farewellCall, nil) })
}

// answerFarewell places nothing more on the caller's drives, and returns once no write needs them.
func (c *Cluster) answerFarewell(ctx context.Context, from uuid.UUID, _ []byte) ([]byte, error) {
	leaving := slices.DeleteFunc(slices.Clone(c.e.Drives.Drives()), func(d *drive.Drive) bool { return d.Node() != from })
	for _, d := range leaving {
		d.StopReserving()
	}
	for slices.ContainsFunc(leaving, (*drive.Drive).Busy) {
		if !pause(ctx, farewellPoll) {
			return nil, ctx.Err()
		}
	}
	return nil, nil
}
