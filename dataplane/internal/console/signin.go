package console

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/url"
	"strconv"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
)

const tokenHeader = "X-Console-Token"

type signInRequest struct {
	AccessKey string `json:"access_key"`
	SecretKey string `json:"secret_key"`
}

type identity struct {
	Tenant   string `json:"tenant"`
	User     string `json:"user"`
	Operator bool   `json:"operator"`
	// Endpoint is where the browser probably reaches the S3 port.
	Endpoint string `json:"endpoint"`
	// Token is given at signing in only, or the cookie alone would yield it.
	Token string `json:"token,omitempty"`
}

func (c *call) signIn(given signInRequest) (any, error) {
	now := c.cfg.Now()
	if wait := c.attempts.begin(c.client(), now); wait > 0 {
		seconds := int(math.Ceil(wait.Seconds()))
		c.w.Header().Set("Retry-After", strconv.Itoa(seconds))
		return nil, refuse(http.StatusTooManyRequests, "Too many failed attempts. Try again in %d seconds.", seconds)
	}
	caller, err := c.holder(given.AccessKey, sha256.Sum256([]byte(given.SecretKey)))
	if err != nil {
		return nil, err
	}
	if caller == nil {
		// The access key is not logged: it may be a secret in the wrong field.
		c.cfg.Logger.Warn("console sign-in refused", "from", c.client())
		return nil, refuse(http.StatusUnauthorized, "The access key or the secret key is wrong.")
	}
	c.attempts.forgive(c.client())
	c.become(c.sessions.begin(given.AccessKey, caller.Secret, caller.Tenant, now), caller)
	c.cfg.Logger.Info("console sign-in", "tenant", caller.Tenant, "user", caller.User, "from", c.client())
	c.setCookie(c.session.cookie, int(sessionLifetime.Seconds()))
	who := c.identity()
	who.Token = c.session.token
	return who, nil
}

// holder returns nil unless the key is in force, and has that secret.
func (c *call) holder(accessKey string, secretSum [sha256.Size]byte) (*accounts.Caller, error) {
	caller, err := c.cfg.Accounts.Lookup([]byte(accessKey), nil)
	if errors.Is(err, accounts.ErrUnknownKey) || errors.Is(err, accounts.ErrInvalidToken) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if sum := sha256.Sum256([]byte(caller.Secret)); !hmac.Equal(sum[:], secretSum[:]) {
		return nil, nil
	}
	return caller, nil
}

// resume finds the request's session, and ends it if its key is no longer in force.
func (c *call) resume(byTicket bool) error {
	proven := func(s *session) bool { return hmac.Equal([]byte(s.token), []byte(c.r.Header.Get(tokenHeader))) }
	if byTicket {
		proven = c.holdsTicket
	}
	// A page on another port can add cookies of the same name.
	for _, cookie := range c.r.CookiesNamed(c.cookieName()) {
		s := c.sessions.use(cookie.Value, c.cfg.Now(), proven)
		if s == nil {
			continue
		}
		caller, err := c.holder(s.accessKey, s.secretSum)
		if err != nil {
			return err
		}
		if caller != nil {
			c.become(s, caller)
			return nil
		}
		c.sessions.end(s)
	}
	return refuse(http.StatusUnauthorized, "Your session has ended. Sign in again.")
}

func (c *call) become(s *session, caller *accounts.Caller) {
	c.session, c.caller = s, caller
	telemetry.SetCaller(c.r.Context(), caller.Tenant+"/"+caller.User)
}

func (c *call) isOperator() bool { return c.session.accessKey == c.cfg.RootAccessKey }

func (c *call) identity() identity {
	host := net.JoinHostPort((&url.URL{Host: c.r.Host}).Hostname(), strconv.Itoa(int(c.cfg.S3.Port())))
	return identity{Tenant: c.caller.Tenant, User: c.caller.User, Operator: c.isOperator(), Endpoint: c.url(host)}
}

func (c *call) describeSession() (any, error) { return c.identity(), nil }

func (c *call) signOut() (any, error) {
	c.sessions.end(c.session)
	c.setCookie("", -1)
	return done{}, nil
}

// cookieName holds the port, so that the consoles on one host keep their own sessions.
func (c *call) cookieName() string {
	return fmt.Sprintf("penstock-console-%s", (&url.URL{Host: c.r.Host}).Port())
}

func (c *call) setCookie(value string, maxAgeSeconds int) {
	http.SetCookie(c.w, &http.Cookie{
		Name: c.cookieName(), Value: value, Path: apiRoot + "/", MaxAge: maxAgeSeconds,
		HttpOnly: true, Secure: c.cfg.Secure, SameSite: http.SameSiteStrictMode,
	})
}
