package dataplane

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pgstore"
)

func stoppedNode(drives []string) engine.Config {
	profile, _ := hwprofiles.Detect(drives)
	return engine.Config{FS: disk.OS{}, Dirs: drives, Profile: profile, Now: time.Now, Random: rand.Reader, DriveTimeout: drive.DefaultTimeout, Logger: slog.Default()}
}

func withDatabase(url string, act func(*pgstore.Store) error) error {
	store, err := pgstore.Open(pgstore.Config{URL: url, Restoring: true, Logger: slog.Default()})
	if err != nil {
		return fmt.Errorf("opening the database: %w", err)
	}
	if err = act(store); errors.Is(err, dump.ErrNotEmpty) {
		err = errors.New("the database is not empty; create a new one")
	}
	return errors.Join(err, store.Close())
}

func withBackup(path string, act func(*os.File) (dump.Totals, error)) (records int64, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	totals, err := act(file)
	return totals.Records, err
}

// VerifyBackup reads a file that AdminClient.Backup wrote, and fails unless it is whole.
func VerifyBackup(path string) (records int64, err error) {
	return withBackup(path, func(file *os.File) (dump.Totals, error) { return dump.Verify(file) })
}

// RestoreNode loads a backup into the drives of the stopped single node that made it.
// Without replace, it refuses if they hold metadata. The node then only serves
// reads until AdminClient.ConfirmRestore or ConfirmNode.
func RestoreNode(path string, drives []string, replace bool) (records int64, err error) {
	return withBackup(path, func(file *os.File) (dump.Totals, error) {
		return engine.RestoreNode(stoppedNode(drives), file, replace)
	})
}

// ConfirmNode has a stopped single node go on with metadata that was restored, or that
// is older than its drives. The writes that this metadata lacks are given up.
func ConfirmNode(drives []string) error { return engine.ConfirmNode(stoppedNode(drives)) }

// RestoreCluster loads a cluster's backup into the empty database at a postgres:// URL.
// The cluster then only serves reads until AdminClient.ConfirmRestore.
func RestoreCluster(path, url string) (records int64, err error) {
	return withBackup(path, func(file *os.File) (totals dump.Totals, err error) {
		err = withDatabase(url, func(store *pgstore.Store) (err error) {
			totals, err = engine.RestoreCluster(store, file)
			return err
		})
		return totals, err
	})
}

// Migrate makes the stopped single node in the given folders the first of a cluster,
// in the empty database at a postgres:// URL. Its data is not rewritten.
func Migrate(drives []string, url string) (records int64, err error) {
	err = withDatabase(url, func(store *pgstore.Store) error {
		totals, err := engine.Migrate(stoppedNode(drives), store)
		records = totals.Records
		return err
	})
	return records, err
}

// ForgetSecrets lets the stopped cluster at a postgres:// URL start with another
// cluster secret and other root credentials.
func ForgetSecrets(url string) error {
	return withDatabase(url, func(store *pgstore.Store) error {
		switch err := cluster.ForgetSecrets(store); {
		case errors.Is(err, meta.ErrNotFound):
			return errors.New("the database holds no cluster")
		case errors.Is(err, cluster.ErrRunning):
			return fmt.Errorf("%w; stop them all first", err)
		default:
			return err
		}
	})
}
