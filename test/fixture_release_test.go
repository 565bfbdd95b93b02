package test

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/penstock/penstock/internal/promised"
	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// The parts of a release's archive.
const (
	releaseDrives     = "drives"       // a stopped single node; a cluster has only this and the tables
	releaseBackup     = "backup"       // its metadata backup
	releaseTables     = "postgres.sql" // its metadata after a migration,
	releaseIdentities = "identities"   // and the identity that this left on each drive
)

// releaseManifest says what a store with every kind of record must answer.
type releaseManifest struct {
	// Nodes is set for a cluster, and Erasure for a scheme other than 4+2.
	Nodes    int    `json:",omitempty"`
	Erasure  string `json:",omitempty"`
	Reads    []fixtureRead
	Commands []fixtureCommand
	// Backlog has a part of each message that waits in the outbox.
	Backlog []string
	// Cloud is the content of the cloud pool's bucket.
	Cloud        map[string][]byte
	UploadBucket string
	Upload       fixtureUpload
}

// fixtureRead is a request that changes nothing, and its answer.
type fixtureRead struct {
	Signer       tenantKey
	Method, Path string
	Query        string `json:",omitempty"`
	Sent         header `json:",omitempty"`
	Status       int
	Header       header   `json:",omitempty"`
	SHA256       string   `json:",omitempty"`
	Texts        []string `json:",omitempty"`
}

// fixtureCommand is a call of penstock admin, and parts of its output.
type fixtureCommand struct{ Args, Texts []string }

func (r fixtureRead) check(b bucket) wire.Response {
	b.t.Helper()
	response := b.signedBy(r.Signer).Do(b.t, request{Method: r.Method, Path: r.Path, Query: r.Query, Header: r.Sent})
	what := r.Method + " " + r.Path + "?" + r.Query
	if response.Status != r.Status {
		b.t.Errorf("%s: got %d, want %d: %.300s", what, response.Status, r.Status, response.Body)
		return response
	}
	response.WantHeader(b.t, r.Header)
	if r.SHA256 != "" {
		wantEqual(b.t, what+": the SHA-256", wire.SHA256(response.Body), r.SHA256)
	}
	wantTexts(b.t, what, string(response.Body), r.Texts)
	return response
}

func (c fixtureCommand) check(b bucket) {
	b.t.Helper()
	wantTexts(b.t, strings.Join(c.Args, " "), b.adminOverTLS(c.Args...), c.Texts)
}

func wantTexts(t *testing.T, what, got string, texts []string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("%s lacks %q:\n%s", what, text, got)
		}
	}
}

func (b bucket) adminOverTLS(args ...string) string {
	b.t.Helper()
	return b.admin(append([]string{"--ca", b.server.CAFile}, args...)...).want(0).stdout
}

func TestEveryReleaseFixtureReadsBackInEveryForm(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob("testdata/release-*.tar.gz")
	if err != nil || len(archives) == 0 {
		t.Fatalf("found no fixtures (%v)", err)
	}
	for _, archive := range archives {
		text, err := os.ReadFile(strings.TrimSuffix(archive, ".tar.gz") + ".json")
		harness.Check(t, err)
		var m releaseManifest
		harness.Check(t, json.Unmarshal(text, &m))
		if m.Nodes > 0 {
			t.Run(filepath.Base(archive), func(t *testing.T) {
				outside := startFixtureOutside(t, m.Cloud)
				m.checkCluster(m.unpack(t, archive), outside)
			})
			continue
		}
		for name, open := range map[string]func(unpackedRelease) *harness.Server{
			"drives": unpackedRelease.asItIs, "backup": unpackedRelease.restored,
			"migration": unpackedRelease.migrated, "tables": unpackedRelease.fromTables,
		} {
			t.Run(filepath.Base(archive)+" from its "+name, func(t *testing.T) {
				outside := startFixtureOutside(t, m.Cloud)
				b := bucket{name: m.UploadBucket}.on(t, open(m.unpack(t, archive)))
				if name == "backup" {
					m.confirmRestore(b)
				}
				m.check(b, outside)
				m.Upload.finish(b)
			})
		}
	}
}

