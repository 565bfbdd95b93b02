package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/internal/promised"
	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const (
	// Ciphertext does not compress, so the fixture's striped objects are kept short.
	releaseProfile = "base = 'small-vm'\nblock_size = '64KiB'\nsegment_size = '2MiB'\nsmall_object_threshold = '8KiB'\n"
	stripedBytes   = 9 * kib
	farFuture      = "2120-01-01T00:00:00"
)

// releaseWriter fills a store, and notes what it must answer from then on.
type releaseWriter struct {
	bucket
	m *releaseManifest
}

// fixtureWriter fills the parts of an archive, and its manifest.
type fixtureWriter func(unpackedRelease, *releaseManifest, *fixtureOutside)

func TestLatestReleaseHasItsFixtures(t *testing.T) {
	for suffix, write := range map[string]fixtureWriter{"": writeRecords, "-pages-and-replicas": writePagesAndReplicas, "-cluster": writeCluster} {
		t.Run(promised.Release+suffix, func(t *testing.T) { needReleaseFixture(t, "testdata/"+promised.Release+suffix, write) })
	}
}

func needReleaseFixture(t *testing.T, name string, write fixtureWriter) {
	if _, err := os.Stat(name + ".tar.gz"); err == nil {
		return
	}
	if !*promised.Write {
		t.Fatalf("%s.tar.gz is missing: run make fixture", name)
	}
	u, m := unpackedRelease{t: t, root: t.TempDir()}, &releaseManifest{Cloud: map[string][]byte{}}
	write(u, m, startFixtureOutside(t, nil))
	manifest, err := json.MarshalIndent(m, "", " ")
	harness.Check(t, err)
	if t.Failed() {
		return
	}
	harness.Check(t, os.WriteFile(name+".json", append(manifest, '\n'), 0o644))
	harness.Check(t, os.WriteFile(name+".tar.gz", harness.Pack(t, u.root), 0o644))
}

func writeRecords(u unpackedRelease, m *releaseManifest, outside *fixtureOutside) {
	w := u.startWriting(m, 6, releaseProfile)
	acme := w.writeTenant()
	acme.writeVersions()
	acme.writeLocks()
	acme.writeDocuments()
	w.writeEncrypted()
	w.writeMoved()
	acme.writeBacklog()
	u.finishWriting(w)
	for key, object := range outside.cloud.Objects() {
		m.Cloud[key] = object.Data
	}
}

// startWriting starts a single node on new drives.
func (u unpackedRelease) startWriting(m *releaseManifest, driveCount int, profile string) releaseWriter {
	config := u.config()
	config.DefaultProfile, config.Args = true, append(config.Args, "--profile", writeProfileFile(u.t, profile))
	for i := range driveCount {
		config.Drives = append(config.Drives, filepath.Join(u.root, releaseDrives, fmt.Sprint("d", i+1)))
	}
	return releaseWriter{bucket{}.on(u.t, suite.Start(u.t, config)), m}
}

// finishWriting stops the node, and adds the other forms of its metadata.
func (u unpackedRelease) finishWriting(w releaseWriter) {
	w.adminOverTLS("scrub", "--wait")
	w.adminOverTLS("metadata", "backup", filepath.Join(u.root, releaseBackup))
	w.server.Stop(u.t)

	twin := unpackedRelease{t: u.t, root: u.t.TempDir()}
	harness.Check(u.t, os.CopyFS(twin.root, os.DirFS(u.root)))
	postgres, name := u.database()
	twin.metadata("migrate", "--to", postgres.URL(name))
	u.saveTables(postgres, name)
	harness.Check(u.t, os.Mkdir(filepath.Join(u.root, releaseIdentities), 0o700))
	for _, drive := range twin.config().Drives {
		harness.Check(u.t, os.Rename(filepath.Join(drive, "identity"), filepath.Join(u.root, releaseIdentities, filepath.Base(drive))))
	}
}

func (u unpackedRelease) saveTables(postgres *localpg.Server, database string) {
	tables, err := postgres.Dump(u.t.Context(), database)
	harness.Check(u.t, err)
	harness.Check(u.t, os.WriteFile(filepath.Join(u.root, releaseTables), []byte(tables), 0o600))
}

// wantRecords makes sure that the saved tables have the records for which the fixture was made.
func (u unpackedRelease) wantRecords(keyPrefix string, least int) {
	tables, err := os.ReadFile(filepath.Join(u.root, releaseTables))
	harness.Check(u.t, err)
	if got := strings.Count(string(tables), fmt.Sprintf(`('\x%x`, keyPrefix)); got < least {
		u.t.Errorf("%d keys begin with %q, want %d or more", got, keyPrefix, least)
	}
}

