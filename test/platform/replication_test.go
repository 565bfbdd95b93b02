//go:build platform

package platform

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const (
	copyURN      = "urn:site:s3:::data"
	mirrorStatus = "x-amz-replication-status"
	gridStatus   = "x-ntap-sg-cgr-replication-status"
)

func replication(urn, more string) string {
	return "<ReplicationConfiguration><Rule><Status>Enabled</Status><Prefix/>" + more + "<Destination><Bucket>" + urn + "</Bucket></Destination></Rule></ReplicationConfiguration>"
}

func (s site) connect(urn string, to site, grid bool) *counterpart.Server {
	proxy := counterpart.NewProxy(s.t, to.Endpoint)
	s.define(endpointFields{"urn": urn, "uri": proxy.URL, "access_key": to.AccessKey, "secret_key": to.SecretKey, "grid": grid})
	return proxy
}

func wantSameObject(a, b site, target string, headers ...string) {
	a.t.Helper()
	from, to := a.ok("GET", target, ""), b.ok("GET", target, "")
	harness.SameBytes(a.t, target, to.Body, from.Body)
	for _, name := range append(headers, "ETag", "Content-Type", "x-amz-meta-kind", "x-amz-tagging-count", "x-amz-server-side-encryption") {
		wantText(a.t, target+" "+name, to.Header.Get(name), from.Header.Get(name))
	}
}

func writeSamples(s site) []string {
	s.ok("PUT", "/data/plain key+", "data", "content-type", "text/plain", "x-amz-meta-kind", "plain", "x-amz-tagging", "a=b%20c")
	s.ok("PUT", "/data/empty", "")
	s.ok("PUT", "/data/sealed", string(harness.Bytes("sealed", 3<<20)), "x-amz-server-side-encryption", "AES256")
	s.uploadParts("/data/parts", string(harness.Bytes("part", 5<<20)), "tail")
	return []string{"/data/plain key+", "/data/empty", "/data/sealed", "/data/parts"}
}

func TestAMirrorInBothDirectionsCopiesEachObjectOnce(t *testing.T) {
	a, b := newSite(t), newSite(t)
	a.connect(copyURN, b, false)
	back := b.connect(copyURN, a, false)
	for _, s := range []site{a, b} {
		s.versionedBucket("/data")
		s.ok("PUT", "/data?replication", replication(copyURN, ""))
	}
	paths := writeSamples(a)
	a.drained(copyURN)
	for _, path := range paths {
		wantSameObject(a, b, path)
		a.ok("HEAD", path, "").WantHeader(t, wire.Header{mirrorStatus: "COMPLETED"})
		b.ok("HEAD", path, "").WantHeader(t, wire.Header{mirrorStatus: "REPLICA"})
	}
	a.ok("DELETE", "/data/empty", "")
	a.ok("DELETE", "/data/sealed?versionId="+a.ok("HEAD", "/data/sealed", "").Header.Get("x-amz-version-id"), "")
	a.drained(copyURN)
	b.drained(copyURN)
	b.do("HEAD", "/data/empty", "").Want(t, 404)
	b.ok("HEAD", "/data/sealed", "")
	wantText(t, "requests back", fmt.Sprint(len(back.Requests())), "0")

	key := strings.Repeat("k", 32)
	sum := md5.Sum([]byte(key))
	const sse = "x-amz-server-side-encryption-customer-"
	c := newSite(t, "--allow-sse-c-over-http")
	c.connect(copyURN, b, false)
	c.ok("PUT", "/data", "")
	headers := []string{sse + "algorithm", "AES256", sse + "key", base64.StdEncoding.EncodeToString([]byte(key)), sse + "key-md5", base64.StdEncoding.EncodeToString(sum[:])}
	c.ok("PUT", "/data/secret", "data", headers...)
	c.ok("PUT", "/data?replication", replication(copyURN, ""))
	c.do("PUT", "/data/secret", "data", headers...).WantError(t, 400, "InvalidRequest")
}

func TestEachKeyGoesToOneOfSeveralDestinations(t *testing.T) {
	const leftURN, rightURN = "urn:site:s3:::left", "urn:site:s3:::right"
	a, b := newSite(t), newSite(t)
	left := a.connect(leftURN, b, false)
	a.connect(rightURN, b, false)
	a.ok("PUT", "/data", "")
	b.ok("PUT", "/left", "")
	b.ok("PUT", "/right", "")
	rules := func(leftPrefix, rightPrefix string) string {
		const rule = "<Rule><Status>Enabled</Status><Prefix>%s</Prefix><Destination><Bucket>%s</Bucket></Destination></Rule>"
		return fmt.Sprintf("<ReplicationConfiguration>"+rule+rule+"</ReplicationConfiguration>", leftPrefix, leftURN, rightPrefix, rightURN)
	}
	a.do("PUT", "/data?replication", rules("l", "le")).WantError(t, 400, "InvalidArgument")
	a.ok("PUT", "/data?replication", rules("l", "r"))
	left.Down()
	for _, key := range []string{"l", "r", "neither"} {
		a.ok("PUT", "/data/"+key, key)
	}
	a.drained(rightURN)
	a.ok("HEAD", "/data/l", "").WantHeader(t, wire.Header{mirrorStatus: "PENDING"})
	a.ok("HEAD", "/data/r", "").WantHeader(t, wire.Header{mirrorStatus: "COMPLETED"})
	left.Up()
	a.drained(leftURN)
	for _, path := range []string{"/left/l", "/right/r"} {
		wantText(t, path, string(b.ok("GET", path, "").Body), path[len(path)-1:])
	}
	for _, path := range []string{"/left/r", "/right/l", "/left/neither", "/right/neither"} {
		b.do("HEAD", path, "").Want(t, 404)
	}
}

