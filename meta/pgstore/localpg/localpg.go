// Package localpg runs a throwaway PostgreSQL from installed binaries, for
// measurements and tests.
package localpg

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	role       = "penstock"
	startLimit = time.Minute
)

// ErrNotInstalled reports that the machine has no PostgreSQL server.
var ErrNotInstalled = errors.New("PostgreSQL's initdb was not found: install PostgreSQL, on Debian with 'apt-get install postgresql'")

// Config describes a server. Its zero value will do.
type Config struct {
	// BinDir holds initdb and postgres. Empty means Debian's newest, or those on the PATH.
	BinDir string
	// Parent is where the server's folder is made; empty means os.TempDir.
	Parent string
	// Host is the address to listen on; empty means 127.0.0.1.
	Host string
	// Settings override PostgreSQL's defaults, as in "fsync=off". A standby inherits them.
	Settings []string
	// Trust admits clients without the password.
	Trust bool
}

// Server is a running PostgreSQL. Close it.
type Server struct {
	config              Config
	dir, port, password string
	owner               *syscall.Credential
	process             *os.Process
	ended               chan struct{}
}

// Start makes a new server and waits until it answers.
func Start(ctx context.Context, config Config) (_ *Server, err error) {
	if config.BinDir, err = findBinaries(config.BinDir); err != nil {
		return nil, err
	}
	config.Host = cmp.Or(config.Host, "127.0.0.1")
	s := &Server{config: config, password: rand.Text()}
	return s.start(ctx, func() error {
		passwordFile := filepath.Join(s.dir, "password")
		if err := os.WriteFile(passwordFile, []byte(s.password), 0o644); err != nil {
			return err
		}
		_, err := s.run(ctx, "initdb", "-D", "data", "-U", role, "--pwfile", passwordFile, "-A", "scram-sha-256", "--no-sync", "--locale=C", "-E", "UTF8")
		if err != nil {
			return err
		}
		method := "scram-sha-256"
		if config.Trust {
			method = "trust"
		}
		return os.WriteFile(filepath.Join(s.dir, "data", "pg_hba.conf"), []byte("host all,replication all samenet "+method+"\n"), 0o600)
	})
}

// StartStandby makes a copy of s, and waits until every commit of s waits for it.
func (s *Server) StartStandby(ctx context.Context) (*Server, error) {
	standby := &Server{config: s.config, password: s.password}
	_, err := standby.start(ctx, func() error { return standby.copyFrom(ctx, s, "-R") })
	if err != nil {
		return nil, err
	}
	if _, err = s.Query(ctx, "postgres", "ALTER SYSTEM SET synchronous_standby_names = '*'"); err == nil {
		err = s.await(ctx, "SELECT pg_reload_conf() AND EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync')")
	}
	if err != nil {
		return nil, errors.Join(err, standby.Close())
	}
	return standby, nil
}

// StartCopy starts a second primary from a base backup of s.
func (s *Server) StartCopy(ctx context.Context) (*Server, error) {
	copied := &Server{config: s.config, password: s.password}
	return copied.start(ctx, func() error { return copied.copyFrom(ctx, s) })
}

func (s *Server) copyFrom(ctx context.Context, source *Server, options ...string) error {
	args := []string{"-D", "data", "-d", source.URL("postgres"), "--checkpoint=fast", "--no-sync"}
	_, err := s.run(ctx, "pg_basebackup", append(args, options...)...)
	return err
}

// Promote makes a standby the primary.
func (s *Server) Promote(ctx context.Context) error {
	_, err := s.Query(ctx, "postgres", "SELECT pg_promote()")
	return err
}

// Addr returns the server's host and port.
func (s *Server) Addr() string { return net.JoinHostPort(s.config.Host, s.port) }

// URL names a database on s and, for a client that follows a failover, on its standbys.
func (s *Server) URL(database string, standbys ...*Server) string {
	hosts := s.Addr()
	for _, standby := range standbys {
		hosts += "," + standby.Addr()
	}
	return fmt.Sprintf("postgres://%s:%s@%s/%s?sslmode=disable", role, s.password, hosts, database)
}

// NewDatabase creates an empty database and returns its name.
func (s *Server) NewDatabase(ctx context.Context) (string, error) {
	name := "d" + strings.ToLower(rand.Text())
	_, err := s.Query(ctx, "postgres", "CREATE DATABASE "+name)
	return name, err
}

// Query runs a statement, and returns its rows as psql prints them unaligned.
func (s *Server) Query(ctx context.Context, database, statement string) (string, error) {
	return s.run(ctx, "psql", "-XAt", "-d", s.URL(database), "-c", statement)
}

