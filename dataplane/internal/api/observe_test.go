package api

import (
	"bytes"
	"io"
	"log/slog"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/internal/allocations"
	"github.com/penstock/penstock/netio"
	"github.com/penstock/penstock/s3proto"
)

// repeated is a connection that sends one request again and again.
type repeated struct{ request []byte }

func (r repeated) Read(p []byte) (int, error) { return copy(p, r.request), nil }
func (repeated) WriteV(...[]byte) error       { return nil }
func (repeated) WaitReadable() error          { return nil }

func TestMetricsAndTheAuditLogAddNoAllocationToARequest(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("under the race detector, pools drop what they hold at random")
	}
	r := newRig(t, nil)
	r.do("PUT", "/bucket/key", strings.Repeat("x", 4*kib)).want(200, "")
	s := New(r.Config)
	s.Audit = telemetry.NewAudit(io.Discard, slog.New(slog.DiscardHandler))
	defer func() { r.check(s.Audit.Close()) }()
	observedRequests := map[string]uint64{}
	for _, method := range []string{"HEAD", "GET"} {
		var raw bytes.Buffer
		r.check(r.request(method, "/bucket/key", "").Write(&raw))
		wire := s3proto.NewConn(repeated{raw.Bytes()}, &s.Wire)
		c := &call{Server: s, conn: new(netio.Conn)}
		measure := func(begin func(), finish func() bool) float64 {
			return allocations.PerRun(20, func() {
				var err error
				c.req, c.resp, err = wire.Next()
				r.check(err)
				begin()
				if err := c.run(); err != nil || !finish() {
					t.Fatalf("%s failed: %v", method, err)
				}
			})
		}
		bare := measure(func() {}, wire.Finish)
		observed := measure(func() { observedRequests[method]++; c.begin() }, func() bool { return c.finish(wire) })
		if observed > bare {
			t.Errorf("%s: %v allocations, and %v unobserved", method, observed, bare)
		}
	}
	if got := s.Requests().Snapshot(); got.Requests != observedRequests["HEAD"]+observedRequests["GET"] || got.BytesOut != observedRequests["GET"]*4*kib {
		t.Errorf("counted %d requests and %d bytes", got.Requests, got.BytesOut)
	}
}
