package pgstore

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// connectTimeout applies to each host, unless the address has connect_timeout.
const connectTimeout = 2 * time.Second

// pool keeps idle connections. Its users limit how many they take, each kind
// for itself, so that none can starve another.
type pool struct {
	config *pgconn.Config
	mu     sync.Mutex
	idle   []*conn
	closed bool
}

// connecting marks the context of a dial that is for a new connection.
type connecting struct{}

func newPool(url string) (*pool, error) {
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
	return &pool{config: config}, nil
}

func (p *pool) get() (*conn, error) {
	p.mu.Lock()
	closed, n := p.closed, len(p.idle)
	if n > 0 {
		defer p.mu.Unlock()
		c := p.idle[n-1]
		p.idle = slices.Delete(p.idle, n-1, n)
		return c, nil
	}
	p.mu.Unlock()
	if closed {
		return nil, errClosed
	}
	return p.connect()
}

func (p *pool) connect() (_ *conn, err error) {
	c := &conn{prepared: map[string]string{}}
	config := p.config.Copy()
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) {
		c.warned = c.warned || n.SeverityUnlocalized == "WARNING"
	}
	limit := config.ConnectTimeout * time.Duration(1+len(config.Fallbacks))
	ctx, cancel := context.WithTimeout(context.WithValue(context.Background(), connecting{}, true), limit)
	defer cancel()
	if c.pg, err = pgconn.ConnectConfig(ctx, config); err != nil {
		return nil, err
	}
	if err := c.script(sqlSettings); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// put takes a connection back, and ends its transaction if it is in one. A
// broken connection takes the idle ones with it, since they lead to the same
// server and each could cost a timeout to find out.
func (p *pool) put(c *conn) {
	if !c.broken && c.pg.TxStatus() != 'I' && c.script("ROLLBACK") != nil {
		c.broken = true
	}
	p.mu.Lock()
	p.idle = append(p.idle, c)
	var dropped []*conn
	if c.broken || p.closed {
		dropped, p.idle = p.idle, nil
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
