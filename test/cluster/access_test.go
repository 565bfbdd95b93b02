//go:build cluster

package cluster

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// wantStatus asks every node once, as the holder of a key.
func (c *cluster) wantStatus(when, accessKey, secretKey string, r wire.Request, status int) {
	c.t.Helper()
	for i, node := range c.nodes {
		client := node.Wire()
		client.AccessKey, client.SecretKey = accessKey, secretKey
		if got := client.Do(c.t, r).Status; got != status {
			c.t.Errorf("%s, node %d answers %d, want %d", when, i, got, status)
		}
	}
}

func TestRevokedKeyAndChangedPolicyHoldOnEveryNodeAtOnce(t *testing.T) {
	c := newCluster(t, 3)
	var key struct {
		Access string `json:"access_key"`
		Secret string `json:"secret_key"`
	}
	c.admin(0, "user", "create", "default", "reader")
	harness.Check(t, json.Unmarshal(c.admin(0, "key", "create", "--json", "default", "reader"), &key))
	c.do(0, "PUT", "plan", wire.Request{Body: []byte("ours")}).Want(t, 200)
	read := wire.Request{Method: "GET", Path: "/" + c.bucket + "/plan"}
	for i, step := range []struct {
		effect string
		status int
	}{{"Allow", 200}, {"Deny", 403}, {"Allow", 200}} {
		policy := `{"Statement":[{"Effect":"` + step.effect + `","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::` + c.bucket + `/*"}]}`
		c.do(i, "PUT", "", wire.Request{Query: "policy", Body: []byte(policy)}).Want(t, 204)
		c.wantStatus("after a policy to "+step.effect, key.Access, key.Secret, read, step.status)
	}
	c.admin(1, "key", "delete", "default", key.Access)
	c.wantStatus("after the revocation", key.Access, key.Secret, read, 403)
}

func TestPeerWithoutTheSecretGetsNothing(t *testing.T) {
	c := newCluster(t, 3)
	stored := c.fill("a", 0, 1, 2)

	pair := harness.NewCertificate(t, t.TempDir())
	foreign, err := tls.LoadX509KeyPair(pair.CertFile, pair.KeyFile)
	harness.Check(t, err)
	for name, certificates := range map[string][]tls.Certificate{"no certificate": nil, "a foreign certificate": {foreign}} {
		conn := dialPeer(t, c.nodes[0])
		wantNothing(t, name, tls.Client(conn, &tls.Config{InsecureSkipVerify: true, Certificates: certificates}))
	}
	wantNothing(t, "no TLS", dialPeer(t, c.nodes[0]))

	stranger := suite.Node(t, c.database, harness.Config{Env: []string{"PENSTOCK_CLUSTER_SECRET=" + strings.Repeat("another secret ", 3)}})
	if message := stranger.Refusal(t); !strings.Contains(strings.ToLower(message), "secret") {
		t.Errorf("the refusal does not name the secret: %s", message)
	}
	if members := c.members(0); len(members) != 3 {
		t.Errorf("the members are %+v, want three", members)
	}
	c.wantAll(stored, 0)
}

func dialPeer(t *testing.T, node *harness.Server) net.Conn {
	conn, err := net.Dial("tcp", node.PeerAddress())
	harness.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	harness.Check(t, conn.SetDeadline(time.Now().Add(requestLimit)))
	return conn
}

func wantNothing(t *testing.T, with string, conn net.Conn) {
	t.Helper()
	const tlsAlertBytes, tlsAlert = 7, 21
	_, _ = conn.Write([]byte("a request of some length\r\n\r\n")) // It may have been turned away already.
	got, err := io.ReadAll(conn)
	if len(got) > 0 && (len(got) != tlsAlertBytes || got[0] != tlsAlert) || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("with %s: want the connection closed, got %q (%v)", with, got, err)
	}
}