// read notes a request to the bucket, which must hold already.
func (w releaseWriter) read(key string, r fixtureRead) {
	w.t.Helper()
	r.Signer, r.Path = tenantKey{w.AccessKey, w.SecretKey}, w.aim("", key, request{}).Path
	response := r.check(w.bucket)
	if r.SHA256 != "" {
		r.Header = joined(r.Header, header{"etag": response.Header.Get("etag"), "last-modified": response.Header.Get("last-modified")})
	}
	w.m.Reads = append(w.m.Reads, r)
}

func (w releaseWriter) object(key, query string, data []byte, sent, want header) {
	w.t.Helper()
	w.read(key, fixtureRead{Method: "GET", Query: query, Sent: sent, Status: 200, Header: want, SHA256: wire.SHA256(data)})
}

func (w releaseWriter) document(key, query string, texts ...string) {
	w.t.Helper()
	w.read(key, fixtureRead{Method: "GET", Query: query, Status: 200, Texts: texts})
}

func (w releaseWriter) refusal(method, key, query string, status int, code string) {
	w.t.Helper()
	w.read(key, fixtureRead{Method: method, Query: query, Status: status, Texts: []string{code}})
}

func (w releaseWriter) command(args string, texts ...string) {
	w.t.Helper()
	c := fixtureCommand{strings.Fields(args), texts}
	c.check(w.bucket)
	w.m.Commands = append(w.m.Commands, c)
}

func (w releaseWriter) run(args string, more ...string) string {
	w.t.Helper()
	return w.adminOverTLS(append(strings.Fields(args), more...)...)
}

func (w releaseWriter) create(name string, r request) releaseWriter {
	w.name = name
	w.do("PUT", "", r).Want(w.t, 200)
	return w
}

// configure puts a document, which must come back with the texts.
func (w releaseWriter) configure(query, document string, texts ...string) {
	w.t.Helper()
	if response := w.do("PUT", "", checkedBody(query, document)); response.Status/100 != 2 {
		w.t.Errorf("PUT ?%s: %d %s", query, response.Status, response.Body)
	}
	w.document("", query, texts...)
}

func (w releaseWriter) store(key string, size int, sent header) (data []byte, versionID string) {
	w.t.Helper()
	data = compressible(fmt.Sprint(key, size), size)
	sent = joined(sent, header{"content-md5": checksumOf("md5", data)})
	return data, w.do("PUT", key, request{Body: data, Header: sent}).Want(w.t, 200).Header.Get("x-amz-version-id")
}

func (w releaseWriter) as(user string, flags ...string) releaseWriter {
	var key tenantKey
	harness.Check(w.t, json.Unmarshal([]byte(w.run("key create --json acme "+user, flags...)), &key))
	w.bucket = w.signedBy(key)
	return w
}

// writeTenant returns a writer that signs as the new tenant's root.
func (w releaseWriter) writeTenant() releaseWriter {
	const trust = `{"Statement":{"Effect":"Allow","Action":"sts:AssumeRole","Principal":"*"}}`
	w.run("region create eu-north")
	w.run("tenant create acme --quota 1GiB --allow-select --allow-replicas")
	w.run("group create acme readers", "--policy", savedOnWindows(w.t, readersPolicy), "--trust-policy", savedOnWindows(w.t, trust))
	w.run("user create acme bob --groups readers")
	w.run("user create acme eve")
	w.command("region list", "eu-north")
	w.command("tenant list --json", `"acme"`, `"quota_bytes": 1073741824`, `"allow_select": true`, `"allow_replicas": true`)
	w.command("group list --json acme", "readers", "s3:GetObject", "sts:AssumeRole")
	w.command("user list --json acme", "bob", "eve", "readers")
	return w.as("root")
}

func (w releaseWriter) writeVersions() {
	w = w.create("versions", request{Body: []byte("<CreateBucketConfiguration><LocationConstraint>eu-north</LocationConstraint></CreateBucketConfiguration>")})
	w.document("", "location", "eu-north")
	null, _ := w.store("key", 10, nil)
	w.configure("versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>", "Enabled")
	old, oldID := w.store("key", stripedBytes, header{"x-amz-tagging": "colour=blue"})
	marker := w.do("DELETE", "key", request{}).Want(w.t, 204).Header.Get("x-amz-version-id")
	described := header{"content-type": "text/plain", "x-amz-meta-note": "two words"}
	current, currentID := w.store("key", 30, described)
	w.store("deleted", 1, nil)
	w.do("DELETE", "deleted", request{}).Want(w.t, 204)

	w.object("key", "versionId=null", null, nil, nil)
	w.object("key", "versionId="+oldID, old, nil, nil)
	w.object("key", "", current, nil, joined(described, header{"x-amz-version-id": currentID}))
	w.document("key", "tagging&versionId="+oldID, "<Key>colour</Key><Value>blue</Value>")
	w.document("", "versions", oldID, marker, currentID, "<VersionId>null<", "<DeleteMarker>")
	w.refusal("GET", "key", "versionId="+marker, 405, "MethodNotAllowed")
	w.refusal("GET", "deleted", "", 404, "NoSuchKey")

	bob := w.as("bob", "--expires", farFuture+"Z")
	bob.object("key", "", current, nil, nil)
	bob.refusal("DELETE", "key", "", 403, "AccessDenied")
	w.as("eve").refusal("GET", "key", "", 403, "AccessDenied")
	w.command("key list --json acme", bob.AccessKey, farFuture)
}

