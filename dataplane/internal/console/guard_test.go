package console

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
)

// secrets stands in for the accounts: each access key with its secret.
type secrets map[string]string

func (s secrets) Lookup(accessKey, _ []byte) (*accounts.Caller, error) {
	if secret, ok := s[string(accessKey)]; ok {
		return &accounts.Caller{Tenant: "acme", User: string(accessKey), Root: true, Secret: secret}, nil
	}
	return nil, accounts.ErrUnknownKey
}

func (secrets) Members(string) (accounts.Members, error) { return accounts.Members{}, nil }

// rig is a console whose other ports fail the test if they are reached.
type rig struct {
	*Console
	t    *testing.T
	keys secrets
	now  time.Time
}

func newRig(t *testing.T) *rig {
	behind := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("%s %s passed the guards", r.Method, r.URL)
	}))
	t.Cleanup(behind.Close)
	address := netip.MustParseAddrPort(behind.Listener.Addr().String())
	r := &rig{t: t, keys: secrets{"root": "root-secret", "ann": "ann-secret"}, now: time.Unix(1e9, 0)}
	var err error
	r.Console, err = New(Config{
		Accounts: r.keys, RootAccessKey: "root", RootSecretKey: "root-secret", S3: address, Admin: address, Secure: true,
		Now: func() time.Time { return r.now }, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) want(status int, method, path, body string, headers ...string) *httptest.ResponseRecorder {
	r.t.Helper()
	request := httptest.NewRequest(method, apiRoot+path, strings.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	answer := httptest.NewRecorder()
	r.ServeHTTP(answer, request)
	if answer.Code != status {
		r.t.Fatalf("%s %s: got %d %s, want %d", method, path, answer.Code, answer.Body, status)
	}
	return answer
}

func login(key, secret string) string {
	return fmt.Sprintf(`{"access_key":%q,"secret_key":%q}`, key, secret)
}

// signIn returns the cookie's header and value, then the token's.
func (r *rig) signIn(key string) []string {
	r.t.Helper()
	answer := r.want(200, "POST", "/session", login(key, r.keys[key]))
	var who identity
	if err := json.Unmarshal(answer.Body.Bytes(), &who); err != nil {
		r.t.Fatal(err)
	}
	cookie := answer.Result().Cookies()[0]
	if !cookie.HttpOnly || !cookie.Secure || cookie.SameSite != http.SameSiteStrictMode {
		r.t.Errorf("the cookie is %s", cookie)
	}
	return []string{"Cookie", cookie.Name + "=" + cookie.Value, tokenHeader, who.Token}
}

func TestEveryRouteNeedsTheCookieAndTheToken(t *testing.T) {
	r := newRig(t)
	root, ann := r.signIn("root"), r.signIn("ann")
	for _, rt := range routes() {
		if rt.method == "POST" && rt.path == "/session" {
			continue
		}
		for _, proof := range [][]string{nil, root[:2], root[2:], {root[0], root[1], ann[2], ann[3]}} {
			r.want(401, rt.method, rt.path+"?bucket=b&key=k", "{}", proof...)
		}
	}
}

func TestATenantsRootIsNoOperator(t *testing.T) {
	r := newRig(t)
	ann := r.signIn("ann")
	for _, rt := range operatorRoutes() {
		r.want(403, rt.method, rt.path, "{}", ann...)
	}
	r.want(200, "GET", "/profile", "", r.signIn("root")...)
}

func TestOtherOriginsAreRefused(t *testing.T) {
	r := newRig(t)
	root := r.signIn("root")
	for _, rt := range routes() {
		r.want(403, rt.method, rt.path, "{}", append(root, "Sec-Fetch-Site", "same-site")...)
		r.want(403, rt.method, rt.path, "{}", append(root, "Sec-Fetch-Site", "cross-site")...)
		if rt.method != "GET" {
			r.want(403, rt.method, rt.path, "{}", append(root, "Origin", "http://example.com:9000")...)
		}
	}
	r.want(415, "POST", "/session", login("ann", "ann-secret"), "Content-Type", "text/plain")
	r.want(413, "POST", "/session", login("ann", strings.Repeat("x", maxRequestBytes)))
}

func TestSessionsEnd(t *testing.T) {
	for name, end := range map[string]func(r *rig, proof []string){
		"signed out":   func(r *rig, proof []string) { r.want(200, "DELETE", "/session", "", proof...) },
		"key revoked":  func(r *rig, _ []string) { delete(r.keys, "ann") },
		"key replaced": func(r *rig, _ []string) { r.keys["ann"] = "another" },
		"idle":         func(r *rig, _ []string) { r.now = r.now.Add(idleTimeout) },
		"old": func(r *rig, proof []string) {
			for range sessionLifetime / (idleTimeout / 2) {
				r.want(200, "GET", "/session", "", proof...)
				r.now = r.now.Add(idleTimeout / 2)
			}
		},
		"crowded out": func(r *rig, _ []string) {
			for range maxKeySessions {
				r.now = r.now.Add(time.Second)
				r.signIn("ann")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			ann := r.signIn("ann")
			if answer := r.want(200, "GET", "/session", "", ann...); strings.Contains(answer.Body.String(), ann[3]) {
				t.Error("the token is given out again")
			}
			end(r, ann)
			r.want(401, "GET", "/session", "", ann...)
		})
	}
}

func TestOneTenantCannotCrowdOutAnother(t *testing.T) {
	var all sessions
	now := time.Unix(1e9, 0)
	first := all.begin("root", "secret", "default", now)
	for i := range maxSessions + 10 {
		all.begin(fmt.Sprint(i), "secret", "acme", now.Add(time.Second))
	}
	if len(all.byCookie) != maxSessions || all.byCookie[first.cookie] == nil {
		t.Errorf("%d sessions, and the other tenant's is %v", len(all.byCookie), all.byCookie[first.cookie])
	}
}

func TestFailedSignInsAreLimited(t *testing.T) {
	r := newRig(t)
	for range maxFailures {
		r.signIn("ann") // A success does not clear the failures.
		r.want(401, "POST", "/session", login("root", "wrong"))
	}
	r.want(429, "POST", "/session", login("root", "root-secret"))
	if wait := r.attempts.begin(netip.MustParseAddr("192.0.2.2"), r.now); wait != 0 {
		t.Errorf("another address waits %s", wait)
	}
	r.now = r.now.Add(failureWindow)
	r.signIn("root")
}

func TestATicketIsForOneObjectAndAWhile(t *testing.T) {
	r := newRig(t)
	ann := r.signIn("ann")
	_, cookie, _ := strings.Cut(ann[1], "=")
	ticket := (&call{bucket: "b", key: "k"}).ticket(r.sessions.byCookie[cookie], r.now.Add(ticketLifetime).Unix())
	r.want(401, "GET", "/download?bucket=b&key=other&ticket="+ticket, "", ann[:2]...)
	r.want(401, "GET", "/download?bucket=b&key=k&ticket="+ticket, "")
	r.now = r.now.Add(ticketLifetime)
	r.want(401, "GET", "/download?bucket=b&key=k&ticket="+ticket, "", ann[:2]...)
}

func TestSourceIPIsFoundInAnySpelling(t *testing.T) {
	for policy, want := range map[string]bool{
		``: false, `{"Action": "s3:*"}`: false, `{"aws:SourceIp": 1}`: true, `{"AWS:SOURCEIP": 1}`: true,
		`{"aws:\u0053ourceIp": 1}`: true, `{"sgws:SourceIp": 1}`: true, `{"Resource": "b/${aws:SourceIp}"}`: true, `{`: true,
	} {
		if got := namesSourceIP([]byte(policy)); got != want {
			t.Errorf("%s: got %t", policy, got)
		}
	}
}
