package perf

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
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

func (srv *server) start(ctx context.Context, binary string, args []string, env ...string) error {
	for i := range driveCount {
		drive := filepath.Join(srv.dir, fmt.Sprint("d", i+1))
		if err := os.Mkdir(drive, 0o700); err != nil {
			return err
		}
		args = append(args, drive)
	}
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
}

func (srv *server) startPenstock(ctx context.Context, binary string) error {
	args := []string{"serve", "--listen", anyLoopbackPort, "--admin-listen", anyLoopbackPort,
		"--erasure", fmt.Sprintf("%d+%d", dataShards, driveCount-dataShards)}
	if err := srv.start(ctx, binary, args, "PENSTOCK_ACCESS_KEY="+accessKey, "PENSTOCK_SECRET_KEY="+srv.secretKey); err != nil {
		return err
	}
	endpoint := regexp.MustCompile(`Endpoint: +http://(127\.0\.0\.1:\d+)\n(?: *Admin: +(\S+)\n)?`)
	err := srv.await(ctx, 5*time.Millisecond, func(context.Context) error {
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
	listener, err := net.Listen("tcp", anyLoopbackPort)
	if err != nil {
		return err
	}
	srv.address = listener.Addr().String()
	if err := listener.Close(); err != nil {
		return err
	}
	err = srv.start(ctx, binary, []string{"server", "--quiet", "--address", srv.address},
		"MINIO_ROOT_USER="+accessKey, "MINIO_ROOT_PASSWORD="+srv.secretKey,
		"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off",
		// Without this, MinIO refuses folders on the root file system.
		"MINIO_CI_CD=on",
		fmt.Sprint("MINIO_STORAGE_CLASS_STANDARD=EC:", driveCount-dataShards))
	if err != nil {
		return err
	}
	// MinIO answers on its port well before it takes writes.
	probe, err := srv.benchConfig("ready", scenario{workload: "put", size: "1KiB", concurrency: 1}, 0)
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
