package harness

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

const (
	// Domain is the shared servers' domain for virtual-hosted requests. It is never resolved.
	Domain = "s3.penstock.test"
	// BlockBytes is the block size of the tests' profile.
	BlockBytes = 256 << 10
	// SmallObjectBytes is the size from which the tests' profile erasure codes objects.
	SmallObjectBytes = 128 << 10

	defaultSegmentBytes = 32 << 20
	patience            = time.Minute

	accessKey    = "PENSTOCKTESTACCESS00"
	secretKey    = "penstock/test+secret0000000000000000000k"
	accessKeyEnv = "PENSTOCK_ACCESS_KEY=" + accessKey
	secretKeyEnv = "PENSTOCK_SECRET_KEY=" + secretKey
)

// Config describes a server. The zero value is six new drives, plain HTTP,
// fixed credentials and a profile with small segments.
type Config struct {
	// Drives are the folders to serve. If nil, DriveCount new ones are used.
	Drives []string
	// DriveCount defaults to six.
	DriveCount int
	// Args are further flags for serve.
	Args []string
	// TLS serves HTTPS with a new certificate.
	TLS bool
	// GenerateCredentials leaves the credentials to the server.
	GenerateCredentials bool
	// DefaultProfile leaves the hardware profile to the server.
	DefaultProfile bool
	// SegmentBytes defaults to 32 MiB.
	SegmentBytes int
	// DescriptorLimit, if set, is the process's limit on open files.
	DescriptorLimit int
	// Env holds further variables, as NAME=value.
	Env []string
	// Wrapper is a command that replaces itself with the server's, which follows it.
	Wrapper []string

	certificate Certificate
}

// Server is a penstock process that can be stopped and started again. Its
// ports change with each start, so make new clients after one.
type Server struct {
	// Drives are the folders of the next start.
	Drives []string
	// Endpoint and Admin are the URLs from the banner.
	Endpoint, Admin string
	// AccessKey and SecretKey are the root credentials.
	AccessKey, SecretKey string
	// CAFile holds the authority behind the server's certificate, if it has one.
	CAFile string

	config         Config
	binary         string
	args           []string
	roots          *x509.CertPool
	transport      *http.Transport
	stdout, stderr string // file names

	// peers are the other nodes of a shared cluster, which take turns with this one.
	peers []*Server
	turn  atomic.Uint32

	process *exec.Cmd
	exited  chan struct{}
}

func (s *Suite) prepare(t testing.TB, dir string, config Config) *Server {
	t.Helper()
	binary, err := s.binary()
	Check(t, err)
	server := &Server{
		Drives: slices.Clone(config.Drives),
		config: config,
		binary: binary,
		args:   []string{"serve", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"},
		stdout: filepath.Join(dir, "stdout"),
		stderr: filepath.Join(dir, "stderr"),
	}
	if config.Drives == nil {
		for i := range cmp.Or(config.DriveCount, 6) {
			server.Drives = append(server.Drives, filepath.Join(dir, fmt.Sprintf("d%d", i+1)))
		}
	}
	if !config.DefaultProfile {
		server.args = append(server.args, "--profile", writeProfile(t, dir, cmp.Or(config.SegmentBytes, defaultSegmentBytes)))
	}
	if config.TLS {
		c := config.certificate
		if c.Roots == nil {
			c = NewCertificate(t, dir)
		}
		server.CAFile, server.roots = c.CAFile, c.Roots
		server.args = append(server.args, "--tls-cert", c.CertFile, "--tls-key", c.KeyFile)
	}
	return server
}

func writeProfile(t testing.TB, dir string, segmentBytes int) string {
	path := filepath.Join(dir, "profile.toml")
	text := fmt.Sprintf("base = \"small-vm\"\nblock_size = %d\nsegment_size = %d\nsmall_object_threshold = %d\n",
		BlockBytes, segmentBytes, SmallObjectBytes)
	Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Start starts the process and waits for its banner.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	if !s.launch(t) {
		t.Fatalf("the server did not start (%v):\n%s", s.process.ProcessState, s.Log())
	}
	s.Endpoint, s.Admin = s.Banner("Endpoint"), s.Banner("Admin")
	s.transport = s.newTransport()
	if s.config.GenerateCredentials {
		text, err := os.ReadFile(filepath.Join(s.Drives[0], "credentials"))
		Check(t, err)
		s.AccessKey = capture(`(?m)^PENSTOCK_ACCESS_KEY=(.+)$`, string(text))
		s.SecretKey = capture(`(?m)^PENSTOCK_SECRET_KEY=(.+)$`, string(text))
	}
}

// Refusal starts a process that must decline to serve, and returns its message.
func (s *Server) Refusal(t testing.TB) string {
	t.Helper()
	if s.launch(t) {
		t.Fatal("the server started, want a refusal")
	}
	message := s.Log()
	if s.process.ProcessState.ExitCode() <= 0 || message == "" || strings.Contains(message, "goroutine ") {
		t.Fatalf("want a message and a failure status, got %v:\n%s", s.process.ProcessState, message)
	}
	return message
}

// launch reports whether the process came to serve. Otherwise it has exited.
func (s *Server) launch(t testing.TB) bool {
	t.Helper()
	if s.Running() {
		t.Fatal("the server is already running")
	}
	stdout, err := os.Create(s.stdout)
	Check(t, err)
	defer stdout.Close()
	stderr, err := os.Create(s.stderr)
	Check(t, err)
	defer stderr.Close()

	cmd := command(s.binary, slices.Concat(s.args, s.config.Args, s.Drives))
	if limit := s.config.DescriptorLimit; limit > 0 {
		cmd = command("sh", append([]string{"-c", `ulimit -n "$0" && exec "$@"`, strconv.Itoa(limit)}, cmd.Args...))
	}
	if wrapper := s.config.Wrapper; wrapper != nil {
		cmd = command(wrapper[0], slices.Concat(wrapper[1:], cmd.Args))
	}
	cmd.Stdout, cmd.Stderr, cmd.Env = stdout, stderr, append(cmd.Env, s.config.Env...)
	if !s.config.GenerateCredentials {
		s.AccessKey, s.SecretKey = accessKey, secretKey
		cmd.Env = append(cmd.Env, accessKeyEnv, secretKeyEnv)
	}
	Check(t, cmd.Start())
	exited := make(chan struct{})
	s.process, s.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // ProcessState keeps the outcome
		close(exited)
	}()
	Eventually(t, "the banner", func() bool {
		return !s.Running() || s.Banner("Endpoint") != "" && s.Banner("Admin") != ""
	})
	return s.Running()
}

