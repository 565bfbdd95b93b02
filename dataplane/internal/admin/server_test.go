package admin

import (
	"crypto/rand"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
)

// port is a handler without an engine, so a call that reaches a route panics.
type port struct {
	http.Handler
	now       time.Time
	challenge string
}

func newPort() *port {
	p := &port{now: time.Unix(1_800_000_000, 0)}
	p.Handler = NewHandler(Config{AccessKey: "root", SecretKey: "secret", Now: func() time.Time { return p.now }, Logger: slog.New(slog.DiscardHandler)})
	p.challenge = strings.TrimPrefix(p.send(call{method: "GET", target: Prefix}, "").Header().Get("WWW-Authenticate"), challengePrefix)
	return p
}

func (p *port) claim() claim {
	return claim{accessKey: "root", challenge: p.challenge, nonce: rand.Text(), unixSeconds: p.now.Unix()}
}

func (p *port) send(c call, authorization string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(c.method, c.target, strings.NewReader(string(c.body)))
	r.Header.Set("Authorization", authorization)
	p.ServeHTTP(w, r)
	return w
}

func (p *port) want(t *testing.T, what string, c call, authorization string, status int) {
	t.Helper()
	if w := p.send(c, authorization); w.Code != status {
		t.Errorf("%s %s, %s: got %d %s, want %d", c.method, c.target, what, w.Code, w.Body, status)
	}
}

func TestEveryRouteRefusesCallsThatAreNotRightlySigned(t *testing.T) {
	p := newPort()
	for _, rt := range append(routes(), route{method: "GET", path: "/unknown"}) {
		c := call{rt.method, root + strings.NewReplacer("{id}", uuid.NewString(), "{tenant}", "acme").Replace(rt.path), []byte("{}")}
		claiming := func(edit func(*claim)) string {
			edited := p.claim()
			edit(&edited)
			return edited.authorization("secret", c)
		}
		for what, authorization := range map[string]string{
			"unsigned":       "",
			"the secret":     "Bearer secret",
			"no signature":   scheme + " " + p.claim().String() + ":",
			"another secret": p.claim().authorization("other", c),
			"another key":    claiming(func(c *claim) { c.accessKey = "other" }),
			"another server": claiming(func(c *claim) { c.challenge = newPort().challenge }),
			"too old":        claiming(func(c *claim) { c.unixSeconds -= 301 }),
			"too new":        claiming(func(c *claim) { c.unixSeconds += 301 }),
			"no nonce":       claiming(func(c *claim) { c.nonce = "" }),
			"another nonce":  strings.Replace(claiming(func(c *claim) { c.nonce = "first" }), "first", "second", 1),
			"another method": p.claim().authorization("secret", call{"PATCH", c.target, c.body}),
			"another target": p.claim().authorization("secret", call{c.method, c.target + "?x", c.body}),
			"another body":   p.claim().authorization("secret", call{c.method, c.target, nil}),
		} {
			p.want(t, what, c, authorization, http.StatusUnauthorized)
		}
	}
}

func TestASignedCallIsTakenOnceHoweverLateItIsRepeated(t *testing.T) {
	p, c := newPort(), call{method: "GET", target: root + "/unknown"}
	early := p.claim()
	early.unixSeconds += 300
	p.want(t, "first", c, early.authorization("secret", c), http.StatusNotFound)
	for range 30 {
		p.now = p.now.Add(30 * time.Second)
		p.want(t, "fresh", c, p.claim().authorization("secret", c), http.StatusNotFound)
		p.want(t, "repeated", c, early.authorization("secret", c), http.StatusUnauthorized)
	}
}

func TestRememberedNoncesAreBoundedAndExpire(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	v := newVerifier("root", "secret", func() time.Time { return now })
	for i := range maxNonces + 1 {
		if err := v.spend(claim{nonce: strconv.Itoa(i), unixSeconds: now.Unix()}); (err != nil) != (i == maxNonces) {
			t.Fatalf("call %d: %v", i, err)
		}
	}
	now = now.Add(maxSkew + time.Second)
	if err := v.spend(claim{nonce: "later", unixSeconds: now.Unix()}); err != nil || len(v.seen) != 1 {
		t.Errorf("after the skew: error %v, with %d nonces remembered", err, len(v.seen))
	}
}

func TestBadBodiesAreRefusedBeforeAnyDriveIsTouched(t *testing.T) {
	p := newPort()
	for body, status := range map[string]int{
		``: 400, `{"dir":1}`: 400, `{"dir":"relative"}`: 400, `{"dir":"/d","force":true}`: 400, `{"dir":"/d"}]`: 400,
		strings.Repeat(" ", maxRequestBytes+1): 413,
	} {
		c := call{"POST", root + "/drives", []byte(body)}
		p.want(t, strings.TrimSpace(body), c, p.claim().authorization("secret", c), status)
	}
}

func FuzzAuthorizationMeansTheSameWhenWrittenAgain(f *testing.F) {
	f.Add(claim{"root", "challenge", "nonce", 1}.authorization("secret", call{}))
	f.Fuzz(func(t *testing.T, header string) {
		if c, _, err := parseAuthorization(header); err == nil {
			if again, _, err := parseAuthorization(c.authorization("secret", call{})); err != nil || again != c {
				t.Errorf("%q became %v, and then %v (%v)", header, c, again, err)
			}
		}
	})
}
