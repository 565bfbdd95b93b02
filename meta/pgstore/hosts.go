package pgstore

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// sqlServer tells one run of a server from any other, also behind a proxy.
	sqlServer = `SELECT concat(extract(epoch FROM pg_postmaster_start_time()), ' ', inet_server_addr(), ' ', inet_server_port())`
	// The name of a log file begins with its timeline, which each promotion raises.
	sqlTimeline = `SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)`
)

var errSuperseded = errors.New("another server has become the primary")

// splitHosts returns a configuration for each host that config names.
func splitHosts(config *pgconn.Config) (hosts []*pgconn.Config) {
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	for _, f := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		// A host comes twice if it is to be tried with TLS and without.
		if n := len(hosts); n > 0 && hosts[n-1].Host == f.Host && hosts[n-1].Port == f.Port {
			hosts[n-1].Fallbacks = append(hosts[n-1].Fallbacks, f)
			continue
		}
		host := config.Copy()
		host.Host, host.Port, host.TLSConfig, host.Fallbacks = f.Host, f.Port, f.TLSConfig, nil
		hosts = append(hosts, host)
	}
	return hosts
}

// candidate is a new connection to a server that takes writes, and has all that is known.
type candidate struct {
	*conn
	host     *pgconn.Config
	has      progress
	timeline string
}

// dial tries each address of a host until one will do.
func dial(host *pgconn.Config, known progress) (*candidate, error) {
	c, config := &candidate{conn: new(conn), host: host}, host.Copy()
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) {
		c.warned = c.warned || n.SeverityUnlocalized == "WARNING"
	}
	config.ValidateConnect = func(ctx context.Context, pg *pgconn.PgConn) error {
		if err := host.ValidateConnect(ctx, pg); err != nil {
			return err
		}
		*c.conn = conn{pg: pg, prepared: map[string]string{}}
		return c.examine(known)
	}
	limit := config.ConnectTimeout * time.Duration(1+len(config.Fallbacks))
	ctx, cancel := context.WithTimeout(context.WithValue(context.Background(), connecting{}, true), limit)
	defer cancel()
	pg, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	if pg != c.pg { // The driver has settled for a server that was not validated.
		(&conn{pg: pg}).close()
		return nil, errors.New("no server fits target_session_attrs")
	}
	return c, nil
}

func (c *candidate) examine(known progress) error {
	if err := c.script(sqlSettings); err != nil {
		return err
	}
	if err := c.run(step{sql: sqlServer, row: func(r row) { c.server = string(r[0]) }}); err != nil {
		return err
	}
	if err := c.readProgress(known); err != nil {
		return err
	}
	if known.lead(c.has, 0) > 0 {
		return errBehind
	}
	return nil
}

// readProgress takes a database without tables for one without commits.
func (c *candidate) readProgress(wanted progress) error {
	c.has = progress{}
	if err := c.run(c.has.step(wanted)); sqlState(err) != undefinedTable {
		return err
	}
	return nil
}

// choose asks all the hosts at once, and returns the true primary among those that will do.
func choose(hosts []*pgconn.Config, known progress) (*candidate, error) {
	found, errs := make([]*candidate, len(hosts)), make([]error, len(hosts))
	var dialing sync.WaitGroup
	for i, host := range hosts {
		dialing.Go(func() { found[i], errs[i] = dial(host, known) })
	}
	dialing.Wait()
	if found = slices.DeleteFunc(found, func(c *candidate) bool { return c == nil }); len(found) == 0 {
		return nil, errors.Join(errs...)
	}
	best, err := truePrimary(found, known)
	for _, c := range found {
		if c != best {
			c.close()
		}
	}
	return best, err
}

// truePrimary prefers the first of equals.
func truePrimary(rivals []*candidate, known progress) (*candidate, error) {
	if len(rivals) == 1 {
		return rivals[0], nil
	}
	// One may have evicted writers that another still has.
	all := maps.Clone(known)
	for _, c := range rivals {
		maps.Copy(all, c.has)
	}
	for _, c := range rivals {
		timeline := step{sql: sqlTimeline, row: func(r row) { c.timeline = string(r[0]) }}
		if err := errors.Join(c.readProgress(all), c.run(timeline)); err != nil {
			return nil, err
		}
	}
	return slices.MaxFunc(rivals, compareRivals), nil
}

// compareRivals ranks higher the server that alone has commits which were
// acknowledged, and otherwise the one that was promoted later. A writer's last
// commit does not count: a deposed primary shows it although no standby has it.
func compareRivals(a, b *candidate) int {
	aLead, bLead := a.has.lead(b.has, 1), b.has.lead(a.has, 1)
	return cmp.Or(
		cmp.Compare(min(aLead, 1), min(bLead, 1)),
		cmp.Compare(a.timeline, b.timeline),
		cmp.Compare(a.has.lead(b.has, 0), b.has.lead(a.has, 0)),
	)
}
