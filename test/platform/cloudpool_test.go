//go:build platform

package platform

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const (
	toCloud = "[[rule]]\nplace = [{ cloud = 'cold' }]\n"
	inCloud = `cloud pool "cold"`
)

func restoreFor(days int, tier string) string {
	return fmt.Sprintf("<RestoreRequest><Days>%d</Days><GlacierJobParameters><Tier>%s</Tier></GlacierJobParameters></RestoreRequest>", days, tier)
}

func newPooledSite(t *testing.T, pool map[string]any) site {
	s := newSite(t)
	s.admin("cloud-pool", "create", "cold", jsonFile(t, pool))
	s.ok("PUT", "/data", "")
	return s
}

func newArchivedSite(t *testing.T) (site, *counterpart.Archive) {
	archive := counterpart.NewArchive(t, "cold")
	return newPooledSite(t, map[string]any{"provider": "s3", "uri": archive.URL, "bucket": "cold", "access_key": counterpart.AccessKey, "secret_key": counterpart.SecretKey}), archive
}

// readThrough moves objects of every kind to the pool, and reads them in every way.
func (s site) readThrough() {
	t := s.t
	paths, bodies := writeSamples(s), map[string]string{}
	for _, path := range paths {
		bodies[path] = string(s.ok("GET", path, "").Body)
	}
	s.activate(toCloud)
	s.admin("ilm", "run", "--wait")
	for path, body := range bodies {
		s.wantObject(path, body)
	}
	s.awaitPlace("parts", inCloud)
	harness.SameBytes(t, "a range", s.ok("GET", "/data/sealed", "", "range", "bytes=300000-300099").Body, []byte(bodies["/data/sealed"][300000:300100]))
	for _, method := range []string{"HEAD", "GET"} {
		response := s.ok(method, "/data/parts", "")
		response.WantHeader(t, wire.Header{"x-amz-storage-class": "GLACIER"})
		wantPart(t, []byte(response.Header.Get("x-amz-restore")), `ongoing-request="false", expiry-date="`)
	}
	for _, target := range []string{"/data?prefix=parts", "/data?versions&prefix=parts"} {
		wantPart(t, s.ok("GET", target, "").Body, "<StorageClass>GLACIER<")
	}
	wantPart(t, s.ok("GET", "/data/parts?attributes", "", "x-amz-object-attributes", "StorageClass").Body, "GLACIER")
	s.ok("PUT", "/data/shared", "", "x-amz-copy-source", "/data/parts")
	s.ok("PUT", "/data/recoded", "", "x-amz-copy-source", "/data/parts", "x-amz-server-side-encryption", "AES256")
	s.ok("DELETE", "/data/parts", "")
	s.wantObject("/data/shared", bodies["/data/parts"])
	s.wantObject("/data/recoded", bodies["/data/parts"])
	s.awaitPlace("recoded", inCloud)
}

func TestCloudPoolOnASecondPenstock(t *testing.T) {
	t.Parallel()
	far := newSite(t)
	far.ok("PUT", "/cold", "")
	pool := map[string]any{"provider": "s3", "uri": far.Endpoint, "bucket": "cold", "access_key": far.AccessKey, "secret_key": far.SecretKey}
	s := newPooledSite(t, pool)
	s.readThrough()

	s.admin("tenant", "update", "default", "--allow-select")
	s.ok("PUT", "/data/table", "a,1\nneedle,2\n")
	s.awaitPlace("table", inCloud)
	wantPart(t, s.ok("POST", "/data/table?select&select-type=2", `<SelectObjectContentRequest><Expression>SELECT _1 FROM S3Object WHERE _2 = '2'</Expression>
		<ExpressionType>SQL</ExpressionType><InputSerialization><CSV/></InputSerialization><OutputSerialization><CSV/></OutputSerialization></SelectObjectContentRequest>`).Body, "needle")
	far.ok("PUT", "/data", "")
	s.connect(copyURN, far, false)
	s.ok("PUT", "/data?replication", replication(copyURN, ""))
	s.ok("PUT", "/data/table?tagging", tagging("again"))
	s.drained(copyURN)
	far.wantObject("/data/table", "a,1\nneedle,2\n")

	if strings.Contains(string(s.admin("cloud-pool", "list", "--json")), far.SecretKey) {
		t.Error("the list shows a secret")
	}
	pool["secret_key"] = "wrong"
	s.adminRefuses("is not saved", "cloud-pool", "update", "cold", jsonFile(t, pool))
	s.adminRefuses("names the cloud pool", "cloud-pool", "delete", "cold")
	for _, key := range []string{"plain key+", "sealed", "shared", "recoded", "table"} {
		s.ok("DELETE", "/data/"+key, "")
	}
	harness.Within(t, 30*time.Second, 100*time.Millisecond, "the pool to empty", func() bool {
		return !strings.Contains(string(far.ok("GET", "/cold", "").Body), "<Key>")
	})
	s.awaitAdmin(`"loose": 0`, "cloud-pool", "list", "--json")
	s.admin("ilm", "reset")
	s.admin("cloud-pool", "delete", "cold")
	s.stopAndCheck()
}

func TestCloudPoolOnAzurite(t *testing.T) {
	t.Parallel()
	azure := counterpart.NewAzurite(t, "cold")
	s := newPooledSite(t, map[string]any{"provider": "azure", "uri": azure.URI, "bucket": "cold", "access_key": azure.Account, "secret_key": azure.Key})
	s.readThrough()
	azure.ArchiveAll(t)
	s.wantRefusal(403, "InvalidObjectState", "GET", "/data/plain key+", "")
	s.wantRefusal(403, "InvalidTier", "POST", "/data/plain key+?restore", restoreFor(1, "Expedited"))
	s.do("POST", "/data/plain key+?restore", restoreFor(1, "Standard")).Want(t, 202)
	s.wantObject("/data/plain key+", "data")
	s.stopAndCheck()
}

