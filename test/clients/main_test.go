//go:build clients

package clients

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

var suite harness.Suite

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }

// session runs command-line clients against one server, in a home of their own.
type session struct {
	t      *testing.T
	server *harness.Server
	home   string
	bucket string // not yet created
	env    []string
}

func newSession(t *testing.T, server *harness.Server) *session {
	home := t.TempDir()
	s := &session{t: t, server: server, home: home, bucket: harness.BucketName()}
	// Nothing else is inherited: no proxy, profile or endpoint of the user's.
	s.env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + home, "LANG=C.UTF-8",
		"AWS_ACCESS_KEY_ID=" + server.AccessKey, "AWS_SECRET_ACCESS_KEY=" + server.SecretKey,
		"AWS_DEFAULT_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
	}
	if server.CAFile != "" {
		s.env = append(s.env, "AWS_CA_BUNDLE="+server.CAFile, "SSL_CERT_FILE="+server.CAFile)
	}
	return s
}

func (s *session) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.t.Context(), name, args...)
	cmd.Dir, cmd.Env = s.home, slices.Clone(s.env)
	return cmd
}

func (s *session) run(name string, args ...string) string {
	s.t.Helper()
	out, err := s.command(name, args...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, out[max(0, len(out)-4096):])
	}
	return string(out)
}

// program finds one that Debian keeps off an ordinary user's PATH.
func (s *session) program(name string) string {
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	return filepath.Join("/usr/sbin", name)
}

func (s *session) script(name string) string {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	harness.Check(s.t, err)
	return path
}

// python runs a script that needs a module, and fails the test by its exit status.
func (s *session) python(module, name string, args ...string) {
	s.t.Helper()
	python := "python3"
	if s.command(python, "-c", "import "+module).Run() != nil {
		python = "/usr/bin/python3" // where the system's packages are
	}
	s.run(python, append([]string{s.script(name)}, args...)...)
}

// service is a client that runs beside the test.
type service struct {
	log  string
	done chan struct{}
}

// start runs a result of command until the test ends, and shows its output if that fails.
func (s *session) start(cmd *exec.Cmd) service {
	log, err := os.CreateTemp(s.home, "log")
	harness.Check(s.t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	harness.Check(s.t, cmd.Start())
	started := service{log.Name(), make(chan struct{})}
	go func() {
		_ = cmd.Wait() // The test's end kills it.
		close(started.done)
	}()
	s.t.Cleanup(func() {
		<-started.done
		if s.t.Failed() {
			s.t.Logf("%s wrote:\n%s", cmd.Path, started.output())
		}
	})
	return started
}

func (s service) ended() bool {
	select {
	case <-s.done:
		return true
	default:
		return false
	}
}

// await waits until the service listens.
func (s service) await(t *testing.T, network, address string) {
	harness.Eventually(t, "a listener on "+address, func() bool {
		if s.ended() {
			t.Fatal("the service has ended")
		}
		conn, err := net.Dial(network, address)
		return err == nil && conn.Close() == nil
	})
}

// output returns the last of what the service has written.
func (s service) output() string {
	out, _ := os.ReadFile(s.log) // It only explains a failure.
	return string(out[max(0, len(out)-4096):])
}

func (s *session) writeFile(name string, data []byte) string {
	path := filepath.Join(s.home, name)
	harness.Check(s.t, os.MkdirAll(filepath.Dir(path), 0o700))
	harness.Check(s.t, os.WriteFile(path, data, 0o600))
	return path
}

// source copies the regular files of TREE, since clients differ over links, and
// adds awkward names and a file large enough for most clients to send in parts.
func (s *session) source() string {
	tree := os.Getenv("TREE")
	if tree == "" {
		tree = harness.GoSource(s.t, "compress")
	}
	harness.WalkFiles(s.t, tree, func(name string, data []byte) { s.writeFile("source/tree/"+name, data) })
	s.writeFile("source/large.bin", harness.Bytes("large", 20<<20+1))
	for _, name := range []string{"a b", "a+b", "100%", "a&b=c", "größe"} {
		s.writeFile("source/names/"+name, []byte(name))
	}
	s.writeFile("source/empty", nil)
	return filepath.Join(s.home, "source")
}

// target returns an empty folder to download into.
func (s *session) target() string {
	path := filepath.Join(s.home, "target")
	harness.Check(s.t, os.Mkdir(path, 0o700))
	return path
}

func (s *session) wantSameTree(got, want string) {
	s.t.Helper()
	surplus := 0
	harness.WalkFiles(s.t, got, func(string, []byte) { surplus++ })
	harness.WalkFiles(s.t, want, func(name string, data []byte) {
		surplus--
		copied, err := os.ReadFile(filepath.Join(got, name))
		harness.Check(s.t, err)
		harness.SameBytes(s.t, name, copied, data)
	})
	if surplus != 0 {
		s.t.Errorf("%d files too many came back", surplus)
	}
}
