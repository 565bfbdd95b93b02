package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// serveTryAgain is the exit status of a server that may do better if it is started again.
// It is EX_TEMPFAIL of sysexits.h. The unit does not restart after status 1.
const serveTryAgain = 75

// reportReady tells systemd that the start has succeeded, as sd_notify(3) describes.
// Without systemd it does nothing.
func reportReady() error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err != nil {
		return fmt.Errorf("NOTIFY_SOCKET: %w", err)
	}
	_, err = conn.Write([]byte("READY=1"))
	return errors.Join(err, conn.Close())
}

// startFailure gives the exit status for an error from opening the node. Only a database
// that is away or full may come right by itself. All else waits for the operator.
func startFailure(err error) error {
	// These classes of SQLSTATE say that the login, the database's name or a privilege is wrong.
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok && slices.Contains([]string{"28", "3D", "3F", "42"}, fmt.Sprintf("%.2s", answer.Code)) {
		return err
	}
	if errors.Is(err, pebblestore.ErrDamaged) {
		return err
	}
	if errors.Is(err, meta.ErrUnavailable) || errors.Is(err, meta.ErrFull) {
		return exitError{serveTryAgain, err}
	}
	return err
}