// Running reports whether the process has been started and has not ended.
func (s *Server) Running() bool {
	select {
	case <-s.exited:
		return false
	default:
		return s.process != nil
	}
}

// Banner returns the value of the banner's first line with that label, or "".
func (s *Server) Banner(label string) string {
	text, _ := os.ReadFile(s.stdout) // absent before the first start
	return capture(`(?m)^ +`+regexp.QuoteMeta(label)+`: +(.+)\n`, string(text))
}

// Log returns what the latest process has written to standard error.
func (s *Server) Log() string {
	text, _ := os.ReadFile(s.stderr) // absent before the first start
	return string(text)
}

func (s *Server) logOnFailure(t testing.TB) {
	t.Cleanup(func() {
		for _, node := range s.withPeers() {
			if log := node.Log(); t.Failed() && log != "" {
				t.Logf("server log:\n%s", log[:min(len(log), 4<<10)])
			}
		}
	})
}

// Signal sends a signal to the process.
func (s *Server) Signal(t testing.TB, signal os.Signal) {
	t.Helper()
	Check(t, s.process.Process.Signal(signal))
}

// Wait waits for the process to exit with status 0.
func (s *Server) Wait(t testing.TB) {
	t.Helper()
	Check(t, s.wait())
}

// Stop sends SIGTERM and waits for a clean exit.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	Check(t, s.terminate())
}

// Kill ends the process as kill -9 does, if it is running.
func (s *Server) Kill() {
	if s.Running() {
		_ = s.process.Process.Kill() // fails only if it has just exited
		<-s.exited
	}
}

func (s *Server) terminate() error {
	if err := s.process.Process.Signal(syscall.SIGTERM); err != nil {
		return fmt.Errorf("%w\n%s", err, s.Log())
	}
	return s.wait()
}

func (s *Server) wait() error {
	select {
	case <-s.exited:
	case <-time.After(patience):
		s.Kill()
		return errors.New("the server did not exit")
	}
	if !s.process.ProcessState.Success() {
		return fmt.Errorf("the server ended with %v:\n%s", s.process.ProcessState, s.Log())
	}
	return nil
}

// Eventually waits until condition holds, and ends the test if it never does.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Within(t, patience, 5*time.Millisecond, what, condition)
}

// Within is Eventually for a condition that takes long or is costly to check.
func Within(t testing.TB, limit, interval time.Duration, what string, condition func() bool) {
	t.Helper()
	poll := time.NewTicker(interval)
	defer poll.Stop()
	for deadline := time.Now().Add(limit); !condition(); <-poll.C {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func capture(pattern, text string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}
