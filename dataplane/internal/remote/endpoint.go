// Package remote makes a node's connections to platform services and cloud pools.
//
// It connects only to the hosts and ports that the operator wrote down: it follows
// no redirect, and takes no proxy, credentials or settings from the environment.
// Every call is limited in time and tried once, since its callers do the backing off.
// No error holds a secret.
package remote

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	defaultRegion     = "us-east-1"
	defaultTimeout    = 30 * time.Second
	maxTimeoutSeconds = 3600
)

// Endpoint is a service that a tenant's buckets may send to.
type Endpoint struct {
	URN string `json:"urn"`
	// URI is http[s]://host[:port][/path]. For Kafka it is http[s]://host[:port][,host[:port]...].
	URI string `json:"uri"`
	// AccessKey and SecretKey sign requests to s3, sns and es.
	AccessKey string `json:"access_key,omitempty"`
	SecretKey string `json:"secret_key,omitempty"`
	// Region is that of the signature. It defaults to an ARN's, then to us-east-1.
	Region string `json:"region,omitempty"`
	// Username and Password are basic authentication for webhook and es, and SASL for kafka.
	Username string `json:"username,omitempty"`
	Password string `json:"password,omitempty"`
	// SASL is PLAIN (the default), SCRAM-SHA-256 or SCRAM-SHA-512.
	SASL string `json:"sasl,omitempty"`
	// Brokers are the host:port of Kafka brokers that may be dialled besides the URI's.
	Brokers []string `json:"brokers,omitempty"`
	// CACert is PEM, and replaces the system's authorities.
	CACert string `json:"ca_cert,omitempty"`
	// ClientCert and ClientKey are PEM, for mutual TLS.
	ClientCert string `json:"client_cert,omitempty"`
	ClientKey  string `json:"client_key,omitempty"`
	// TimeoutSeconds is how long the far side may keep a call waiting. Zero means 30.
	TimeoutSeconds float64 `json:"timeout_seconds,omitempty"`
}

// route is the checked way to a service.
type route struct {
	url     *url.URL
	tls     *tls.Config // nil for http
	timeout time.Duration
}

// target is a checked Endpoint.
type target struct {
	route
	urn     URN
	region  string
	brokers []string
}

// Check reports what is wrong with the endpoint, without connecting to it.
func (e *Endpoint) Check() error {
	_, err := e.resolve()
	return err
}

func (e *Endpoint) resolve() (t target, err error) {
	if t.urn, err = ParseURN(e.URN); err != nil {
		return t, err
	}
	// In a local URN the fourth element is free text.
	if strings.HasPrefix(e.URN, "arn:") {
		t.region = t.urn.Region
	}
	t.region = cmp.Or(e.Region, t.region, defaultRegion)
	if err = e.checkCredentials(t.urn.Kind); err == nil {
		err = e.locate(&t)
	}
	if err != nil {
		return t, fmt.Errorf("endpoint %s: %w", e.URN, err)
	}
	return t, nil
}

func (e *Endpoint) resolveAs(kind Kind) (target, error) {
	t, err := e.resolve()
	if err == nil && t.urn.Kind != kind {
		err = fmt.Errorf("endpoint %s is not of kind %s", e.URN, kind)
	}
	return t, err
}

func (e *Endpoint) checkCredentials(kind Kind) error {
	switch {
	case (e.AccessKey == "") != (e.SecretKey == ""):
		return errors.New("access_key and secret_key go together")
	case (e.Username == "") != (e.Password == ""):
		return errors.New("username and password go together")
	case e.AccessKey != "" && e.Username != "":
		return errors.New("give access_key or username, not both")
	case e.AccessKey != "" && (kind == KindKafka || kind == KindWebhook):
		return fmt.Errorf("%s takes no access_key", kind)
	case e.Username != "" && (kind == KindS3 || kind == KindSNS):
		return fmt.Errorf("%s takes no username", kind)
	case kind != KindKafka && (e.SASL != "" || len(e.Brokers) > 0):
		return errors.New("sasl and brokers are for kafka only")
	case e.SASL != "" && e.Username == "":
		return errors.New("sasl needs a username and a password")
	case kind == KindKafka && e.mechanism() == nil:
		return errors.New("sasl is not PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512")
	}
	return nil
}

func (e *Endpoint) locate(t *target) (err error) {
	uri := e.URI
	if t.urn.Kind == KindKafka {
		if uri, t.brokers, err = parseBrokers(e.URI, e.Brokers); err != nil {
			return err
		}
	}
	if t.route, err = newRoute(uri, e.CACert, e.TimeoutSeconds, t.urn.Kind == KindWebhook); err != nil {
		return err
	}
	if e.ClientCert == "" && e.ClientKey == "" {
		return nil
	}
	if t.tls == nil {
		return errors.New("client_cert needs an https uri")
	}
	pair, err := tls.X509KeyPair([]byte(e.ClientCert), []byte(e.ClientKey))
	if err != nil {
		return errors.New("client_cert and client_key are not a matching pair in PEM")
	}
	t.tls.Certificates = []tls.Certificate{pair}
	return nil
}

// newRoute never quotes the URI, which may hold a token.
func newRoute(uri, caCert string, timeoutSeconds float64, allowQuery bool) (route, error) {
	u, err := url.Parse(uri)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return route{}, errors.New("uri is not of the form http://host:port or https://host:port")
	case u.User != nil:
		return route{}, errors.New("uri must not hold credentials")
	case u.Fragment != "" || u.RawQuery != "" && !allowQuery:
		return route{}, errors.New("uri must not have a query or a fragment")
	case u.Port() != "" && !validPort(u.Port()):
		return route{}, errors.New("uri's port is not between 1 and 65535")
	case !(timeoutSeconds >= 0 && timeoutSeconds <= maxTimeoutSeconds):
		return route{}, fmt.Errorf("timeout_seconds is not between 0 and %d", maxTimeoutSeconds)
	case caCert != "" && u.Scheme != "https":
		return route{}, errors.New("ca_cert needs an https uri")
	}
	u.Host = strings.TrimSuffix(u.Host, ":")
	r := route{url: u, timeout: cmp.Or(time.Duration(timeoutSeconds*float64(time.Second)), defaultTimeout)}
	if u.Scheme == "https" {
		r.tls = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if caCert != "" {
		r.tls.RootCAs = x509.NewCertPool()
		if !r.tls.RootCAs.AppendCertsFromPEM([]byte(strings.TrimPrefix(caCert, "\ufeff"))) {
			return route{}, errors.New("ca_cert holds no certificate in PEM")
		}
	}
	return r, nil
}

func validPort(port string) bool {
	n, err := strconv.ParseUint(port, 10, 16)
	return err == nil && n > 0
}

// base is the URI, ready for a path to be added.
func (r route) base() string { return strings.TrimRight(r.url.String(), "/") }
