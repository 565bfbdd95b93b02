//go:build clients

package clients

import (
	"fmt"
	"net"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestBoto3WorksBehindNginx(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]string{
		"buffering": "",
		"streaming": `proxy_http_version 1.1; proxy_set_header Connection ""; proxy_request_buffering off; proxy_buffering off;`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := suite.Shared(t, false)
			s := newSession(t, server)
			endpoint, source, target := s.nginx(settings), s.source(), s.target()
			s.python("boto3", "copy_tree.py", endpoint, s.bucket, source, target)
			s.wantSameTree(target, source)
			s.python("boto3", "sign_expect.py", endpoint, server.NewBucket(t))
		})
	}
}

// nginx starts a proxy before the server, and returns its URL.
func (s *session) nginx(settings string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(s.t, err)
	address := listener.Addr().String()
	harness.Check(s.t, listener.Close())
	config := s.writeFile("nginx.conf", fmt.Appendf(nil, `
		daemon off; master_process off; pid nginx.pid; events {}
		http {
			access_log off;
			client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path other; uwsgi_temp_path other; scgi_temp_path other;
			server {
				listen %s;
				client_max_body_size 0;
				location / { proxy_pass %s; proxy_set_header Host $http_host; %s }
			}
		}`, address, s.server.Endpoint, settings))
	s.start(s.command(s.program("nginx"), "-p", s.home, "-c", config, "-e", "stderr")).await(s.t, "tcp", address)
	return "http://" + address
}