// confirmRestore ends the hold under which a restored store writes and delivers nothing.
func (m releaseManifest) confirmRestore(b bucket) {
	// Nothing expires during the hold, so the unfinished upload is there at any date.
	upload{b, m.Upload.Key, m.Upload.ID}.send("GET", request{}).Want(b.t, 200)
	b.adminOverTLS("metadata", "confirm")
}

func (m releaseManifest) check(b bucket, outside *fixtureOutside) {
	for _, read := range m.Reads {
		read.check(b)
	}
	for _, command := range m.Commands {
		command.check(b)
	}
	outside.accepting.Store(true)
	for _, part := range m.Backlog {
		harness.Eventually(b.t, "a message with "+part, func() bool { return outside.received(part) })
	}
	if b.server.PeerAddress() == "" { // A cluster of one node takes no new data.
		b.put("new", []byte("written today"))
		b.wantObject("new", []byte("written today"))
	}
}

// unpackedRelease starts a node on each form of a release's store.
type unpackedRelease struct {
	t             *testing.T
	root, erasure string
}

func (m releaseManifest) unpack(t *testing.T, archive string) unpackedRelease {
	return unpackedRelease{t, harness.Unpack(t, archive), m.Erasure}
}

func (u unpackedRelease) config() harness.Config {
	drives, err := filepath.Glob(filepath.Join(u.root, releaseDrives, "*"))
	harness.Check(u.t, err)
	return harness.Config{Drives: drives, SegmentBytes: fixtureSegmentBytes, TLS: true, Args: []string{"--erasure", cmp.Or(u.erasure, "4+2")}}
}

func (u unpackedRelease) metadata(args ...string) {
	args = append(append([]string{"admin", "metadata"}, args...), u.config().Drives...)
	outcomeOf(u.t, suite.Command(args...)).want(0)
}

// database makes an empty one, and returns its name.
func (u unpackedRelease) database() (*localpg.Server, string) {
	postgres, err := suite.Postgres()
	if errors.Is(err, localpg.ErrNotInstalled) && !*promised.Write {
		u.t.Skip(err)
	}
	harness.Check(u.t, err)
	name, err := postgres.NewDatabase(u.t.Context())
	harness.Check(u.t, err)
	return postgres, name
}

func (u unpackedRelease) node(url string) *harness.Server {
	server := suite.Node(u.t, url, u.config())
	server.Start(u.t)
	return server
}

func (u unpackedRelease) asItIs() *harness.Server {
	checkStore(u.t, u.config().Drives, 0)
	return suite.Start(u.t, u.config())
}

func (u unpackedRelease) restored() *harness.Server {
	for _, drive := range u.config().Drives {
		harness.Check(u.t, os.RemoveAll(filepath.Join(drive, "meta")))
	}
	u.metadata("restore", filepath.Join(u.root, releaseBackup))
	return suite.Start(u.t, u.config())
}

func (u unpackedRelease) migrated() *harness.Server {
	postgres, name := u.database()
	u.metadata("migrate", "--to", postgres.URL(name))
	return u.node(postgres.URL(name))
}

// loadTables returns the URL of a new database with the archive's tables.
func (u unpackedRelease) loadTables() string {
	postgres, name := u.database()
	tables, err := os.ReadFile(filepath.Join(u.root, releaseTables))
	harness.Check(u.t, err)
	_, err = postgres.Query(u.t.Context(), name, string(tables))
	harness.Check(u.t, err)
	return postgres.URL(name)
}

func (u unpackedRelease) fromTables() *harness.Server {
	for _, drive := range u.config().Drives {
		harness.Check(u.t, os.Rename(filepath.Join(u.root, releaseIdentities, filepath.Base(drive)), filepath.Join(drive, "identity")))
	}
	return u.node(u.loadTables())
}
