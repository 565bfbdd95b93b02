package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/penstock/penstock/dataplane"
)

// client fills in what the flags leave open from the server's own settings.
func (f *adminFlags) client() (*dataplane.AdminClient, error) {
	server := newSettings()
	if err := server.resolve(f.configFile, nil); err != nil {
		return nil, err
	}
	accessKey, secretKey, err := f.credentials(server)
	if err != nil {
		return nil, err
	}
	tlsConfig, err := clientTLS(f.caFile, false)
	if err != nil {
		return nil, err
	}
	endpoint := cmp.Or(f.endpoint, os.Getenv("PENSTOCK_ADMIN_ENDPOINT"))
	if endpoint == "" {
		if endpoint, err = server.adminEndpoint(tlsConfig); err != nil {
			return nil, err
		}
	} else if leaf, err := readLeaf(server.tlsCert); err == nil && f.caFile == "" {
		// The endpoint may be another node's, so the system's authorities still count.
		if tlsConfig.RootCAs, err = x509.SystemCertPool(); err != nil {
			tlsConfig.RootCAs = x509.NewCertPool()
		}
		tlsConfig.RootCAs.AddCert(leaf)
	}
	return dataplane.NewAdminClient(endpoint, accessKey, secretKey, tlsConfig)
}

func (f *adminFlags) credentials(server *settings) (accessKey, secretKey string, err error) {
	if f.credentialsFile != "" {
		if accessKey, secretKey, err = dataplane.ReadCredentials(f.credentialsFile); err != nil {
			return "", "", fmt.Errorf("--credentials takes the file \"credentials\" in a drive's folder: %w", err)
		}
		return accessKey, secretKey, nil
	}
	accessKey, accessErr := server.accessKey.read()
	secretKey, secretErr := server.secretKey.read()
	if err = cmp.Or(accessErr, secretErr); err != nil || accessKey != "" && secretKey != "" {
		return accessKey, secretKey, err
	}
	if accessKey != "" || secretKey != "" || len(server.node.Drives) == 0 {
		return "", "", errors.New("no credentials: pass --credentials DRIVE/credentials or the server's --config file, or set both PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY")
	}
	for _, drive := range server.node.Drives {
		if accessKey, secretKey, err = dataplane.ReadCredentials(filepath.Join(drive, "credentials")); err == nil {
			return accessKey, secretKey, nil
		}
	}
	return "", "", fmt.Errorf("no credentials on the drives: %w; start the server once, and run this as its user or as root", err)
}

// adminEndpoint is where this machine reaches the server. With TLS, it adjusts trust to fit.
func (s *settings) adminEndpoint(trust *tls.Config) (string, error) {
	host, port, err := net.SplitHostPort(cmp.Or(s.node.AdminListen, dataplane.DefaultAdminListen))
	if err != nil {
		return "", fmt.Errorf("%s: want HOST:PORT or :PORT", s.origins["admin-listen"])
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	if s.tlsCert == "" {
		return "http://" + net.JoinHostPort(host, port), nil
	}
	leaf, err := readLeaf(s.tlsCert)
	if err != nil {
		return "", fmt.Errorf("%s: %w; or give --endpoint and --ca", s.origins["tls-cert"], err)
	}
	if trust.RootCAs == nil {
		trust.RootCAs = x509.NewCertPool()
		trust.RootCAs.AddCert(leaf)
	}
	// A certificate seldom names the address that the port is bound to.
	switch {
	case leaf.VerifyHostname(host) == nil:
	case len(leaf.DNSNames) > 0:
		trust.ServerName = strings.Replace(leaf.DNSNames[0], "*", "admin", 1)
	case len(leaf.IPAddresses) > 0:
		trust.ServerName = leaf.IPAddresses[0].String()
	}
	return "https://" + net.JoinHostPort(host, port), nil
}

func readLeaf(path string) (*x509.Certificate, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			return x509.ParseCertificate(block.Bytes)
		}
	}
	return nil, fmt.Errorf("%s holds no PEM certificate", path)
}
