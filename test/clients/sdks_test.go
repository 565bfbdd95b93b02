//go:build clients

package clients

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestJavaScriptSDKCopiesATree(t *testing.T) {
	modules := os.Getenv("JS_SDK")
	if modules == "" {
		t.Fatal("JS_SDK must name the node_modules that hold the SDK, as make test-clients does")
	}
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		s := newSession(t, server)
		s.env = append(s.env, "NODE_PATH="+modules, "NODE_EXTRA_CA_CERTS="+server.CAFile)
		source, target := s.source(), s.target()
		s.run("node", s.script("copy_tree.cjs"), server.Endpoint, s.bucket, source, target)
		s.wantSameTree(target, source)
	})
}

func TestCRTCopiesATree(t *testing.T) {
	t.Parallel()
	server := suite.Shared(t, false)
	s := newSession(t, server)
	source, target := s.source(), s.target()
	s.python("awscrt", "crt_tree.py", onPort80(t, server.Address()), server.NewBucket(t), source, target)
	s.wantSameTree(target, source)
}

// onPort80 returns a loopback host whose port 80 leads to an address. Older
// releases of the CRT take no port, and would look up host:port as a name.
func onPort80(t *testing.T, address string) (host string) {
	host = fmt.Sprintf("127.80.%d.%d", rand.IntN(256), 1+rand.IntN(254))
	listener, err := net.Listen("tcp", host+":80")
	if errors.Is(err, os.ErrPermission) {
		t.Skip("this user may not listen on port 80")
	}
	harness.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(client, address)
		}
	}()
	return host
}

// relay leaves its failures for the client to report.
func relay(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	_, _ = io.Copy(client, server)
}
