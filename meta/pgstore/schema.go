package pgstore

import "fmt"

const formatVersion = 1

// maxKeyBytes keeps an index entry under the 2,704 bytes that a btree takes.
const maxKeyBytes = 2600

const sqlCreate = `
CREATE TABLE IF NOT EXISTS penstock_format (id bigint PRIMARY KEY, version bigint NOT NULL);
CREATE TABLE IF NOT EXISTS penstock_records (key bytea PRIMARY KEY, value bytea NOT NULL, shared boolean NOT NULL DEFAULT false);
CREATE TABLE IF NOT EXISTS penstock_guards (prefix bytea PRIMARY KEY);
CREATE TABLE IF NOT EXISTS penstock_writers (slot bigint PRIMARY KEY, token bigint NOT NULL, sequence bigint NOT NULL, seen timestamptz NOT NULL);
CREATE TABLE IF NOT EXISTS penstock_counters (key bytea, slot bigint,
	n0 bigint NOT NULL, n1 bigint NOT NULL, n2 bigint NOT NULL, n3 bigint NOT NULL, PRIMARY KEY (key, slot));
INSERT INTO penstock_format VALUES (1, 1) ON CONFLICT DO NOTHING`

// sqlSettings passes over the settings that an engine does not have. The
// timeouts free the locks of a node that is paused or cut off; none of them
// applies to a commit's wait for the standby. The planner's settings keep a
// plan that was made for an empty table good for a full one.
const sqlSettings = `
SELECT set_config(name, wanted, false) FROM pg_settings JOIN (VALUES
	('idle_in_transaction_session_timeout', '2000'), ('lock_timeout', '3000'), ('statement_timeout', '5000'),
	('transaction_timeout', '0'), ('tcp_user_timeout', '4000'),
	('tcp_keepalives_idle', '2'), ('tcp_keepalives_interval', '1'), ('tcp_keepalives_count', '3'),
	('default_transaction_isolation', 'read committed'), ('client_min_messages', 'warning'),
	('plan_cache_mode', 'force_generic_plan'), ('jit', 'off'), ('enable_seqscan', 'off'),
	('enable_bitmapscan', 'off'), ('enable_hashjoin', 'off'), ('enable_mergejoin', 'off'),
	('max_parallel_workers_per_gather', '0')
) AS w (parameter, wanted) ON name = parameter;
SELECT set_config(name, CASE setting WHEN 'remote_apply' THEN setting ELSE 'on' END, false)
FROM pg_settings WHERE name = 'synchronous_commit'`

const (
	sqlHasTables = `SELECT to_regclass('penstock_format') IS NOT NULL`
	sqlVersion   = `SELECT version FROM penstock_format WHERE id = 1`

	sqlDurability = `SELECT coalesce(current_setting('fsync', true), '') = 'on',
		coalesce(current_setting('synchronous_standby_names', true), '') <> ''`
)

// createTables leaves existing tables alone, so a node needs no right to create
// any. Of nodes that start together all but one fail, and try again.
func createTables(c *conn) error {
	var exists bool
	var version int64
	err := c.run(step{sql: sqlHasTables, row: func(r row) { exists = r.bool(0) }})
	if err == nil && !exists {
		err = c.script(sqlCreate)
	}
	if err == nil {
		err = c.run(step{sql: sqlVersion, row: func(r row) { version = r.int(0) }})
	}
	if err == nil && version > formatVersion {
		return fmt.Errorf("%w: format %d, and this one reads up to %d", ErrNewerFormat, version, formatVersion)
	}
	return err
}
