package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// listenAsSystemd returns the socket to which servers of this test report.
func listenAsSystemd(t *testing.T) *net.UnixConn {
	dir, err := os.MkdirTemp("", "notify") // A test's own folder is too long a name for a socket.
	if err != nil {
		t.Fatal(err)
	}
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(dir, "socket")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = socket.Close(), os.RemoveAll(dir) })
	t.Setenv("NOTIFY_SOCKET", socket.LocalAddr().String())
	return socket
}

func nextNotification(t *testing.T, socket *net.UnixConn) string {
	message := make([]byte, 100)
	_ = socket.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, err := socket.Read(message)
	if err != nil {
		t.Fatal(err)
	}
	return string(message[:n])
}

func exitStatus(err error) int {
	if exit, ok := errors.AsType[exitError](err); ok {
		return exit.status
	}
	return 1
}

func TestSystemdHearsOfAStartThatSucceeded(t *testing.T) {
	withoutVariables(t)
	socket := listenAsSystemd(t)
	startServer(t, "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", t.TempDir())
	if got := nextNotification(t, socket); got != "READY=1" {
		t.Errorf("systemd got %q", got)
	}
}

func TestARefusedStartIsNeitherReportedReadyNorRepeated(t *testing.T) {
	withoutVariables(t)
	socket, dir := listenAsSystemd(t), t.TempDir()
	unit, err := os.ReadFile("packaging/penstock.service")
	if err != nil || !strings.Contains(string(unit), "\nType=notify\n") {
		t.Fatalf("the unit does not wait for the server's word: %v", err)
	}
	config := writeFile(t, dir, "p.toml", `lisen = ":0"`)
	for name, args := range map[string][]string{
		"a misspelt setting":     {"--config", config},
		"a drive that is a file": {config},
	} {
		_, err := execute(append([]string{"serve", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"}, args...)...)
		if err == nil || !strings.Contains(string(unit), fmt.Sprintf("\nRestartPreventExitStatus=%d\n", exitStatus(err))) {
			t.Errorf("%s: systemd would restart after status %d, error %v", name, exitStatus(err), err)
		}
	}
	// Messages keep their order, so this one is first only if the server sent none.
	if _, err := socket.WriteTo([]byte("mark"), socket.LocalAddr()); err != nil {
		t.Fatal(err)
	}
	if got := nextNotification(t, socket); got != "mark" {
		t.Errorf("systemd got %q", got)
	}
}

func TestOnlyADatabaseThatMayReturnIsWorthAnotherStart(t *testing.T) {
	for cause, want := range map[error]int{
		errors.New("connection refused"): serveTryAgain,
		&pgconn.PgError{Code: "57P03"}:   serveTryAgain, // It is starting up.
		&pgconn.PgError{Code: "28P01"}:   1,             // The password is wrong.
		&pgconn.PgError{Code: "3D000"}:   1,             // There is no such database.
		pebblestore.ErrDamaged:           1,
	} {
		if got := exitStatus(startFailure(fmt.Errorf("%w: %w", meta.ErrUnavailable, cause))); got != want {
			t.Errorf("%v: got status %d, want %d", cause, got, want)
		}
	}
}
