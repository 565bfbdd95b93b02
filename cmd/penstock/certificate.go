package main

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"
)

// certificateInterval is how often the files are read. Comparing their content also
// sees swapped links and copies that keep their times.
const certificateInterval = time.Second

// certificate is the pair that both ports present. Handshakes may run at any time,
// but only one goroutine may call poll and reload.
type certificate struct {
	certFile, keyFile string
	logger            *slog.Logger
	current           atomic.Pointer[tls.Certificate]
	// seen is what the latest poll read, and judged what was last loaded or refused.
	seen, judged pemPair
}

// pemPair is the content of the two files, or why they could not be read.
type pemPair struct{ cert, key, fault string }

func loadCertificate(certFile, keyFile string, logger *slog.Logger) (*certificate, error) {
	c := &certificate{certFile: certFile, keyFile: keyFile, logger: logger}
	if err := c.load(c.read()); err != nil {
		return nil, fmt.Errorf("loading the TLS certificate: %w; --tls-cert takes a PEM chain, and --tls-key its unencrypted PEM key", err)
	}
	return c, nil
}

func (c *certificate) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil },
	}
}

func (c *certificate) read() pemPair {
	cert, certErr := readText(c.certFile)
	key, keyErr := readText(c.keyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return pemPair{fault: err.Error()}
	}
	return pemPair{cert: string(cert), key: string(key)}
}

// poll loads changed files once two polls have found them alike, so that it does not
// take a chain between two of its writes.
func (c *certificate) poll() {
	pair := c.read()
	if pair == c.seen && pair != c.judged {
		c.replace(pair)
	}
	c.seen = pair
}

func (c *certificate) reload() { c.replace(c.read()) }

func (c *certificate) replace(pair pemPair) {
	if err := c.load(pair); err != nil {
		c.logger.Error("keeping the old TLS certificate", "file", c.certFile, "error", err)
		return
	}
	c.logger.Info("reloaded the TLS certificate", "file", c.certFile, "expires", c.current.Load().Leaf.NotAfter)
}

func (c *certificate) load(pair pemPair) error {
	if c.judged = pair; pair.fault != "" {
		return errors.New(pair.fault)
	}
	chain := []byte(pair.cert)
	loaded, err := tls.X509KeyPair(chain, []byte(pair.key))
	if err != nil {
		return err
	}
	// crypto/tls skips a block that is cut off, and parses only the first.
	if bytes.Count(chain, []byte("-----BEGIN CERTIFICATE")) != len(loaded.Certificate) {
		return fmt.Errorf("a certificate in %s is cut off or damaged", c.certFile)
	}
	parsed, err := x509.ParseCertificates(bytes.Join(loaded.Certificate, nil))
	if err != nil {
		return err
	}
	if loaded.Leaf = parsed[0]; time.Now().After(loaded.Leaf.NotAfter) {
		c.logger.Warn("the TLS certificate has expired", "file", c.certFile, "expired", loaded.Leaf.NotAfter)
	}
	c.current.Store(&loaded)
	return nil
}
