package perf

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/meta/pgstore/localpg"
)

const (
	driveCount, dataShards = 6, 4
	accessKey              = "penstockperf"
	startLimit             = time.Minute
	anyLoopbackPort        = "127.0.0.1:0"
)

// server is one server process, with everything that it writes under dir.
type server struct {
	dir, secretKey string
	address        string
	adminURL       string
	// receiver is nil unless the scenario notifies.
	receiver *receiver
	process  *os.Process
	// ended is closed once exit holds the process's fate.
	ended chan struct{}
	exit  *os.ProcessState
	// The first node of a cluster stands for the whole, and holds the rest.
	others   []*server
	database *localpg.Server
}

func newServer(dir string) *server {
	return &server{dir: dir, secretKey: rand.Text(), ended: make(chan struct{})}
}

// command prepares a child that inherits no settings, credentials or proxies,
// and that is killed when ctx ends.
func (srv *server) command(ctx context.Context, binary string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir, cmd.SysProcAttr = srv.dir, childAttributes()
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + srv.dir, "TMPDIR=" + srv.dir}
	return cmd
}

func (srv *server) makeDrives(count int) (drives []string, err error) {
	for i := range count {
		drives = append(drives, filepath.Join(srv.dir, fmt.Sprint("d", i+1)))
		if err := os.MkdirAll(drives[i], 0o700); err != nil {
			return nil, err
		}
	}
	return drives, nil
}

func (srv *server) start(ctx context.Context, binary string, args []string, env ...string) error {
	log, err := os.Create(filepath.Join(srv.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := srv.command(ctx, binary, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(cmd.Env, env...), log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	srv.process = cmd.Process
	go func() {
		_ = cmd.Wait() // ProcessState says the same.
		srv.exit = cmd.ProcessState
		close(srv.ended)
	}()
	return nil
}

// stop kills the process, whose data is of no further use, and waits for it.
func (srv *server) stop() {
	if srv.process != nil {
		_ = srv.process.Kill() // It may have ended already.
		<-srv.ended
	}
	for _, other := range srv.others {
		other.stop()
	}
	if srv.database != nil {
		_ = srv.database.Close() // At worst a temporary folder stays.
	}
}

func (srv *server) startPenstock(ctx context.Context, binary string) error {
	return srv.launchPenstock(ctx, binary, driveCount, nil)
}

func (srv *server) launchPenstock(ctx context.Context, binary string, count int, flags []string, env ...string) error {
	drives, err := srv.makeDrives(count)
	if err != nil {
		return err
	}
	args := []string{"serve", "--listen", anyLoopbackPort, "--admin-listen", anyLoopbackPort,
		"--erasure", fmt.Sprintf("%d+%d", dataShards, driveCount-dataShards)}
	env = append(env, "PENSTOCK_ACCESS_KEY="+accessKey, "PENSTOCK_SECRET_KEY="+srv.secretKey)
	if err := srv.start(ctx, binary, slices.Concat(args, flags, drives), env...); err != nil {
		return err
	}
	endpoint := regexp.MustCompile(`Endpoint: +http://(127\.0\.0\.1:\d+)\n(?: *Admin: +(\S+)\n)?`)
	err = srv.await(ctx, 5*time.Millisecond, func(context.Context) error {
		match := endpoint.FindStringSubmatch(srv.output())
		if match == nil || srv.receiver != nil && match[2] == "" {
			return errors.New("it printed no endpoint")
		}
		srv.address, srv.adminURL = match[1], match[2]
		return nil
	})
	if err != nil || srv.receiver == nil {
		return err
	}
	return srv.defineEndpoint(ctx, binary)
}

func (srv *server) startMinIO(ctx context.Context, binary string) error {
	drives, err := srv.makeDrives(driveCount)
	if err = cmp.Or(err, chooseAddresses(srv)); err != nil {
		return err
	}
	if err := srv.launchMinIO(ctx, binary, drives); err != nil {
		return err
	}
	return srv.awaitWrites(ctx)
}

// chooseAddresses gives each server another free port.
func chooseAddresses(servers ...*server) error {
	listeners := make([]net.Listener, len(servers))
	for i, srv := range servers {
		var err error
		if listeners[i], err = net.Listen("tcp", anyLoopbackPort); err != nil {
			return err
		}
		defer listeners[i].Close()
		srv.address = listeners[i].Addr().String()
	}
	return nil
}

func (srv *server) launchMinIO(ctx context.Context, binary string, drives []string) error {
	return srv.start(ctx, binary, append([]string{"server", "--quiet", "--address", srv.address}, drives...),
		"MINIO_ROOT_USER="+accessKey, "MINIO_ROOT_PASSWORD="+srv.secretKey,
		"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off",
		// Without this, MinIO refuses folders on the root file system.
		"MINIO_CI_CD=on",
		// In a container, MinIO has to be told which loopback address of a cluster is its own.
		"_MINIO_SERVER_LOCAL="+srv.address,
		fmt.Sprint("MINIO_STORAGE_CLASS_STANDARD=EC:", driveCount-dataShards))
}

// awaitWrites waits for a striped write to succeed. MinIO and a cluster's node
// answer on their ports well before that.
func (srv *server) awaitWrites(ctx context.Context) error {
	probe, err := srv.benchConfig("ready", scenario{workload: "put", size: "2MiB", concurrency: 1}, 0)
	if err != nil {
		return err
	}
	probe.Count = 1
	return srv.await(ctx, 100*time.Millisecond, func(ctx context.Context) error {
		_, err := runBench(ctx, probe)
		return err
	})
}

// await calls ready until it succeeds, the server ends or time is up.
func (srv *server) await(ctx context.Context, interval time.Duration, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	for {
		err := ready(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-srv.ended:
			return fmt.Errorf("the server ended while starting: %v", srv.exit)
		case <-ctx.Done():
			return fmt.Errorf("the server did not start within %v: %w", startLimit, err)
		case <-time.After(interval):
		}
	}
}

func (srv *server) output() string {
	text, _ := os.ReadFile(filepath.Join(srv.dir, "log")) // No log is no output.
	return string(text)
}

// explain adds the server's last words to an error, since its log is about to go.
func (srv *server) explain(err error) error {
	if err == nil {
		return nil
	}
	if text := tail(srv.output()); text != "" {
		return fmt.Errorf("%w\nthe server's output ends:\n%s", err, text)
	}
	return err
}

func tail(text string) string {
	const keptBytes = 1500
	return strings.ToValidUTF8(strings.TrimSpace(text[max(0, len(text)-keptBytes):]), "")
}
