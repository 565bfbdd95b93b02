//go:build console

package console

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestARefusedUploadSaysWhy(t *testing.T) {
	server := suite.Shared(t, false)
	bucket := server.NewBucket(t)
	key := newUser(t, server, harness.BucketName(), `{"Effect": "Allow", "Action": "s3:ListBucket", "Resource": "arn:aws:s3:::*"}`)
	b := openConsole(t, server)
	b.signIn(key.AccessKey, key.SecretKey)
	b.see("Access denied")
	b.press("Open by name")
	b.fill("bucket", bucket)
	b.submit("Open")
	b.see("Nothing here yet")
	file := filepath.Join(t.TempDir(), "large.bin")
	harness.Check(t, os.WriteFile(file, make([]byte, 64<<20), 0o600))
	b.MustElement("[type=file]").MustSetFiles(file)
	b.see("failed", "Access denied")
	b.inspect("upload-refused")
}

// The S3 port does render a stored page, whose requests to the console are same-site and carry its cookie.
func TestAPageOnTheS3PortCannotUseTheSession(t *testing.T) {
	server := suite.Shared(t, false)
	bucket := server.NewBucket(t)
	put(t, server.AWS(), bucket, "page.html", "text/html", fmt.Sprintf(`<body><script>
		fetch(%q, {method: 'POST', mode: 'no-cors', credentials: 'include', body: '{"tenant": "forged"}'}).catch(() => {})
			.then(() => document.body.append('sent with [' + document.cookie + Object.keys(localStorage) + ']'))
	</script>`, server.Admin+"/console/api/tenant"))
	link, err := s3.NewPresignClient(server.AWS()).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: &bucket, Key: new("page.html")})
	harness.Check(t, err)
	b := openConsole(t, server)
	b.signIn(server.AccessKey, server.SecretKey)
	b.MustNavigate(link.URL).MustWaitLoad()
	b.see("sent with []")
	b.MustNavigate(server.Admin + "/console/#tenants").MustWaitLoad()
	b.see("Account ID")
	if _, err := adminOf(t, server).Members(t.Context(), "forged"); err == nil {
		t.Error("the page made a tenant")
	}
}
