//go:build clients

package clients

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestS3fsKeepsFilesAndTheirModes(t *testing.T) {
	t.Parallel()
	for option, encryption := range map[string]types.ServerSideEncryption{"enable_content_md5": "", "use_sse": types.ServerSideEncryptionAes256} {
		t.Run(option, func(t *testing.T) {
			t.Parallel()
			server := suite.Shared(t, false)
			s := newSession(t, server)
			s.bucket = server.NewBucket(t)
			source := s.source()
			s.mounted(option, func(root string) {
				s.run("cp", "-R", source, filepath.Join(root, "first"))
				// s3fs changes a mode by copying the object onto itself, and renames by copying.
				s.run("chmod", "640", filepath.Join(root, "first/large.bin"), filepath.Join(root, "first/empty"))
				s.run("mv", filepath.Join(root, "first"), filepath.Join(root, "second"))
			})
			s.mounted(option, func(root string) {
				s.wantSameTree(filepath.Join(root, "second"), source)
				if modes := s.run("stat", "-c", "%a", filepath.Join(root, "second/large.bin"), filepath.Join(root, "second/empty")); modes != "640\n640\n" {
					t.Errorf("the modes are %q", modes)
				}
			})
			// Some releases of s3fs forget to ask for encryption in a multipart upload, so this is a small file.
			stored, err := server.AWS().HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: &s.bucket, Key: aws.String("second/empty")})
			harness.Check(t, err)
			if stored.ServerSideEncryption != encryption {
				t.Errorf("the encryption is %q, want %q", stored.ServerSideEncryption, encryption)
			}
		})
	}
}

// mounted calls use while the bucket is mounted. It skips the test where FUSE does not work.
func (s *session) mounted(option string, use func(root string)) {
	root, err := os.MkdirTemp(s.home, "mount")
	harness.Check(s.t, err)
	keys := s.writeFile("s3fs-keys", []byte(s.server.AccessKey+":"+s.server.SecretKey))
	s3fs := s.start(s.command("s3fs", s.bucket, root, "-f", "-o",
		strings.Join([]string{"url=" + s.server.Endpoint, "use_path_request_style", "passwd_file=" + keys, "retries=1", option}, ",")))
	harness.Eventually(s.t, "s3fs to mount or end", func() bool { return s3fs.ended() || isMounted(s.t, root) })
	if s3fs.ended() {
		if output := s3fs.output(); strings.Contains(output, "fuse: ") || strings.Contains(output, "fusermount") {
			s.t.Skipf("FUSE does not work here: %s", output)
		}
		s.t.Fatal("s3fs has ended")
	}
	defer s.run("fusermount", "-u", "-z", root)
	use(root)
}

func isMounted(t *testing.T, path string) bool {
	mounts, err := os.ReadFile("/proc/self/mounts")
	harness.Check(t, err)
	return strings.Contains(string(mounts), " "+path+" ")
}
