//go:build cluster

package cluster

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/internal/harness"
)

// A network is a bridge in the test's namespace, with a veth pair to each
// node's. No namespace has a name, a default route or a link to the host, and
// each ends with its last process.
type network int

const (
	clientNetwork network = iota
	peerNetwork
	databaseNetwork

	isolatedEnv = "PENSTOCK_TEST_ISOLATED"
)

func (n network) bridge() string          { return fmt.Sprint("br", int(n)) }
func (n network) hubAddress() string      { return fmt.Sprintf("10.77.%d.254", n) }
func (n network) link(node int) string    { return fmt.Sprintf("net%dnode%d", n, node) }
func (n network) address(node int) string { return fmt.Sprintf("10.77.%d.%d", n, node+1) }

// cut drops a node's packets without a word to either side.
func (n network) cut(t *testing.T, node int) { ip(t, nil, "link set %s nomaster", n.link(node)) }

func (n network) join(t *testing.T, node int) {
	ip(t, nil, "link set %s master %s up", n.link(node), n.bridge())
}

func inNewNamespace() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
}

// isolated reports whether this process has a network namespace of its own. If
// not, it runs the test in a process that has.
func isolated(t *testing.T) bool {
	if os.Getenv(isolatedEnv) != "" {
		return true
	}
	for _, tool := range []string{"ip", "nsenter"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("partitions need iproute2 and util-linux: %v", err)
		}
	}
	cmd := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$", fmt.Sprint("-rounds=", *rounds), fmt.Sprint("-seed=", *seed), fmt.Sprint("-costs=", *costs))
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), isolatedEnv+"=1", "PENSTOCK_BINARY="+suite.Command().Path), inNewNamespace()
	output, err := cmd.CombinedOutput()
	if errors.Is(err, syscall.EPERM) {
		t.Skip("partitions need the privilege to make network namespaces: run as root")
	}
	t.Logf("in its own namespace:\n%s", output)
	harness.Check(t, err)
	return false
}

func ip(t *testing.T, wrapper []string, format string, args ...any) {
	t.Helper()
	words := append(append(wrapper[:len(wrapper):len(wrapper)], "ip"), strings.Fields(fmt.Sprintf(format, args...))...)
	if output, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", words, err, output)
	}
}

func makeBridges(t *testing.T) {
	ip(t, nil, "link set lo up")
	for n := range databaseNetwork + 1 {
		ip(t, nil, "link add %s address 02:00:00:00:00:0%d type bridge", n.bridge(), n)
		ip(t, nil, "address add %s/24 dev %s", n.hubAddress(), n.bridge())
		ip(t, nil, "link set %s up", n.bridge())
	}
}

// makeNamespace returns the words that run a command in a new namespace on all three networks.
func makeNamespace(t *testing.T, node int) []string {
	holder := exec.Command("sleep", "infinity")
	holder.SysProcAttr = inNewNamespace()
	harness.Check(t, holder.Start())
	t.Cleanup(func() {
		_ = holder.Process.Kill()
		_ = holder.Wait()
	})
	wrapper := []string{"nsenter", "--net", "--target", strconv.Itoa(holder.Process.Pid)}
	ip(t, wrapper, "link set lo up")
	for n := range databaseNetwork + 1 {
		ip(t, nil, "link add %s type veth peer name eth%d netns %d", n.link(node), n, holder.Process.Pid)
		ip(t, wrapper, "address add %s/24 dev eth%d", n.address(node), n)
		ip(t, wrapper, "link set eth%d up", n)
		n.join(t, node)
	}
	return wrapper
}

// clusterInNamespaces needs an isolated process.
func clusterInNamespaces(t *testing.T, size int, config harness.Config) (*cluster, *localpg.Server) {
	makeBridges(t)
	postgres := startPostgres(t, databaseNetwork.hubAddress())
	c := &cluster{t: t, database: postgres.URL("postgres")}
	for node := range size {
		address := clientNetwork.address(node)
		config.Wrapper, config.Args = makeNamespace(t, node), []string{
			"--listen", address + ":9000", "--admin-listen", address + ":9001", "--peer-listen", peerNetwork.address(node) + ":9002",
		}
		c.start(config)
	}
	c.open()
	return c, postgres
}
