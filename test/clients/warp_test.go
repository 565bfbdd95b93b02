//go:build clients

package clients

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestWarpFinishesWithoutErrors(t *testing.T) {
	warp := os.Getenv("WARP")
	if warp == "" {
		t.Skip("WARP does not name a warp binary")
	}
	// warp exits with 0 after failed operations, and reports them in its output.
	failure := regexp.MustCompile(`(?i)<error>|errors?: *[1-9]|[1-9]\d* errors?|error:\s+\D`)
	for _, benchmark := range []string{
		"put --obj.size 1MiB",
		"get --obj.size 1MiB --objects 100",
		"stat --obj.size 1KiB --objects 500",
		"list --obj.size 1KiB --objects 2000",
		"delete --obj.size 1KiB --objects 20000 --batch 10",
		"mixed --obj.size 256KiB --objects 200",
		"multipart --part.size 5MiB --parts 10",
	} {
		args := strings.Fields(benchmark)
		t.Run(args[0], func(t *testing.T) {
			server := suite.Start(t, harness.Config{DefaultProfile: true})
			s := newSession(t, server)
			out := s.run(warp, append(args, "--host", server.Address(), "--bucket", s.bucket,
				"--access-key", server.AccessKey, "--secret-key", server.SecretKey,
				"--duration", "5s", "--concurrent", "8", "--no-color")...)
			// A run that uses up its objects early ends with too few samples for a report.
			finished := strings.Contains(out, "Report:") || strings.Contains(out, "too few samples")
			if failure.MatchString(out) || !finished {
				t.Errorf("want a report without errors, got:\n%s", out[max(0, len(out)-4096):])
			}
			server.Stop(t)
		})
	}
}
