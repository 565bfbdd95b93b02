package netio

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// Config sets a Server's limits. A field left zero takes its default. The
// timeouts count only time spent waiting for the client, never the handler's.
type Config struct {
	// Pollers is the number of netpoll event loops. They are shared by the whole
	// process, which runs the largest number that any Server has asked for.
	// The default is one, and one more for every 20 processors.
	Pollers int
	// TLS, if set, secures every connection.
	TLS *tls.Config
	// MaxConnections bounds the connections served at once. Default 16,384.
	// It is cut to half of the process's descriptor limit, since files need the rest.
	MaxConnections int
	// Refusal is sent to a connection past MaxConnections before it is closed.
	Refusal []byte
	// IdleTimeout bounds the wait for a request's first byte. Default 2 minutes.
	IdleTimeout time.Duration
	// HeadTimeout bounds the wait for the rest of a request's head, and for a
	// TLS handshake. Default 15 seconds.
	HeadTimeout time.Duration
	// StallTimeout bounds a pause in a body or a response. Default 1 minute.
	StallTimeout time.Duration
	// MinBytesPerSecond is the slowest pace of a body or a response on the wire.
	// A client times out once it has fallen StallTimeout behind. Default 1,024.
	MinBytesPerSecond int64
	// CrowdedTimeout and CrowdedBytesPerSecond take the place of StallTimeout and
	// MinBytesPerSecond in Conn.ShedSlow. Defaults 10 seconds and 128 KiB.
	CrowdedTimeout        time.Duration
	CrowdedBytesPerSecond int64
	// Logger receives panics and failures to accept. Default slog.Default().
	Logger *slog.Logger
}

func (c Config) withDefaults() (Config, error) {
	for _, field := range []struct {
		name     string
		negative bool
	}{
		{"Pollers", c.Pollers < 0},
		{"MaxConnections", c.MaxConnections < 0},
		{"IdleTimeout", c.IdleTimeout < 0},
		{"HeadTimeout", c.HeadTimeout < 0},
		{"StallTimeout", c.StallTimeout < 0},
		{"MinBytesPerSecond", c.MinBytesPerSecond < 0},
		{"CrowdedTimeout", c.CrowdedTimeout < 0},
		{"CrowdedBytesPerSecond", c.CrowdedBytesPerSecond < 0},
	} {
		if field.negative {
			return c, fmt.Errorf("netio: %s must not be negative", field.name)
		}
	}
	c.Pollers = cmp.Or(c.Pollers, runtime.GOMAXPROCS(0)/20+1)
	c.MaxConnections = cmp.Or(c.MaxConnections, 16384)
	c.IdleTimeout = cmp.Or(c.IdleTimeout, 2*time.Minute)
	c.HeadTimeout = cmp.Or(c.HeadTimeout, 15*time.Second)
	c.StallTimeout = cmp.Or(c.StallTimeout, time.Minute)
	c.MinBytesPerSecond = cmp.Or(c.MinBytesPerSecond, 1024)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.CrowdedTimeout = cmp.Or(c.CrowdedTimeout, 10*time.Second)
	c.CrowdedBytesPerSecond = cmp.Or(c.CrowdedBytesPerSecond, 128<<10)
	var descriptors unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &descriptors) == nil && descriptors.Cur/2 < uint64(c.MaxConnections) {
		c.MaxConnections = int(descriptors.Cur / 2)
		c.Logger.Info("the descriptor limit lowers the number of connections", "descriptors", descriptors.Cur, "connections", c.MaxConnections)
	}
	if c.TLS != nil {
		c.TLS = c.TLS.Clone()
		// Small first records help a browser paint early. Here they only cost CPU.
		c.TLS.DynamicRecordSizingDisabled = true
	}
	return c, nil
}

// maxRefusing bounds the connections being sent Refusal at once. Any more are
// closed without a word.
func (c *Config) maxRefusing() int { return min(max(c.MaxConnections/8, 8), 256) }

// forRefusal gives a connection that is only told to go away little time.
func (c Config) forRefusal() *Config {
	c.IdleTimeout = min(c.IdleTimeout, time.Second)
	c.HeadTimeout = min(c.HeadTimeout, time.Second)
	c.StallTimeout = min(c.StallTimeout, time.Second)
	return &c
}

// earn returns the time a client may still keep us waiting, given what it had
// left before it moved n bytes.
func (c *Config) earn(patience time.Duration, n int) time.Duration {
	earned := time.Duration(int64(n) * int64(time.Second) / c.MinBytesPerSecond)
	return min(max(patience, 0)+earned, c.StallTimeout)
}
