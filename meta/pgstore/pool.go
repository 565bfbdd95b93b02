package pgstore

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/penstock/penstock/meta"
)

// connectTimeout applies to each host, unless the address has connect_timeout.
const connectTimeout = 2 * time.Second

// pool keeps idle connections. Its users limit how many they take, each kind
// for itself, so that none can starve another.
type pool struct {
	hosts   []*pgconn.Config
	witness *witness
	logger  *slog.Logger

	mu sync.Mutex
	// primary is the host in use. It is nil until one is chosen, and after a failure.
	primary *pgconn.Config
	idle    []*conn
	// behind is set from refusing a server for that until one is admitted.
	behind, closed bool
}

// connecting marks the context of a dial that is for a new connection.
type connecting struct{}

func newPool(url string, witness *witness, logger *slog.Logger) (*pool, error) {
	config, err := pgconn.ParseConfig(url)
	if err != nil || strings.Contains(config.Host+config.Database, "@") {
		// The parser's message quotes the address, and may miss the password in a
		// malformed one. An @ out of place means that part of it was taken for a name.
		return nil, errors.New("pgstore: the address is malformed, or names a file that cannot be read; " +
			"expected postgres://USER:PASSWORD@HOST:PORT[,HOST:PORT]/DATABASE[?OPTIONS], with special characters percent-encoded")
	}
	if config.ValidateConnect == nil {
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "penstock"
	}
	// pgconn follows a broken connection with a cancel request. That would end a
	// commit's wait for the standby, and show readers what is not replicated.
	dial := config.DialFunc
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if ctx.Value(connecting{}) == nil {
			return nil, errors.New("cancel requests are not sent")
		}
		return dial(ctx, network, address)
	}
	return &pool{hosts: splitHosts(config), witness: witness, logger: logger}, nil
}

func (p *pool) get() (*conn, error) {
	for {
		c, primary, err := p.takeIdle()
		switch {
		case err != nil:
			return nil, err
		case c == nil:
			return p.connect(primary)
		case p.witness.inUse(c):
			return c, nil
		}
		c.close()
	}
}

// takeIdle returns a connection, or else the host to make one to.
func (p *pool) takeIdle() (*conn, *pgconn.Config, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	n := len(p.idle)
	switch {
	case p.closed:
		return nil, nil, errClosed
	case n == 0:
		return nil, p.primary, nil
	}
	c := p.idle[n-1]
	p.idle = slices.Delete(p.idle, n-1, n)
	return c, nil, nil
}

// connect chooses among all the hosts if it is given none.
func (p *pool) connect(host *pgconn.Config) (*conn, error) {
	hosts, known := p.hosts, p.witness.known()
	if host != nil {
		hosts = []*pgconn.Config{host}
	}
	c, err := choose(hosts, known)
	if err == nil {
		if err = p.witness.admit(c.server, c.has, known); err != nil {
			c.close()
		}
	}
	switch {
	case err == nil:
		p.noteHost(c.host, nil)
		return c.conn, nil
	case host != nil && len(p.hosts) > 1:
		return p.connect(nil)
	}
	p.noteHost(nil, err)
	return nil, err
}

// noteHost remembers the host in use, or why there is none.
func (p *pool) noteHost(host *pgconn.Config, failure error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.primary = host
	switch {
	case !p.behind && errors.Is(failure, meta.ErrBehind):
		p.behind = true
		p.logger.Error("the database has lost commits, and is refused", "error", failure)
	case p.behind && host != nil:
		p.behind = false
		p.logger.Info("a database that has every commit is in use again", "host", host.Host, "port", host.Port)
	}
}

// put takes a connection back, and ends its transaction if it is in one. A
// broken connection takes the idle ones with it, since they lead to the same
// server and each could cost a timeout to find out.
func (p *pool) put(c *conn) {
	if !p.witness.inUse(c) {
		c.close()
		return
	}
	if !c.broken && c.pg.TxStatus() != 'I' && c.script("ROLLBACK") != nil {
		c.broken = true
	}
	p.mu.Lock()
	p.idle = append(p.idle, c)
	var dropped []*conn
	if c.broken || p.closed {
		dropped, p.idle, p.primary = p.idle, nil, nil
	}
	p.mu.Unlock()
	for _, c := range dropped {
		c.close()
	}
}

func (p *pool) with(fn func(*conn) error) error {
	c, err := p.get()
	if err != nil {
		return err
	}
	defer p.put(c)
	return fn(c)
}

func (p *pool) close() {
	p.mu.Lock()
	idle := p.idle
	p.idle, p.closed = nil, true
	p.mu.Unlock()
	for _, c := range idle {
		c.close()
	}
}
