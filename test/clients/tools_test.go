//go:build clients

package clients

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestAWSCLICopiesATree(t *testing.T) {
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		s := newSession(t, server)
		cli := func(args ...string) string {
			return s.run("aws", append([]string{"--endpoint-url", server.Endpoint, "s3"}, args...)...)
		}
		source, target, remote := s.source(), s.target(), "s3://"+s.bucket
		cli("mb", remote)
		cli("sync", source, remote)
		if out := cli("sync", source, remote); strings.Contains(out, "upload:") {
			t.Errorf("a second sync uploaded again:\n%s", out)
		}
		cli("cp", filepath.Join(source, "large.bin"), remote+"/large.bin")
		cli("cp", "--recursive", remote, target)
		s.wantSameTree(target, source)
		cli("rb", "--force", remote)
	})
}

func TestBoto3CopiesATree(t *testing.T) {
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		s := newSession(t, server)
		source, target := s.source(), s.target()
		s.python("boto3", "copy_tree.py", server.Endpoint, s.bucket, source, target)
		s.wantSameTree(target, source)
	})
}

func TestBoto3ReadsSelectsEventStream(t *testing.T) {
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		s := newSession(t, server)
		s.python("boto3", "query.py", server.Endpoint, s.bucket)
	})
}

func TestRcloneCopiesATree(t *testing.T) {
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		s := newSession(t, server)
		// Some releases of rclone fail when AWS_CA_BUNDLE is set; SSL_CERT_FILE serves all.
		s.env = slices.DeleteFunc(s.env, func(v string) bool { return strings.HasPrefix(v, "AWS_CA_BUNDLE=") })
		s.env = append(s.env, "RCLONE_CONFIG="+s.writeFile("rclone.conf", fmt.Appendf(nil,
			"[penstock]\ntype = s3\nprovider = Other\nendpoint = %s\naccess_key_id = %s\nsecret_access_key = %s\n",
			server.Endpoint, server.AccessKey, server.SecretKey)))
		source, target, remote := s.source(), s.target(), "penstock:"+s.bucket
		s.run("rclone", "mkdir", remote)
		s.run("rclone", "sync", source, remote)
		s.run("rclone", "check", source, remote)
		s.run("rclone", "copy", remote, target)
		s.wantSameTree(target, source)
		s.run("rclone", "delete", remote)
		s.run("rclone", "rmdir", remote)
	})
}

func TestS3cmdCopiesATree(t *testing.T) {
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		s := newSession(t, server)
		// Each of these hosts defaults to one of Amazon's.
		config := s.writeFile("s3cfg", fmt.Appendf(nil,
			"[default]\nhost_base = %[1]s\nhost_bucket = %[1]s\ncloudfront_host = %[1]s\nsimpledb_host = %[1]s\n"+
				"access_key = %s\nsecret_key = %s\nuse_https = %t\nca_certs_file = %s\n",
			server.Address(), server.AccessKey, server.SecretKey, server.CAFile != "", server.CAFile))
		s3cmd := func(args ...string) { s.run("s3cmd", append([]string{"--config", config}, args...)...) }
		source, target, remote := s.source(), s.target(), "s3://"+s.bucket
		s3cmd("mb", remote)
		// put, unlike sync, sends every file even when another has the same bytes.
		s3cmd("put", "--recursive", source+"/", remote+"/")
		s3cmd("sync", remote+"/", target+"/")
		s.wantSameTree(target, source)
		s3cmd("del", "--recursive", "--force", remote)
		s3cmd("rb", remote)
	})
}

func TestResticRestoresABackup(t *testing.T) {
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		s := newSession(t, server)
		s.env = append(s.env, "RESTIC_REPOSITORY=s3:"+server.Endpoint+"/"+s.bucket, "RESTIC_PASSWORD=test")
		source, target := s.source(), s.target()
		s.run("restic", "init")
		s.run("restic", "backup", filepath.Base(source))
		s.run("restic", "check", "--read-data")
		s.run("restic", "restore", "latest", "--target", target)
		s.wantSameTree(filepath.Join(target, filepath.Base(source)), source)
	})
}
