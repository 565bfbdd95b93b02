// Package pgtest runs throwaway PostgreSQL servers, for tests and for trying out
// a cluster. They trust every client that can reach them.
package pgtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const patience = time.Minute

// Config configures Launch. The zero value is usable.
type Config struct {
	// Host is the IP address to listen on. The default is 127.0.0.1.
	Host string
	// Port is a free one by default.
	Port int
	// Dir is the folder in which the server's own is made, by default the
	// temporary one. Under root, the server's user must be able to enter it.
	Dir string
	// Settings are lines for postgresql.conf, such as "fsync = off".
	Settings []string
}

// Server is a PostgreSQL server with a folder of its own. URL, CreateDatabase
// and Query may be called concurrently.
type Server struct {
	cfg       Config
	install   installation
	dir       string
	process   *exec.Cmd
	exited    chan struct{}
	databases atomic.Int64
}

// Start is Launch for a test, which is skipped if PostgreSQL is not installed.
// The server is closed when the test ends.
func Start(t testing.TB, cfg Config) *Server {
	t.Helper()
	s, err := Launch(cfg)
	if errors.Is(err, ErrNotInstalled) {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// Launch starts a new server, and returns once it takes connections.
func Launch(cfg Config) (*Server, error) {
	return launch(cfg, func(s *Server) error {
		return s.tool("initdb", "-D", s.dir, "-U", "penstock", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
	})
}

func launch(cfg Config, fill func(*Server) error) (_ *Server, err error) {
	s := &Server{cfg: cfg}
	s.cfg.Host = cmp.Or(cfg.Host, "127.0.0.1")
	if s.install, err = findInstallation(); err != nil {
		return nil, err
	}
	if s.dir, err = s.install.makeDir(cfg.Dir); err != nil {
		return nil, err
	}
	for _, step := range []func(*Server) error{fill, (*Server).configure, (*Server).Restart} {
		if err := step(s); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}

func (s *Server) tool(name string, args ...string) error {
	if output, err := s.install.command(name, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", name, err, output)
	}
	return nil
}

// configure overwrites files that exist, which keeps their owner.
func (s *Server) configure() error {
	if s.cfg.Port == 0 {
		listener, err := net.Listen("tcp", net.JoinHostPort(s.cfg.Host, "0"))
		if err != nil {
			return err
		}
		s.cfg.Port = listener.Addr().(*net.TCPAddr).Port
		_ = listener.Close() // Nothing has used it.
	}
	settings := append([]string{
		"listen_addresses = '" + s.cfg.Host + "'", "port = " + strconv.Itoa(s.cfg.Port), "unix_socket_directories = ''",
		"max_connections = 200", "dynamic_shared_memory_type = mmap", "wal_keep_size = 256MB", "wal_retrieve_retry_interval = 100ms",
	}, s.cfg.Settings...)
	return errors.Join(
		os.WriteFile(filepath.Join(s.dir, "postgresql.conf"), []byte(strings.Join(settings, "\n")+"\n"), 0o600),
		os.WriteFile(filepath.Join(s.dir, "pg_hba.conf"), []byte("host all all all trust\nhost replication all all trust\n"), 0o600),
	)
}

// Restart starts a server that was killed, on the same address.
func (s *Server) Restart() error {
	logPath := filepath.Join(s.dir, "server.log")
	log, err := os.OpenFile(logPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	process, exited := s.install.command("postgres", "-D", s.dir), make(chan struct{})
	process.Stdout, process.Stderr = log, log
	if err := process.Start(); err != nil {
		return err
	}
	s.process, s.exited = process, exited
	go func() {
		_ = process.Wait() // The log says why.
		close(exited)
	}()
	if err := s.await("SELECT true"); err != nil {
		text, _ := os.ReadFile(logPath)
		return fmt.Errorf("%w: %s", err, text)
	}
	return nil
}

// await polls until the query gives true.
func (s *Server) await(query string) error {
	for deadline := time.Now().Add(patience); ; {
		answer, err := s.Query("postgres", query)
		if answer == "t" {
			return nil
		}
		if time.Now().After(deadline) {
			return errors.Join(fmt.Errorf("PostgreSQL never confirmed %q", query), err)
		}
		select {
		case <-s.exited:
			return errors.New("PostgreSQL has exited")
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Addr returns the server's host and port.
func (s *Server) Addr() string { return net.JoinHostPort(s.cfg.Host, strconv.Itoa(s.cfg.Port)) }

// URL returns the address of a database on whichever of the hosts is the primary.
func URL(database string, addrs ...string) string {
	return "postgres://penstock@" + strings.Join(addrs, ",") + "/" + database + "?sslmode=disable"
}

// CreateDatabase makes an empty database, and returns its name.
func (s *Server) CreateDatabase() (string, error) {
	name := fmt.Sprintf("penstock_%d_%d", s.cfg.Port, s.databases.Add(1))
	_, err := s.Query("postgres", "CREATE DATABASE "+name)
	return name, err
}

// Query runs SQL on a connection of its own, and returns the first value that
// its last statement yields, if any.
func (s *Server) Query(database, sql string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgconn.Connect(ctx, URL(database, s.Addr()))
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()
	results, err := conn.Exec(ctx, sql).ReadAll()
	if err != nil || len(results) == 0 || len(results[len(results)-1].Rows) == 0 {
		return "", err
	}
	return string(results[len(results)-1].Rows[0][0]), nil
}

// StartStandby starts a copy of the server, and returns once commits wait for
// it. The caller closes it. Once promoted, it commits without a standby.
func (s *Server) StartStandby(cfg Config) (*Server, error) {
	name := "standby_" + strconv.FormatInt(time.Now().UnixNano(), 36)
	standby, err := launch(cfg, func(standby *Server) error {
		source := URL("postgres", s.Addr()) + "&application_name=" + name
		return errors.Join(
			standby.tool("pg_basebackup", "-D", standby.dir, "-d", source, "-R", "--checkpoint=fast", "--no-sync", "--no-manifest"),
			os.RemoveAll(filepath.Join(standby.dir, "server.log")),
		)
	})
	if err != nil {
		return nil, err
	}
	if err = s.Set("synchronous_standby_names", name); err == nil {
		err = s.await("SELECT true FROM pg_stat_replication WHERE sync_state = 'sync' AND application_name = '" + name + "'")
	}
	if err != nil {
		return nil, errors.Join(err, standby.Close())
	}
	return standby, nil
}

// Set changes a setting of the running server.
func (s *Server) Set(name, value string) error {
	quoted := "'" + strings.ReplaceAll(value, "'", "''") + "'"
	if _, err := s.Query("postgres", "ALTER SYSTEM SET "+name+" = "+quoted); err != nil {
		return err
	}
	return s.await("SELECT pg_reload_conf()")
}

// Promote makes a standby the primary.
func (s *Server) Promote() error {
	if err := s.Set("synchronous_standby_names", ""); err != nil {
		return err
	}
	return s.await("SELECT pg_promote()")
}

// Kill ends the server as a crash would: every process exits at once, with no
// checkpoint. Unlike SIGKILL, that leaves no shared memory behind.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Process.Signal(syscall.SIGQUIT) // It may have exited.
		<-s.exited
	}
}

// Close kills the server and removes its data.
func (s *Server) Close() error {
	s.Kill()
	return os.RemoveAll(s.dir)
}