func TestCloudPoolFollowsTheStateTables(t *testing.T) {
	t.Parallel()
	s, archive := newArchivedSite(t)
	const urn, path, restore = "urn:site:webhook:::restores", "/data/k", "/data/k?restore"
	hook := counterpart.NewWebhook(t)
	s.define(endpointFields{"urn": urn, "uri": hook.URL})
	s.ok("PUT", "/data?notification", "<NotificationConfiguration><TopicConfiguration><Topic>"+urn+"</Topic><Event>s3:ObjectRestore:Post</Event></TopicConfiguration></NotificationConfiguration>")
	wantState := func(path, class, restore string) {
		t.Helper()
		header := s.ok("HEAD", path, "").Header
		wantText(t, "the class", header.Get("x-amz-storage-class"), class)
		wantText(t, "x-amz-restore", strings.Split(header.Get("x-amz-restore"), ",")[0], restore)
	}
	s.ok("PUT", path, "data")
	s.ok("PUT", "/data/both", "local")
	wantState(path, "", "")
	s.wantRefusal(403, "InvalidObjectState", "POST", restore, restoreFor(1, "Bulk"))

	s.activate("[[rule]]\nprefix = 'both'\nplace = [{ scheme = 'default', cloud = 'cold' }]\n" + toCloud)
	s.admin("ilm", "run", "--wait")
	wantState(path, "GLACIER", `ongoing-request="false"`)
	s.do("POST", restore, restoreFor(1, "Bulk")).Want(t, 200)

	archive.Transition("DEEP_ARCHIVE")
	wantState("/data/both", "GLACIER", `ongoing-request="false"`)
	s.wantObject("/data/both", "local")
	wantState(path, "GLACIER", "")
	s.wantRefusal(403, "InvalidObjectState", "GET", path, "")
	s.wantRefusal(403, "InvalidObjectState", "PUT", "/data/copy", "", "x-amz-copy-source", path)
	s.wantRefusal(400, "InvalidArgument", "POST", restore, restoreFor(0, "Bulk"))
	s.wantRefusal(400, "MalformedXML", "POST", restore, restoreFor(1, "Soon"))
	s.wantRefusal(403, "InvalidTier", "POST", restore, restoreFor(1, "Expedited"))
	s.do("POST", restore, restoreFor(2, "Bulk")).Want(t, 202)
	wantPart(t, hook.Wait(t, 1)[0].Body, "ObjectRestore:Post")

	wantState(path, "GLACIER", `ongoing-request="true"`)
	s.wantRefusal(403, "InvalidObjectState", "GET", path, "")
	s.wantRefusal(409, "RestoreAlreadyInProgress", "POST", restore, restoreFor(2, "Bulk"))

	archive.FinishRestore()
	s.wantObject(path, "data")
	s.do("POST", restore, restoreFor(9, "Standard")).Want(t, 200)
	for _, o := range archive.Objects() {
		if !o.Expires.IsZero() {
			wantText(t, "the days", fmt.Sprint(o.Days), "9")
			wantPart(t, []byte(s.ok("HEAD", path, "").Header.Get("x-amz-restore")), o.Expires.Format("02 Jan 2006"))
		}
	}
	archive.ExpireRestore()
	wantState(path, "GLACIER", "")
}

func TestCloudPoolThatIsSickLosesNothing(t *testing.T) {
	t.Parallel()
	for name, sicken := range map[string]func(*counterpart.Archive){
		"down":       func(a *counterpart.Archive) { a.Down() },
		"throttling": func(a *counterpart.Archive) { a.Throttle(503) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, archive := newArchivedSite(t)
			s.activate("[[rule]]\nprefix = 'local'\ningest = 'dual-commit'\nplace = [{ copies = 3 }]\n" + toCloud)
			s.ok("PUT", "/data/early", "early")
			s.awaitPlace("early", inCloud)
			sicken(archive)
			s.ok("PUT", "/data/late", "late")
			s.ok("PUT", "/data/local", "local")
			s.awaitPlace("local", "1+2 on any drives")
			s.awaitAdmin("unavailable", "ilm", "status")
			s.wantObject("/data/late", "late")
			s.ok("HEAD", "/data/early", "")
			s.wantRefusal(503, "ServiceUnavailable", "GET", "/data/early", "")
			archive.Slow(100 * time.Millisecond)
			s.awaitPlace("late", inCloud)
			s.wantObject("/data/late", "late")
			s.wantObject("/data/early", "early")
			s.stopAndCheck()
		})
	}
}

func TestCloudPoolMovesSurviveKill(t *testing.T) {
	t.Parallel()
	s, archive := newArchivedSite(t)
	bodies := map[string]string{}
	for i := range 12 {
		path := fmt.Sprint("/data/", i)
		bodies[path] = string(harness.Bytes(path, 1+i*150_000))
		s.ok("PUT", path, bodies[path])
	}
	for _, round := range []struct{ policy, class string }{{toCloud, "GLACIER"}, {"", "STANDARD"}} {
		faults := archive.Faults()
		archive.StallAfter(9)
		s.activate(round.policy)
		archive.WaitFaults(t, faults+1)
		s.Kill()
		archive.Up()
		s.Start(t)
		s.admin("ilm", "run", "--wait")
		for path, body := range bodies {
			s.wantObject(path, body)
		}
		if moved := strings.Count(string(s.ok("GET", "/data", "").Body), round.class); moved != len(bodies) {
			t.Errorf("%d of %d objects are %s", moved, len(bodies), round.class)
		}
	}
	s.stopAndCheck()
}
