package admin

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	scheme          = "Penstock-HMAC-SHA256"
	challengePrefix = scheme + " challenge="

	maxSkew       = 5 * time.Minute
	maxNonceBytes = 64
	// maxNonces bounds the calls that are remembered, which are those whose time
	// is still within the skew.
	maxNonces = 1 << 16
)

// call is what a signature covers of a request. The target is its path and
// query, as they are sent.
type call struct {
	method, target string
	body           []byte
}

// claim says who signed a call, when, and for which run of which server. The
// challenge is new at each start, so nonces need not outlive the process.
type claim struct {
	accessKey, challenge, nonce string
	unixSeconds                 int64
}

func (c claim) String() string {
	return fmt.Sprintf("%s:%s:%d:%s", c.accessKey, c.challenge, c.unixSeconds, c.nonce)
}

func (c claim) sign(secretKey string, signed call) string {
	mac := hmac.New(sha256.New, []byte(secretKey))
	_, _ = fmt.Fprintf(mac, "%s\n%s\n%s\n%s\n%x", scheme, c, signed.method, signed.target, sha256.Sum256(signed.body))
	return hex.EncodeToString(mac.Sum(nil))
}

func (c claim) authorization(secretKey string, signed call) string {
	return fmt.Sprintf("%s %s:%s", scheme, c, c.sign(secretKey, signed))
}

func parseAuthorization(header string) (c claim, signature string, err error) {
	rest, ours := strings.CutPrefix(header, scheme+" ")
	if fields := strings.SplitN(rest, ":", 5); ours && len(fields) == 5 {
		c = claim{accessKey: fields[0], challenge: fields[1], nonce: fields[3]}
		c.unixSeconds, err = strconv.ParseInt(fields[2], 10, 64)
		if err == nil && c.nonce != "" && len(c.nonce) <= maxNonceBytes {
			return c, fields[4], nil
		}
	}
	return claim{}, "", refuse(http.StatusUnauthorized, "the request is not signed with %s; use 'penstock admin'", scheme)
}

// verifier accepts each call that the operator signed, once.
type verifier struct {
	accessKey, secretKey, challenge string
	now                             func() time.Time

	mu sync.Mutex
	// seen holds each nonce until the time after which its call is too old anyway.
	seen     map[string]time.Time
	prunedAt time.Time
}

func newVerifier(accessKey, secretKey string, now func() time.Time) *verifier {
	return &verifier{accessKey: accessKey, secretKey: secretKey, challenge: rand.Text(), now: now, seen: map[string]time.Time{}}
}

func (v *verifier) verify(c claim, signature string, signed call) error {
	rightKey := hmac.Equal([]byte(c.accessKey), []byte(v.accessKey))
	rightSignature := hmac.Equal([]byte(signature), []byte(c.sign(v.secretKey, signed)))
	switch {
	case c.challenge != v.challenge:
		return refuse(http.StatusUnauthorized, "sign the request with the challenge in WWW-Authenticate")
	case !rightKey || !rightSignature:
		return refuse(http.StatusUnauthorized, "the credentials were refused; give the server's root credentials")
	}
	return v.spend(c)
}

// spend reads the clock under the lock, so that no nonce is pruned between the
// check of its time and its look-up.
func (v *verifier) spend(c claim) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	now, signedAt := v.now(), time.Unix(c.unixSeconds, 0)
	if now.Sub(signedAt).Abs() > maxSkew {
		return refuse(http.StatusUnauthorized, "the server's clock reads %s, more than %v from the caller's; set the clocks right", now.UTC().Format(time.RFC3339), maxSkew)
	}
	if now.Sub(v.prunedAt) > time.Minute {
		maps.DeleteFunc(v.seen, func(_ string, until time.Time) bool { return now.After(until) })
		v.prunedAt = now
	}
	if _, replayed := v.seen[c.nonce]; replayed {
		return refuse(http.StatusUnauthorized, "the request was sent before; sign it with a new nonce")
	}
	if len(v.seen) >= maxNonces {
		return refuse(http.StatusTooManyRequests, "too many admin calls; try again in a few minutes")
	}
	v.seen[strings.Clone(c.nonce)] = signedAt.Add(maxSkew)
	return nil
}
