// Package harness runs the penstock binary for black-box tests and hands out
// clients for it. Servers listen on loopback, and the Go clients dial nothing
// but their server.
package harness

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/penstock/penstock/meta/pgstore/localpg"
)

// Suite holds what the tests of one package share: the binary, and servers
// that live until the last test has ended.
type Suite struct {
	dir    string
	binary func() (string, error)

	mu     sync.Mutex
	shared map[bool]*Server // by use of TLS

	postgresOnce sync.Once
	postgres     *localpg.Server
	postgresErr  error
	ports        sync.Map
}

// Run runs a package's tests, from TestMain, and returns the exit code.
// PENSTOCK_BINARY names a binary to test instead of building one.
func (s *Suite) Run(m *testing.M) int {
	dir, err := os.MkdirTemp("", "penstock-test-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	s.dir, s.shared = dir, map[bool]*Server{}
	s.binary = sync.OnceValues(func() (string, error) { return build(dir) })

	code := m.Run()
	for _, server := range s.shared {
		for _, node := range server.withPeers() {
			if err := node.terminate(); err != nil {
				fmt.Fprintln(os.Stderr, "shared server:", err)
				code = 1
			}
		}
	}
	if s.postgres != nil {
		_ = s.postgres.Close() // At worst a temporary folder stays.
	}
	return code
}

// Shared returns the package's common server for HTTP or HTTPS. Tests keep to
// their own buckets on it, and never stop it. With PENSTOCK_TEST_CLUSTER set,
// it is three nodes, and its clients' connections go to each in turn.
func (s *Suite) Shared(t testing.TB, useTLS bool) *Server {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	server := s.shared[useTLS]
	if server == nil {
		start := s.startShared
		if os.Getenv("PENSTOCK_TEST_CLUSTER") != "" {
			start = s.startSharedCluster
		}
		server = start(t, Config{TLS: useTLS, Args: []string{"--domain", Domain}})
		s.shared[useTLS] = server
	}
	server.logOnFailure(t)
	return server
}

func (s *Suite) startShared(t testing.TB, config Config) *Server {
	t.Helper()
	dir, err := os.MkdirTemp(s.dir, "server-")
	Check(t, err)
	server := s.prepare(t, dir, config)
	server.Start(t)
	return server
}

// OverBothSchemes runs test in parallel against the shared HTTP and HTTPS servers.
func (s *Suite) OverBothSchemes(t *testing.T, test func(*testing.T, *Server)) {
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			test(t, s.Shared(t, scheme == "https"))
		})
	}
}

// New returns a server of the test's own, not yet started. It is killed when
// the test ends.
func (s *Suite) New(t testing.TB, config Config) *Server {
	t.Helper()
	server := s.prepare(t, t.TempDir(), config)
	t.Cleanup(server.Kill)
	server.logOnFailure(t)
	return server
}

// Start is New followed by Server.Start.
func (s *Suite) Start(t testing.TB, config Config) *Server {
	t.Helper()
	server := s.New(t, config)
	server.Start(t)
	return server
}

// Command returns a command that runs the binary with the credentials of the
// test servers in its environment. If the binary cannot be built, running the
// command fails with the reason.
func (s *Suite) Command(args ...string) *exec.Cmd {
	binary, err := s.binary()
	cmd := command(binary, args)
	cmd.Env = append(cmd.Env, accessKeyEnv, secretKeyEnv)
	if err != nil {
		cmd.Err = err
	}
	return cmd
}

func command(binary string, args []string) *exec.Cmd {
	cmd := exec.Command(binary, args...)
	cmd.SysProcAttr = dieWithParent()
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PENSTOCK_") })
	return cmd
}

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func build(dir string) (string, error) {
	if binary := os.Getenv("PENSTOCK_BINARY"); binary != "" {
		_, err := os.Stat(binary)
		return binary, err
	}
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env GOMOD: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(goMod)))
	binary := filepath.Join(dir, "penstock")
	cmd := exec.Command("go", "build", "-o", binary, "./cmd/penstock")
	cmd.Dir, cmd.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the server: %w\n%s", err, out)
	}
	return binary, visitSources(root)
}

// visitSources opens every source folder. go test caches results by the files
// a test has touched, and would otherwise not notice a change to the server.
func visitSources(root string) error {
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root || !entry.IsDir() {
			return err
		}
		if name := entry.Name(); name[0] == '.' || name == "penstock-data" {
			return filepath.SkipDir
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
