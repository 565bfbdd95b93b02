//go:build clients

package clients

import (
	"fmt"
	"net"
	"path/filepath"
	"testing"

	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/internal/harness"
)

func TestPgBackRestRestoresADatabase(t *testing.T) {
	t.Parallel()
	server := suite.Shared(t, true) // pgBackRest speaks only HTTPS.
	s := newSession(t, server)
	data := stoppedDatabase(t)
	host, port, err := net.SplitHostPort(server.Address())
	harness.Check(t, err)
	// Older releases find no IP address in a certificate, so they cannot verify this one.
	config := s.writeFile("pgbackrest.conf", fmt.Appendf(nil, "[global]\n"+
		"repo1-type=s3\nrepo1-path=/backups\nrepo1-s3-endpoint=%s\nrepo1-storage-port=%s\nrepo1-storage-verify-tls=n\nrepo1-s3-uri-style=path\n"+
		"repo1-s3-region=us-east-1\nrepo1-s3-bucket=%s\nrepo1-s3-key=%s\nrepo1-s3-key-secret=%s\n"+
		"repo1-bundle=y\nrepo1-retention-full=1\ncompress-type=none\nlog-level-file=off\nlock-path=%[6]s\nspool-path=%[6]s\n",
		host, port, server.NewBucket(t), server.AccessKey, server.SecretKey, s.home))
	backRest := func(args ...string) string {
		return s.run("pgbackrest", append([]string{"--config", config, "--stanza", "main"}, args...)...)
	}
	backRest("--pg1-path", data, "--no-online", "stanza-create")
	for range 2 { // The second backup expires the first.
		backRest("--pg1-path", data, "--no-online", "--type", "full", "backup")
	}
	target := s.target()
	backRest("--pg1-path", target, "restore")
	for _, folder := range []string{"base", "pg_wal"} {
		// PostgreSQL rebuilds this cache, so a backup leaves it out.
		s.run("diff", "--recursive", "--exclude", "pg_internal.init", filepath.Join(data, folder), filepath.Join(target, folder))
	}

	segments, err := filepath.Glob(filepath.Join(data, "pg_wal", "0*"))
	harness.Check(t, err)
	fetched := filepath.Join(s.home, "segment")
	backRest("--pg1-path", data, "archive-push", segments[0])
	backRest("--pg1-path", data, "archive-get", filepath.Base(segments[0]), fetched)
	s.run("cmp", segments[0], fetched)
}

// stoppedDatabase returns the data folder of a new PostgreSQL.
func stoppedDatabase(t *testing.T) string {
	database, err := localpg.Start(t.Context(), localpg.Config{Settings: []string{"fsync=off"}})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, database.Close()) })
	data, err := database.Query(t.Context(), "postgres", "SHOW data_directory")
	harness.Check(t, err)
	database.Stop()
	return data
}
