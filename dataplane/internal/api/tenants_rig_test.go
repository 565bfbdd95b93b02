package api

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7/pkg/signer"
)

const (
	acmeID, rivalID = "11111111111111111111", "22222222222222222222"
	acmeQuotaBytes  = 1000
)

// visitor sends requests with some credentials, or with none.
type visitor struct {
	r                           *rig
	name, access, secret, token string
}

// tenants is a rig with the tenants acme and rival.
type tenants struct {
	*rig
	// root, admin, homebody and nobody are acme's. Admin's group allows
	// everything, homebody's a folder, and nobody is in no group.
	root, admin, homebody, nobody    visitor
	rivalRoot, rivalAdmin, anonymous visitor
}

func newTenants(t *testing.T) *tenants { return newTenantsWith(t, nil) }

func newTenantsWith(t *testing.T, adjust func(*Server)) *tenants {
	r := newRig(t, adjust)
	as := func(name string) visitor {
		return visitor{r: r, name: name, access: name + "-access-key", secret: name + "-secret-key"}
	}
	user := func(name, key, groups string) string {
		return fmt.Sprintf(`{"name":%q,"access_key":%q,"secret_key":%q,"groups":[%s]}`, name, as(key).access, as(key).secret, groups)
	}
	const admins = `{"name":"admins","policy":{"Statement":{"Effect":"Allow","Action":"s3:*","Resource":"arn:aws:s3:::*"}}}`
	const homes = `{"name":"homes","policy":{"Statement":[
		{"Effect":"Allow","Action":"s3:*Object","Resource":"arn:aws:s3:::files/${aws:username}/*"},
		{"Effect":"Allow","Action":"s3:ListBucket","Resource":"arn:aws:s3:::files","Condition":{"StringLike":{"s3:prefix":"${aws:username}/*"}}}]}}`
	r.check(r.Accounts.Provision(fmt.Appendf(nil, `{"tenants":[
		{"name":"acme","allow_select":true,"account_id":%q,"quota_bytes":%d,"groups":[%s,%s],"users":[%s,%s,%s,%s]},
		{"name":"rival","account_id":%q,"groups":[%[3]s],"users":[%[10]s,%s]}]}`,
		acmeID, acmeQuotaBytes, admins, homes,
		user("root", "acme", ""), user("admin", "admin", `"admins"`), user("homebody", "homebody", `"homes"`), user("nobody", "nobody", ""),
		rivalID, user("root", "rival", ""), user("admin", "rivaladmin", `"admins"`))))
	w := &tenants{r, as("acme"), as("admin"), as("homebody"), as("nobody"), as("rival"), as("rivaladmin"), visitor{r: r, name: "anonymous"}}
	w.root.do("PUT", "/files", "").want(200, "")
	w.root.do("PUT", "/files/key", "secret data").want(200, "")
	return w
}

// do takes headers as names and values in turn.
func (v visitor) do(method, target, body string, headers ...string) answer {
	v.r.t.Helper()
	req, err := http.NewRequest(method, "http://"+v.r.address+target, strings.NewReader(body))
	v.r.check(err)
	sum := md5.Sum([]byte(body))
	req.Header.Set("Content-MD5", base64.StdEncoding.EncodeToString(sum[:]))
	req.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	return v.r.read(v.r.client.Do(signer.SignV4(*req, v.access, v.secret, v.token, defaultRegion)))
}

func (w *tenants) setPolicy(bucket string, statements ...string) {
	w.t.Helper()
	w.root.do("PUT", "/"+bucket+"?policy", `{"Statement":[`+strings.Join(statements, ",")+`]}`).want(204, "")
}

// toAll is a statement about everyone and everything.
func toAll(effect, rest string) string {
	return fmt.Sprintf(`{"Effect":%q,"Principal":"*","Resource":"*",%s}`, effect, rest)
}

func (a answer) denied() {
	a.t.Helper()
	a.want(403, "<Code>AccessDenied</Code>")
}

func (a answer) element(name string) string {
	a.t.Helper()
	a.want(200, "<"+name+">")
	return regexp.MustCompile("<" + name + ">([^<]*)").FindStringSubmatch(a.body)[1]
}
