package test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
)

// smallTenantBucket starts a server with the region eu-north, and returns a
// bucket of a tenant whose quota is 64 KiB.
func smallTenantBucket(t *testing.T) bucket {
	t.Helper()
	t.Parallel()
	const accessKey, secretKey = "SMALLTENANTKEY000000", "small-tenant-secret-0123456789abcdefghij"
	path := filepath.Join(t.TempDir(), "accounts.json")
	harness.Check(t, os.WriteFile(path, fmt.Appendf(nil, `{"regions": ["eu-north"], "tenants": [{"name": "small", "quota_bytes": 65536,
		"users": [{"name": "root", "access_key": %q, "secret_key": %q}]}]}`, accessKey, secretKey), 0o600))
	b := bucket{name: harness.BucketName()}.on(t, suite.Start(t, harness.Config{Args: []string{"--accounts", path}}))
	b.AccessKey, b.SecretKey = accessKey, secretKey
	b.do("PUT", "", request{}).Want(t, 200)
	return b
}

func TestBucketLivesInARegionThatTheOperatorDefined(t *testing.T) {
	b := smallTenantBucket(t)
	b.name = harness.BucketName()
	north := request{Body: []byte("<CreateBucketConfiguration><LocationConstraint>eu-north</LocationConstraint></CreateBucketConfiguration>")}
	b.do("PUT", "", north).Want(t, 200)
	b.do("PUT", "", north).WantError(t, 409, "BucketAlreadyOwnedByYou")
	b.do("PUT", "", request{}).WantError(t, 409, "BucketAlreadyOwnedByYou")
	var region string
	b.do("GET", "", request{Query: "location"}).Want(t, 200).Decode(t, &region) // Signed for us-east-1.
	wantEqual(t, "region", region, "eu-north")
}

func TestFormObeysTheBucketPolicyAndTheQuota(t *testing.T) {
	b, data := smallTenantBucket(t), []byte("data")
	b.do("PUT", "", checkedBody("policy", fmt.Sprintf(`{"Statement": [
		{"Effect": "Allow", "Principal": "*", "Action": "s3:PutObject", "Resource": "arn:aws:s3:::%[1]s/inbox/*"},
		{"Effect": "Deny", "Principal": "*", "Action": "s3:PutOverwriteObject", "Resource": "arn:aws:s3:::%[1]s/*"}]}`, b.name))).Want(t, 204)
	b.postForm(formFields{"key": "inbox/k"}, data).Want(t, 204)
	b.postForm(formFields{"key": "inbox/k"}, []byte("other")).WantError(t, 403, "AccessDenied")
	b.postForm(formFields{"key": "k"}, data).WantError(t, 403, "AccessDenied")
	b.postForm(formFields{"key": "inbox/large"}, make([]byte, 65*kib)).WantError(t, 403, "QuotaExceeded")
	otherTenant := b.in(t)
	otherTenant.postForm(otherTenant.signForm(time.Hour, formFields{"key": "k"}), data).WantError(t, 403, "AccessDenied")
	b.wantObject("inbox/k", data)
	b.wantAbsent("k")
}
