package pgstore

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/penstock/penstock/meta"
)

// The SQLSTATE codes that have a meaning of their own here.
const (
	uniqueViolation   = "23505"
	diskFull          = "53100"
	readOnly          = "25006"
	completionUnknown = "40003"
	queryCanceled     = "57014"
	undefinedTable    = "42P01"
)

func sqlState(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// transient reports whether trying again may help.
func transient(err error) bool {
	if errors.Is(err, meta.ErrBehind) { // The right server may be about to return, whatever other hosts said.
		return true
	}
	code := sqlState(err)
	switch code {
	case "":
		return !errors.Is(err, ErrNewerFormat) && !errors.Is(err, errClosed)
	case diskFull:
		return false
	case uniqueViolation, "42P07", "42710": // Another node made the same row, table or type.
		return true
	}
	// Connection, transaction state, rollback, resources, locks, shutdown.
	return len(code) == 5 && strings.Contains("08 25 40 53 55 57", code[:2])
}

// storeError turns an error into one of those that meta.Store promises.
func storeError(err error) error {
	switch {
	case err == nil || errors.Is(err, meta.ErrUnavailable) || errors.Is(err, ErrNewerFormat):
		return err
	case sqlState(err) == diskFull:
		return fmt.Errorf("%w: %w", meta.ErrFull, err)
	}
	return fmt.Errorf("%w: %w", meta.ErrUnavailable, err)
}
