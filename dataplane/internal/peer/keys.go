package peer

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"

	"github.com/google/uuid"
)

const (
	// MinSecretBytes is the length of the shortest secret.
	MinSecretBytes = 16
	// stretchRounds slows the guessing of a secret from a node's public key,
	// which anyone who connects is shown.
	stretchRounds = 200_000
	// protocol is negotiated by ALPN, so nodes with no version in common fail
	// their handshake.
	protocol = "penstock-peer/1"
)

var errStranger = errors.New("the peer has another cluster secret, or belongs to another deployment")

// CheckSecret refuses a secret that is too short.
func CheckSecret(secret []byte) error {
	if len(secret) < MinSecretBytes {
		return fmt.Errorf("the cluster secret has %d bytes, and needs at least %d; `openssl rand -hex 32` makes one", len(secret), MinSecretBytes)
	}
	return nil
}

// keyring derives every node's key from the secret and the deployment.
type keyring struct {
	root []byte
	own  tls.Certificate
}

func newKeyring(secret []byte, deployment, node uuid.UUID) (*keyring, error) {
	if err := CheckSecret(secret); err != nil {
		return nil, err
	}
	root, err := pbkdf2.Key(sha256.New, string(secret), append([]byte("penstock peer "), deployment[:]...), stretchRounds, sha256.Size)
	if err != nil {
		return nil, err
	}
	k := &keyring{root: root}
	key, err := k.keyOf(node)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: node.String()}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	k.own = tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
	return k, err
}

func (k *keyring) keyOf(node uuid.UUID) (ed25519.PrivateKey, error) {
	seed, err := hkdf.Expand(sha256.New, k.root, "node "+node.String(), ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// identify returns the node whose key the other side presents. The handshake
// proves that it has the private half.
func (k *keyring) identify(state tls.ConnectionState) (uuid.UUID, error) {
	if state.NegotiatedProtocol != protocol || len(state.PeerCertificates) != 1 {
		return uuid.Nil, fmt.Errorf("the peer does not speak %s", protocol)
	}
	cert := state.PeerCertificates[0]
	node, err := uuid.Parse(cert.Subject.CommonName)
	if err != nil {
		return uuid.Nil, errStranger
	}
	key, err := k.keyOf(node)
	if err != nil || !key.Public().(ed25519.PublicKey).Equal(cert.PublicKey) {
		return uuid.Nil, errStranger
	}
	return node, nil
}

// config accepts only the wanted node, or any of the cluster if that is uuid.Nil.
func (k *keyring) config(want uuid.UUID) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: []string{protocol}, Certificates: []tls.Certificate{k.own},
		ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
		InsecureSkipVerify: true, //nolint:gosec // There is no chain and no clock to trust: VerifyConnection pins the key.
		VerifyConnection: func(state tls.ConnectionState) error {
			node, err := k.identify(state)
			if err == nil && want != uuid.Nil && node != want {
				return fmt.Errorf("node %s answers there, not %s", node, want)
			}
			return err
		},
	}
}
