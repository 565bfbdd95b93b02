package harness

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/internal/wire"
)

const clusterSecretEnv = "PENSTOCK_CLUSTER_SECRET=the secret of the tests' clusters"

// Database returns the URL of an empty database on the package's common PostgreSQL.
func (s *Suite) Database(t testing.TB) string {
	t.Helper()
	postgres, err := s.Postgres()
	Check(t, err)
	name, err := postgres.NewDatabase(t.Context())
	Check(t, err)
	return postgres.URL(name)
}

// Postgres returns the package's common PostgreSQL, which the first call starts.
func (s *Suite) Postgres() (*localpg.Server, error) {
	s.postgresOnce.Do(func() { s.postgres, s.postgresErr = localpg.Start(context.Background(), localpg.Config{}) })
	return s.postgres, s.postgresErr
}

// Node is New for a node of the cluster on that database, by default with two
// drives at 4+2. Its addresses last through restarts.
func (s *Suite) Node(t testing.TB, database string, config Config) *Server {
	t.Helper()
	return s.New(t, s.nodeConfig(database, config))
}

func (s *Suite) nodeConfig(database string, config Config) Config {
	config.DriveCount = cmp.Or(config.DriveCount, 2)
	config.Env = append([]string{clusterSecretEnv}, config.Env...)
	config.Args = append([]string{
		"--metadata", database, "--erasure", "4+2",
		"--listen", s.lastingAddress(), "--admin-listen", s.lastingAddress(), "--peer-listen", s.lastingAddress(),
	}, config.Args...)
	return config
}

// lastingAddress picks a free port below those that the kernel hands out, so
// that no outgoing connection takes it while its node is down.
func (s *Suite) lastingAddress() string {
	const firstPort, portCount = 12000, 20000
	for {
		address := fmt.Sprint("127.0.0.1:", firstPort+rand.IntN(portCount))
		if _, taken := s.ports.LoadOrStore(address, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
			return address
		}
	}
}

// PeerAddress returns a node's --peer-listen.
func (s *Server) PeerAddress() (address string) {
	for i, arg := range s.config.Args {
		if arg == "--peer-listen" {
			address = s.config.Args[i+1]
		}
	}
	return address
}

func (s *Suite) startSharedCluster(t testing.TB, config Config) *Server {
	t.Helper()
	dir, err := os.MkdirTemp(s.dir, "certificate-")
	Check(t, err)
	config.certificate = NewCertificate(t, dir)
	database := s.Database(t)
	var nodes []*Server
	for range 3 {
		nodes = append(nodes, s.startShared(t, s.nodeConfig(database, config)))
	}
	for _, node := range nodes {
		bucket := "/" + node.NewBucket(t)
		probe := wire.Request{Method: "PUT", Path: bucket + "/probe", Body: make([]byte, 2*SmallObjectBytes)}
		Within(t, patience, 50*time.Millisecond, "a striped write", func() bool { return node.Wire().Do(t, probe).Status == 200 })
		node.Wire().Do(t, wire.Request{Method: "DELETE", Path: probe.Path}).Want(t, 204)
		node.Wire().Do(t, wire.Request{Method: "DELETE", Path: bucket}).Want(t, 204)
	}
	nodes[0].peers = nodes[1:]
	return nodes[0]
}

func (s *Server) withPeers() []*Server { return slices.Concat([]*Server{s}, s.peers) }

func (s *Server) nextAddress() string {
	nodes := s.withPeers()
	return nodes[int(s.turn.Add(1))%len(nodes)].Address()
}