func (w releaseWriter) writeLocks() {
	w = w.create("locks", request{Header: header{"x-amz-bucket-object-lock-enabled": "true"}})
	for key, lock := range map[string]header{
		"retained": {"x-amz-object-lock-mode": "COMPLIANCE", "x-amz-object-lock-retain-until-date": farFuture + "Z"},
		"held":     {"x-amz-object-lock-legal-hold": "ON"},
	} {
		data, id := w.store(key, 20, lock)
		w.object(key, "", data, nil, nil)
		w.refusal("DELETE", key, "versionId="+id, 403, "AccessDenied")
	}
	w.document("retained", "retention", "COMPLIANCE", farFuture)
	w.document("held", "legal-hold", ">ON<")
	w.configure("object-lock", "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>"+
		"<Mode>GOVERNANCE</Mode><Days>7</Days></DefaultRetention></Rule></ObjectLockConfiguration>", "GOVERNANCE", "<Days>7<")

	w.name = "compliant"
	w.run("tenant create-compliant-bucket acme compliant --retention-minutes 60 --legal-hold")
	w.document("", "x-ntap-sg-compliance", "<RetentionPeriodMinutes>60<", "<LegalHold>true<")
}

func (w releaseWriter) writeDocuments() {
	w = w.create("documents", request{})
	w.configure("policy", `{"Statement":[{"Effect":"Deny","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::documents/denied"}]}`, "documents/denied")
	w.configure("cors", "<CORSConfiguration><CORSRule><AllowedOrigin>https://app.example</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>", "https://app.example")
	w.configure("tagging", "<Tagging><TagSet><Tag><Key>team</Key><Value>Köln</Value></Tag></TagSet></Tagging>", "Köln")
	w.configure("lifecycle", "<LifecycleConfiguration>"+expiryRule("old logs", "logs/", "<Days>30</Days>")+"</LifecycleConfiguration>", "old logs", "<Days>30<")
	w.configure("encryption", "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm>"+
		"</ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>", "AES256")
	for query, value := range map[string]string{"x-ntap-sg-consistency": "strong-site", "x-ntap-sg-lastaccesstime": "enabled"} {
		w.do("PUT", "", request{Query: query + "=" + value}).Want(w.t, 200)
		w.document("", query, value)
	}
	data, _ := w.store("allowed", 40, nil)
	w.object("allowed", "", data, nil, managedKey)
	w.store("denied", 40, nil)
	w.refusal("GET", "denied", "", 403, "AccessDenied")
}

func (w releaseWriter) writeEncrypted() {
	w = w.create("uploads", request{})
	for _, size := range []int{100, stripedBytes} {
		managed, customer := fmt.Sprint("managed-", size), fmt.Sprint("customer-", size)
		data, _ := w.store(managed, size, managedKey)
		w.object(managed, "", data, nil, managedKey)
		data, _ = w.store(customer, size, customerKey("", "a"))
		w.object(customer, "", data, customerKey("", "a"), nil)
		w.refusal("GET", customer, "", 400, "InvalidRequest")
	}
	data, u := compressible("multipart", minPartBytes+99), w.startUpload("multipart", nil)
	u.complete(nil, u.putPart(1, data[:minPartBytes]), u.putPart(2, data[minPartBytes:])).Want(w.t, 200)
	w.object("multipart", "", data, nil, nil)
	w.read("multipart", fixtureRead{Method: "GET", Query: "partNumber=2", Status: 206, SHA256: wire.SHA256(data[minPartBytes:])})
	w.writeUnfinished()
}

func (w releaseWriter) writeUnfinished() {
	data, u := compressible("unfinished", stripedBytes), w.startUpload("unfinished", managedKey)
	w.m.UploadBucket, w.m.Upload = w.name, fixtureUpload{u.key, u.id, wire.SHA256(data), u.putPart(1, data), time.Now().Unix()}
}

