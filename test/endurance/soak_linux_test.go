package endurance

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const (
	soakClients = 4
	// soakInterval is the time between a client's actions.
	soakInterval = 50 * time.Millisecond
	soakSamples  = 40
)

// gauge is a resource whose level may rise by a tenth and by its slack.
type gauge struct {
	name    string
	read    func() int64
	slack   int64
	samples []int64
}

func TestSoakKeepsResourcesFlatAndGivesSpaceBack(t *testing.T) {
	server := startServer(t)
	clients := newCrowd(t, server, soakClients)
	gauges := []*gauge{
		{name: "resident bytes", slack: 24 * mib, read: func() int64 { return server.ResidentBytes(t) }},
		{name: "descriptors", slack: 24, read: func() int64 { return server.Descriptors(t) }},
		{name: "goroutines", slack: 16, read: func() int64 { return statusOf(t, server).Goroutines }},
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- clients.run(func(c *client) error { defer stop(); return c.churn(ctx) }) }()
	ticker := time.NewTicker(*soak / soakSamples)
	defer ticker.Stop()
	for n := 0; n < soakSamples && ctx.Err() == nil; n++ {
		<-ticker.C
		for _, g := range gauges {
			g.samples = append(g.samples, g.read())
		}
	}
	stop()
	harness.Check(t, <-ended)
	for _, g := range gauges {
		g.wantFlat(t)
	}
	wantSpaceToSettle(t, clients)
	clients.mustRun(t, "at the end", (*client).checkAll)
	server.Stop(t)
}

func (c *client) churn(ctx context.Context) (err error) {
	ticker := time.NewTicker(soakInterval)
	defer ticker.Stop()
	for ; err == nil && ctx.Err() == nil; <-ticker.C {
		key := c.random.IntN(keysPerClient)
		switch choice := c.random.IntN(100); {
		case choice < 55:
			err = c.step()
		case choice < 82:
			err = c.check(key)
		case choice < 88:
			c.hangUp()
		case choice < 92:
			err = c.abortUpload(key)
		case choice < 96:
			head, body := c.Encode(wire.Request{Method: "PUT", Path: c.path(key), Body: c.newVersion(1, 2*mib).data()})
			err = c.send(head, body[:c.random.IntN(len(body))])
			c.hangUp()
		default: // A download that is never read.
			err = c.send(c.Encode(wire.Request{Method: "GET", Path: c.path(key)}))
			c.hangUp()
		}
	}
	return err
}

func (c *client) abortUpload(key int) error {
	complete, err := c.sendParts(c.path(key), c.newVersion(1, mib).data())
	if err == nil {
		_, err = c.do(wire.Request{Method: "DELETE", Path: complete.Path, Query: complete.Query}, 204)
	}
	return err
}

// wantFlat compares the last quarter with the second. Caches fill in the first.
func (g *gauge) wantFlat(t *testing.T) {
	const quarter = soakSamples / 4
	median := func(samples []int64) int64 { return slices.Sorted(slices.Values(samples))[len(samples)/2] }
	early, late := median(g.samples[quarter:2*quarter]), median(g.samples[3*quarter:])
	t.Logf("%s: %d in the second quarter, %d in the last", g.name, early, late)
	slack := g.slack
	if *soak < 2*time.Minute { // The store is still growing, so only a gross leak can show.
		slack *= 4
	}
	if early <= 0 || late > early+early/10+slack {
		t.Errorf("%s are not flat: %v", g.name, g.samples)
	}
}

func wantSpaceToSettle(t *testing.T, clients crowd) {
	const (
		openSegmentBytes = driveCount * (segmentBytes + segmentBytes/8)
		// maxMetadataBytes covers a drive's reserve and its mirror's logs.
		maxMetadataBytes = 192 * mib
	)
	var liveBytes, storedBytes, sentBytes int64
	for _, c := range clients.clients {
		sentBytes += c.sentBytes
		for _, key := range c.keys {
			size := int64(key.acknowledged.sizeBytes)
			if liveBytes += size; size < harness.SmallObjectBytes {
				storedBytes += size * 3
			} else {
				storedBytes += size * 6 / 4
			}
		}
	}
	limitBytes := storedBytes*13/10 + openSegmentBytes
	var segmentsBytes, metadataBytes int64
	defer func() {
		t.Logf("sent %d MiB, of which %d are live and %d with overhead; segments take %d MiB of %d allowed, metadata %d MiB",
			sentBytes/mib, liveBytes/mib, storedBytes/mib, segmentsBytes/mib, limitBytes/mib, metadataBytes/mib)
	}()
	harness.Within(t, 3*time.Minute, 100*time.Millisecond, "disk use to settle", func() bool {
		segmentsBytes, metadataBytes = 0, 0
		for _, drive := range clients.server.Drives {
			segmentsBytes += allocatedBytes(t, filepath.Join(drive, "segments"))
			metadataBytes += allocatedBytes(t, filepath.Join(drive, "meta"))
		}
		return segmentsBytes <= limitBytes && metadataBytes <= 3*maxMetadataBytes
	})
}

func allocatedBytes(t *testing.T, dir string) (sizeBytes int64) {
	harness.Check(t, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			sizeBytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}))
	return sizeBytes
}