// Dump returns a database's tables and rows as SQL that Query takes.
func (s *Server) Dump(ctx context.Context, database string) (string, error) {
	text, err := s.run(ctx, "pg_dump", "--no-owner", "--rows-per-insert=1000", "-d", s.URL(database))
	// Settings and psql's own commands differ between releases of PostgreSQL.
	return regexp.MustCompile(`(?m)^(SET |--|\\).*\n?`).ReplaceAllString(text, ""), err
}

// PID is the process whose children are all the others.
func (s *Server) PID() int { return s.process.Pid }

// Stop ends the server as a crash would, without a checkpoint. Unlike SIGKILL,
// that leaves no shared memory behind.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.Signal(syscall.SIGQUIT) // It may have ended already.
		<-s.ended
	}
}

// Close stops the server and removes its folder.
func (s *Server) Close() error {
	s.Stop()
	return os.RemoveAll(s.dir)
}

func findBinaries(dir string) (string, error) {
	if dir != "" {
		return filepath.Abs(dir)
	}
	if found, _ := filepath.Glob("/usr/lib/postgresql/[1-9][0-9]/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1]), nil
	}
	path, err := exec.LookPath("initdb")
	if err != nil {
		return "", ErrNotInstalled
	}
	return filepath.Dir(path), nil
}

func (s *Server) start(ctx context.Context, fill func() error) (_ *Server, err error) {
	if s.dir, err = os.MkdirTemp(s.config.Parent, "penstock-postgres-"); err != nil {
		return nil, err
	}
	launch := func() error { return s.Restart(ctx) }
	for _, step := range []func() error{s.chooseOwner, fill, s.choosePort, launch} {
		if err := step(); err != nil {
			return nil, errors.Join(fmt.Errorf("starting PostgreSQL: %w", err), s.Close())
		}
	}
	return s, nil
}

// chooseOwner hands the folder to another user where needed: PostgreSQL refuses to run as root.
func (s *Server) chooseOwner() error {
	if os.Geteuid() != 0 {
		return nil
	}
	owner, err := user.Lookup("postgres")
	if err != nil {
		if owner, err = user.Lookup("nobody"); err != nil {
			return err
		}
	}
	uid, uidErr := strconv.Atoi(owner.Uid)
	gid, gidErr := strconv.Atoi(owner.Gid)
	s.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return errors.Join(uidErr, gidErr, os.Chown(s.dir, uid, gid))
}

// choosePort picks a free port below those that the kernel hands out. Any other
// listener could be given one of those before the server binds it, or while it is stopped.
func (s *Server) choosePort() (err error) {
	const firstPort, portCount, attempts = 10000, 1800, 100
	for range attempts {
		s.port = strconv.Itoa(firstPort + mathrand.IntN(portCount))
		var listener net.Listener
		if listener, err = net.Listen("tcp", s.Addr()); err == nil {
			return listener.Close()
		}
	}
	return err
}

// Restart starts a stopped server on the same address, and waits until it answers.
func (s *Server) Restart(ctx context.Context) error {
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := s.command(context.Background(), "postgres", "-D", "data", "-h", s.config.Host, "-p", s.port, "-k", "", "-N", "500",
		"-c", "dynamic_shared_memory_type=mmap") // so that a killed server leaves nothing in /dev/shm
	for _, setting := range s.config.Settings {
		cmd.Args = append(cmd.Args, "-c", setting)
	}
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan struct{})
	s.process, s.ended = cmd.Process, ended
	go func() {
		_ = cmd.Wait() // The log tells why.
		close(ended)
	}()
	return s.await(ctx, "SELECT true")
}

// await repeats a query until it is true.
func (s *Server) await(ctx context.Context, query string) error {
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	for {
		answer, err := s.Query(ctx, "postgres", query)
		if answer == "t" {
			return nil
		}
		select {
		case <-s.ended:
			log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
			return fmt.Errorf("it has ended:\n%s", log)
		case <-ctx.Done():
			return errors.Join(fmt.Errorf("waiting for %q: %w", query, ctx.Err()), err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (s *Server) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(s.config.BinDir, program), args...)
	cmd.Dir, cmd.Env = s.dir, []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.owner, Setpgid: true}
	endWithParent(cmd.SysProcAttr)
	return cmd
}

func (s *Server) run(ctx context.Context, program string, args ...string) (string, error) {
	output, err := s.command(ctx, program, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s in %s: %w\n%s", program, s.dir, err, output)
	}
	return strings.TrimSpace(string(output)), nil
}