func (w releaseWriter) writeMoved() {
	w = w.create("moved", request{})
	pool := fmt.Sprintf(`{"provider": "s3", "uri": "http://%s", "bucket": "cold", "access_key": %q, "secret_key": %q}`,
		fixtureAddress, counterpart.AccessKey, counterpart.SecretKey)
	w.run("cloud-pool create cold", savedOnWindows(w.t, pool))
	var status adminStatus
	harness.Check(w.t, json.Unmarshal([]byte(w.run("status --json")), &status))
	policy := fmt.Sprintf("[pools]\nnear = [%q, %q, %q, %q, %q]\n", status.Drives[0].ID, status.Drives[1].ID, status.Drives[2].ID, status.Drives[3].ID, status.Drives[4].ID)
	places := []struct{ prefix, place, shown string }{
		{"coded/", "{ scheme = '3+2', pool = 'near' }", `3+2 in pool "near"`},
		{"cloud/", "{ cloud = 'cold' }", `cloud pool "cold"`},
		{"both/", "{ copies = 3, cloud = 'cold' }", `cloud pool "cold"`},
	}
	for _, p := range places {
		policy += fmt.Sprintf("[[rule]]\nbucket = 'moved'\nprefix = %q\nplace = [%s]\n", p.prefix, p.place)
		for name, sent := range map[string]header{"plain": nil, "encrypted": managedKey} {
			data, _ := w.store(p.prefix+name, stripedBytes, sent)
			w.object(p.prefix+name, "", data, nil, sent)
		}
	}
	w.run("ilm activate", savedOnWindows(w.t, policy))
	w.run("ilm run --wait")
	for _, p := range places {
		w.command("ilm where moved "+p.prefix+"plain", p.shown)
		w.command("ilm where moved "+p.prefix+"encrypted", p.shown)
	}
	w.read("cloud/encrypted", fixtureRead{Method: "HEAD", Status: 200, Header: header{"x-amz-storage-class": "GLACIER"}})
	w.command("ilm show", "[pools]", "scheme = '3+2'")
	w.command("cloud-pool list --json", `"cold"`, `"extents": 4`)
}

func (w releaseWriter) writeBacklog() {
	const hook, mirror, index = "urn:site:webhook:::events", "urn:site:s3:::mirror", "urn:site:es:::domain/index/_doc"
	for urn, fields := range map[string]string{
		hook:   fmt.Sprintf(`/events", "username": %q, "password": %q`, counterpart.Username, counterpart.Password),
		mirror: fmt.Sprintf(`", "access_key": %q, "secret_key": %q`, counterpart.AccessKey, counterpart.SecretKey),
		index:  `"`,
	} {
		w.run("endpoint set acme", savedOnWindows(w.t, fmt.Sprintf(`{"urn": %q, "uri": "http://%s%s}`, urn, fixtureAddress, fields)))
	}
	w = w.create("outbox", request{})
	w.configure("notification", "<NotificationConfiguration><TopicConfiguration><Id>all</Id><Topic>"+hook+"</Topic>"+
		"<Event>s3:ObjectCreated:*</Event><Event>s3:ObjectRemoved:*</Event></TopicConfiguration></NotificationConfiguration>", hook, "s3:ObjectRemoved:*")
	w.put("unwelcome", nil)
	harness.Eventually(w.t, "a message to be given up", func() bool { return strings.Contains(w.run("endpoint failures acme "+hook), "unwelcome") })
	w.command("endpoint failures acme "+hook, "unwelcome")

	w.configure("replication", "<ReplicationConfiguration><Rule><Status>Enabled</Status><Prefix>waiting</Prefix><Destination><Bucket>"+mirror+
		"</Bucket></Destination></Rule></ReplicationConfiguration>", mirror)
	w.configure("x-ntap-sg-metadata-notification", "<MetadataNotificationConfiguration><Rule><ID>all</ID><Status>Enabled</Status><Prefix></Prefix>"+
		"<Destination><Urn>"+index+"</Urn></Destination></Rule></MetadataNotificationConfiguration>", index)
	w.put("waiting", []byte("to be mirrored"))
	w.put("gone", nil)
	w.do("DELETE", "gone", request{}).Want(w.t, 204)
	w.object("waiting", "", []byte("to be mirrored"), nil, header{"x-amz-replication-status": "PENDING"})
	w.command("endpoint list acme", hook, mirror, index)
	w.m.Backlog = []string{"ObjectCreated:Put", "ObjectRemoved:Delete", "PUT /mirror/waiting to be mirrored", "/index/_doc/outbox_waiting"}
}
