package test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

const (
	readersPolicy = `{"Statement":[{"Effect":"Allow","Action":"s3:GetObject","Resource":"arn:aws:s3:::*"}]}`
	acmeAccounts  = `{"tenants": [{"name": "acme", "groups": [{"name": "readers", "policy": ` + readersPolicy + `}], "users": [
		{"name": "root", "access_key": "ACMEROOT", "secret_key": "q7Zw-acme-root-Xk3v"},
		{"name": "bob", "groups": ["readers"], "access_key": "ACMEBOB", "secret_key": "m2Yt-acme-bob-Rj8c"}]}]}`
)

type tenantKey struct {
	Access string `json:"access_key"`
	Secret string `json:"secret_key"`
}

// signedBy returns the same bucket for the holder of a key.
func (b bucket) signedBy(key tenantKey) bucket {
	b.AccessKey, b.SecretKey = key.Access, key.Secret
	return b
}

func (b bucket) createKey(tenant, user string, flags ...string) (key tenantKey) {
	b.t.Helper()
	harness.Check(b.t, json.Unmarshal([]byte(b.admin(append([]string{"key", "create", "--json", tenant, user}, flags...)...).want(0).stdout), &key))
	return key
}

// savedOnWindows writes text with a BOM and CRLF, and returns the file's path.
func savedOnWindows(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file.json")
	harness.Check(t, os.WriteFile(path, []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")), 0o600))
	return path
}

func smallServer(args ...string) harness.Config {
	return harness.Config{DriveCount: 2, SegmentBytes: 8 * mib, Args: args}
}

func TestTenantsStayApartAcrossARestartAndLeaveNoSecretInClear(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, smallServer("--accounts", savedOnWindows(t, acmeAccounts)))
	b := bucket{name: "acme-files"}.on(t, server)
	b.admin("tenant", "create", "zeta").want(0, "account ID")
	acme, bob, zeta := tenantKey{"ACMEROOT", "q7Zw-acme-root-Xk3v"}, tenantKey{"ACMEBOB", "m2Yt-acme-bob-Rj8c"}, b.createKey("zeta", "root")
	b.signedBy(acme).do("PUT", "", request{}).Want(t, 200)
	b.signedBy(acme).put("plan", []byte("ours"))

	var listings []string
	for start := range 2 {
		if start > 0 {
			server.Start(t)
			b = b.on(t, server)
		}
		b.signedBy(bob).wantObject("plan", []byte("ours"))
		b.signedBy(bob).do("DELETE", "plan", request{}).WantError(t, 403, "AccessDenied")
		b.signedBy(zeta).do("GET", "plan", request{}).WantError(t, 403, "AccessDenied")
		b.signedBy(zeta).do("PUT", "", request{}).WantError(t, 409, "BucketAlreadyExists")
		b.do("GET", "plan", request{}).WantError(t, 403, "AccessDenied")
		listings = append(listings, b.admin("tenant", "list", "--json").want(0, `"used_bytes": 4`).stdout+
			b.admin("user", "list", "acme").want(0, "readers").stdout+b.admin("key", "list", "zeta", "--json").want(0, zeta.Access).stdout)
		server.Stop(t)
		wantNoSecrets(t, server, listings[start], acme.Secret, bob.Secret, zeta.Secret, server.SecretKey)
	}
	wantEqual(t, "the accounts after a restart", listings[1], listings[0])
	checkStore(t, server.Drives, 0)
}

func wantNoSecrets(t *testing.T, server *harness.Server, output string, secrets ...string) {
	t.Helper()
	sawAccounts := false
	search := func(name string, data []byte) {
		sawAccounts = sawAccounts || bytes.Contains(data, []byte("ACMEBOB"))
		for _, secret := range secrets {
			if bytes.Contains(data, []byte(secret)) || bytes.Contains(data, []byte(base64.StdEncoding.EncodeToString([]byte(secret)))) {
				t.Errorf("%s holds the secret %s", name, secret)
			}
		}
	}
	for _, drive := range server.Drives {
		harness.WalkFiles(t, drive, search)
	}
	if !sawAccounts {
		t.Error("the access keys cannot be seen on the drives either, so the search shows nothing")
	}
	search("the log", []byte(server.Log()))
	search("the output", []byte(output))
}

func TestAdminChangesToATenantApplyAtOnce(t *testing.T) {
	t.Parallel()
	b := bucket{name: "zeta-files"}.on(t, suite.Start(t, smallServer()))
	b.admin("tenant", "create", "zeta", "--quota", "1KiB").want(0)
	root := b.signedBy(b.createKey("zeta", "root"))
	inRegion := request{Body: []byte("<CreateBucketConfiguration><LocationConstraint>eu-1</LocationConstraint></CreateBucketConfiguration>")}
	root.do("PUT", "", inRegion).Want(t, 400)
	b.admin("region", "create", "eu-1").want(0)
	root.do("PUT", "", inRegion).Want(t, 200)
	b.admin("region", "delete", "eu-1").want(1, b.name)

	root.put("a", make([]byte, kib))
	root.do("PUT", "b", request{Body: []byte("x")}).WantError(t, 403, "QuotaExceeded")
	b.admin("tenant", "update", "zeta").want(1, "quota")
	b.admin("tenant", "update", "zeta", "--quota", "none").want(0)
	root.put("b", []byte("x"))

	b.admin("group", "create", "zeta", "readers").want(0)
	b.admin("user", "create", "zeta", "eve", "--groups", "readers").want(0)
	key := b.createKey("zeta", "eve", "--expires", "90d")
	eve := b.signedBy(key)
	eve.do("GET", "b", request{}).WantError(t, 403, "AccessDenied")
	b.admin("group", "update", "zeta", "readers", "--policy", savedOnWindows(t, readersPolicy)).want(0)
	const trust = `{"Statement":{"Effect":"Allow","Action":"sts:AssumeRole","Principal":"*"}}`
	b.admin("group", "update", "zeta", "readers", "--trust-policy", savedOnWindows(t, readersPolicy)).want(1, "Resource")
	b.admin("group", "update", "zeta", "readers", "--trust-policy", savedOnWindows(t, trust)).want(0)
	b.admin("group", "list", "zeta").want(0, "s3:GetObject", "sts:AssumeRole")
	eve.wantObject("b", []byte("x"))
	b.admin("user", "update", "zeta", "eve", "--groups", "").want(0)
	eve.do("GET", "b", request{}).WantError(t, 403, "AccessDenied")
	b.admin("key", "update", "zeta", key.Access, "--expires", "2001-01-01T00:00:00Z").want(1, "past")
	b.admin("key", "update", "zeta", key.Access, "--expires", "2999-01-01T01:00:00+01:00").want(0)
	b.admin("key", "list", "zeta").want(0, "2999-01-01T00:00:00Z")
	b.admin("key", "delete", "zeta", key.Access).want(0)
	eve.do("GET", "b", request{}).WantError(t, 403, "InvalidAccessKeyId")
	b.admin("user", "delete", "zeta", "eve").want(0)
	b.admin("group", "delete", "zeta", "readers").want(0)

	b.admin("tenant", "delete", "zeta").want(1, "owns buckets")
	for _, name := range []string{"a", "b", ""} {
		root.do("DELETE", name, request{}).Want(t, 204)
	}
	b.admin("tenant", "delete", "zeta").want(0)
	root.do("PUT", "", request{}).WantError(t, 403, "InvalidAccessKeyId")
	b.admin("region", "delete", "eu-1").want(0)
	wantEqual(t, "the regions", b.admin("region", "list").want(0).stdout, "NAME\nus-east-1\n")
}

func TestTheOperatorMakesACompliantBucketThatKeepsItsObjects(t *testing.T) {
	t.Parallel()
	b := bucket{name: "records"}.on(t, suite.Start(t, smallServer()))
	b.admin("tenant", "create-compliant-bucket", "nobody", b.name, "--retention-minutes", "60").want(1, "no tenant")
	b.admin("tenant", "create-compliant-bucket", "default", b.name, "--retention-minutes", "0").want(1, "retention")
	b.admin("tenant", "create-compliant-bucket", "default", b.name, "--retention-minutes", "60").want(0)
	b.put("ledger", []byte("kept"))
	if status := b.do("DELETE", "ledger", request{}).Status; status/100 != 4 {
		t.Errorf("deleting a retained object answers %d", status)
	}
	b.wantObject("ledger", []byte("kept"))
}

func TestABadAccountsFileStopsTheStartWithItsLine(t *testing.T) {
	t.Parallel()
	path := savedOnWindows(t, strings.Replace(acmeAccounts, `"groups": ["readers"]`, `"group": "readers"`, 1))
	if message := suite.New(t, smallServer("--accounts", path)).Refusal(t); !strings.Contains(message, path+": line 3, column 19: unknown field") {
		t.Errorf("got %s", message)
	}
}