func TestTagsAndMetadataTriggerAMirrorThatNeverDeletes(t *testing.T) {
	a, b := newSite(t), newSite(t)
	proxy := a.connect(copyURN, b, false)
	a.versionedBucket("/data")
	b.ok("PUT", "/data", "")
	a.ok("PUT", "/data/one", "1")
	a.ok("PUT", "/data/two", "2")
	a.ok("PUT", "/data?replication", replication(copyURN, ""))
	proxy.Down()
	a.ok("PUT", "/data/one?tagging", tagging("red"))
	a.ok("PUT", "/data/two", "", "x-amz-copy-source", "/data/two", "x-amz-metadata-directive", "REPLACE", "x-amz-meta-kind", "new")
	a.ok("HEAD", "/data/one", "").WantHeader(t, wire.Header{mirrorStatus: "PENDING"})
	a.Kill()
	proxy.Up()
	a.Start(t)
	a.drained(copyURN)
	wantSameObject(a, b, "/data/one")
	wantSameObject(a, b, "/data/two")
	a.ok("DELETE", "/data/one", "")
	a.drained(copyURN)
	b.ok("HEAD", "/data/one", "")
}

func TestAnotherGridGetsVersionsAsTheyAre(t *testing.T) {
	a, b := newSite(t), newSite(t)
	a.connect(copyURN, b, true)
	for _, s := range []site{a, b} {
		s.versionedBucket("/data", "x-amz-bucket-object-lock-enabled", "true")
	}
	older := "/data/empty?versionId=" + a.ok("PUT", "/data/empty", "older").Header.Get("x-amz-version-id")
	a.ok("PUT", "/data?replication", replication(copyURN, "<DeleteMarkerReplication><Status>Enabled</Status></DeleteMarkerReplication>"))
	paths := writeSamples(a)
	harness.Eventually(t, "the refusal to show", func() bool { return strings.Contains(a.queue(copyURN).LastError, "AccessDenied") })
	b.do("HEAD", paths[0], "").Want(t, 404)
	b.admin("tenant", "update", "default", "--allow-replicas")
	a.drained(copyURN)

	a.ok("PUT", older+"&tagging", tagging("late")) // It arrives after the version above it.
	a.ok("PUT", "/data/parts?legal-hold", "<LegalHold><Status>ON</Status></LegalHold>")
	a.ok("PUT", "/data/sealed?retention", "<Retention><Mode>COMPLIANCE</Mode><RetainUntilDate>2100-01-01T00:00:00Z</RetainUntilDate></Retention>")
	a.drained(copyURN)
	for _, path := range append(paths, older, "/data/parts?partNumber=2") {
		wantSameObject(a, b, path, "x-amz-version-id", "Last-Modified", "x-amz-object-lock-legal-hold", "x-amz-object-lock-retain-until-date")
		a.ok("HEAD", path, "").WantHeader(t, wire.Header{gridStatus: "COMPLETED"})
		b.ok("HEAD", path, "").WantHeader(t, wire.Header{gridStatus: "REPLICA"})
	}
	a.ok("DELETE", "/data/empty", "")
	a.drained(copyURN)
	wantText(t, "versions", string(b.ok("GET", "/data?versions", "").Body), string(a.ok("GET", "/data?versions", "").Body))
	for _, s := range []site{a, b} {
		s.Stop(t)
		if output, err := suite.Command(append([]string{"fsck"}, s.Drives...)...).CombinedOutput(); err != nil {
			t.Errorf("fsck: %v\n%s", err, output)
		}
	}
}

func TestAReplicaThatTheOtherGridCannotTakeFailsUntilItIsTriggeredAgain(t *testing.T) {
	a, b := newSite(t), newSite(t)
	a.connect(copyURN, b, true)
	b.admin("tenant", "update", "default", "--allow-replicas")
	a.versionedBucket("/data")
	b.ok("PUT", "/data", "")
	a.ok("PUT", "/data?replication", replication(copyURN, ""))
	a.do("PUT", "/data?versioning", "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>").WantError(t, 409, "InvalidBucketState")
	a.ok("PUT", "/data/key", "data")
	a.drained(copyURN)
	a.ok("HEAD", "/data/key", "").WantHeader(t, wire.Header{gridStatus: "FAILURE"})
	b.ok("PUT", "/data?versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
	a.ok("PUT", "/data/key?tagging", tagging("again"))
	a.drained(copyURN)
	wantSameObject(a, b, "/data/key", "x-amz-version-id")
}
