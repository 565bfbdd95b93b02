//go:build clients

package clients

import (
	"os"
	"os/exec"
	"path/filepath"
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
	cmd.Dir, cmd.Env = s.home, s.env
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
