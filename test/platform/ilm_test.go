//go:build platform

package platform

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
)

func (s site) policyFile(text string) string {
	path := filepath.Join(s.t.TempDir(), "ilm.toml")
	harness.Check(s.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (s site) activate(text string) {
	s.admin("ilm", "activate", s.policyFile(text), "--allow-deletion")
}

// adminRefuses wants a command to fail with a message that has the part.
func (s site) adminRefuses(part string, args ...string) {
	s.t.Helper()
	cmd := suite.Command(append([]string{"admin", "--endpoint", s.Admin}, args...)...)
	cmd.Env = append(cmd.Env, "PENSTOCK_ACCESS_KEY="+s.AccessKey, "PENSTOCK_SECRET_KEY="+s.SecretKey)
	output, err := cmd.CombinedOutput()
	if wantPart(s.t, output, part); err == nil {
		s.t.Errorf("admin %v succeeded", args)
	}
}

func (s site) awaitAdmin(part string, args ...string) {
	s.t.Helper()
	harness.Within(s.t, 30*time.Second, 100*time.Millisecond, fmt.Sprint(args, " to say ", part), func() bool {
		return strings.Contains(string(s.admin(args...)), part)
	})
}

func (s site) awaitPlace(key, place string) {
	s.t.Helper()
	s.awaitAdmin("Stored as: "+place+"\n", "ilm", "where", "data", key)
}

func (s site) wantRefusal(status int, code, method, target, body string, headers ...string) {
	s.t.Helper()
	response := s.do(method, target, body, headers...)
	response.Want(s.t, status)
	wantPart(s.t, response.Body, "<Code>"+code+"</Code>")
}

func (s site) wantObject(path, data string) {
	s.t.Helper()
	harness.SameBytes(s.t, path, s.ok("GET", path, "").Body, []byte(data))
}

func (s site) stopAndCheck() {
	s.t.Helper()
	s.Stop(s.t)
	if output, err := suite.Command(append([]string{"fsck"}, s.Drives...)...).CombinedOutput(); err != nil {
		s.t.Errorf("fsck: %v\n%s", err, output)
	}
}

// newTieredSite returns a node with two flash drives and four disks, and its pools.
func newTieredSite(t *testing.T) (s site, pools string) {
	s = site{suite.Start(t, harness.Config{Args: []string{"--erasure", "2+1"}}), t}
	s.ok("PUT", "/data", "")
	dir := filepath.Dir(s.Drives[0])
	return s, fmt.Sprintf("[pools]\nflash = '%s/d[12]'\ndisk = '%s/d[3-6]'\n", dir, dir)
}

func TestILMMovesObjectsFromFlashToDiskAsTheyAge(t *testing.T) {
	t.Parallel()
	s, pools := newTieredSite(t)
	text := pools + "[[rule]]\nname = 'Scans'\nprefix = 'scan'\nplace = [{ copies = 2, pool = 'flash' }, { from = '4s', scheme = '3+1', pool = 'disk' }, { from = '1y', delete = true }]\n"
	file := s.policyFile(text)
	s.adminRefuses("line 2", "ilm", "validate", s.policyFile("[[rule]]\nplace = [{ copies = 9 }]\n"))
	wantPart(t, s.admin("ilm", "validate", file), "deletes objects")
	wantPart(t, s.admin("ilm", "simulate", "nowhere", "scan", "--policy", file, "--size", "9", "--age-days", "2"), "Scans")
	s.adminRefuses("--allow-deletion", "ilm", "activate", file)
	s.activate(text)
	wantText(t, "the active policy", string(s.admin("ilm", "show")), text)

	data := string(harness.Bytes("scan", 5<<20))
	s.ok("PUT", "/data/scan", data)
	s.awaitPlace("scan", `1+1 in pool "flash"`)
	s.uploadParts("/data/scan-parts", data, "tail")
	before := s.ok("HEAD", "/data/scan-parts?partNumber=2", "")
	s.awaitPlace("scan", `3+1 in pool "disk"`)
	s.awaitAdmin(`3+1 in pool "disk"; 1+1 in pool "disk"`, "ilm", "where", "data", "scan-parts")
	after := s.ok("HEAD", "/data/scan-parts?partNumber=2", "")
	for _, name := range []string{"ETag", "Last-Modified", "Content-Range", "x-amz-mp-parts-count", "x-amz-storage-class"} {
		wantText(t, name, after.Header.Get(name), before.Header.Get(name))
	}
	s.admin("ilm", "reset")
	s.admin("ilm", "run", "--wait")
	s.awaitPlace("scan", "2+1 on any drives")
	s.wantObject("/data/scan", data)
	s.wantObject("/data/scan-parts", data+"tail")
	s.stopAndCheck()
}

func TestILMStrictIngestFailsWhereBalancedGoesOn(t *testing.T) {
	t.Parallel()
	s, pools := newTieredSite(t)
	const place = "place = [{ copies = 2, pool = 'flash' }]\n"
	s.activate(pools + "[[rule]]\nprefix = 'strict'\ningest = 'strict'\n" + place + "[[rule]]\n" + place)
	harness.Check(t, os.Rename(s.Drives[0], s.Drives[0]+"-away"))
	s.awaitAdmin("offline", "status")
	s.wantRefusal(503, "ServiceUnavailable", "PUT", "/data/strict", "data")
	s.ok("PUT", "/data/balanced", "data")
	s.awaitPlace("balanced", "1+1 on any drives")
	harness.Check(t, os.Rename(s.Drives[0]+"-away", s.Drives[0]))
	s.awaitPlace("balanced", `1+1 in pool "flash"`)
	s.ok("PUT", "/data/strict", "data")
}

func TestILMStatusTellsOfLowProtectionAndOfADrainThatCannotFinish(t *testing.T) {
	t.Parallel()
	s, _ := newTieredSite(t)
	s.awaitAdmin("1 more failed drive", "status")
	s.ok("PUT", "/data/wide", string(harness.Bytes("wide", 1<<20)))
	s.activate("[[rule]]\nplace = [{ scheme = '6+0', accept_lower_protection = true }]\n")
	s.awaitAdmin("0 more failed drive", "status")
	var status struct{ Drives []struct{ ID string } }
	harness.Check(t, json.Unmarshal(s.admin("status", "--json"), &status))
	s.admin("drive", "drain", status.Drives[5].ID)
	s.awaitAdmin("The drain cannot finish", "status")
}

func TestILMBucketTagIsTheRootsToChange(t *testing.T) {
	t.Parallel()
	s, pools := newTieredSite(t)
	tags := func(policy, more string) string {
		return "<Tagging><TagSet><Tag><Key>NTAP-SG-ILM-BUCKET-TAG</Key><Value>" + policy + "</Value></Tag>" + more + "</TagSet></Tagging>"
	}
	s.ok("PUT", "/data/k", "data")
	s.activate(pools + "[[policy.gold.rule]]\nplace = [{ copies = 2, pool = 'flash' }]\n")
	s.wantRefusal(400, "InvalidTag", "PUT", "/data?tagging", tags("silver", ""))
	s.ok("PUT", "/data?tagging", tags("gold", ""))
	s.awaitPlace("k", `1+1 in pool "flash"`)

	s.ok("PUT", "/data?policy", `{"Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:PutBucketTagging","Resource":"arn:aws:s3:::data"}]}`)
	for _, c := range []struct {
		method, body string
		status       int
	}{{"PUT", tags("default", ""), 403}, {"DELETE", "", 403}, {"PUT", tags("gold", "<Tag><Key>a</Key><Value>b</Value></Tag>"), 204}} {
		request, err := http.NewRequestWithContext(t.Context(), c.method, s.Endpoint+"/data?tagging", strings.NewReader(c.body))
		harness.Check(t, err)
		response, err := s.HTTP().Do(request)
		harness.Check(t, err)
		if response.Body.Close(); response.StatusCode != c.status {
			t.Errorf("%s %s by another than the root gave %s", c.method, c.body, response.Status)
		}
	}
}

func TestILMStorageClassAndCreationTime(t *testing.T) {
	t.Parallel()
	s, archive := newArchivedSite(t)
	archive.Down() // So the interim copies stay to be seen.
	s.activate("[[rule]]\nprefix = 'dated'\nage_from = 'creation-time'\nplace = [{ copies = 2 }, { from = '1y', copies = 3 }]\n" + toCloud)
	s.ok("PUT", "/data/dated", "data", "x-amz-meta-creation-time", "1443399726")
	s.ok("PUT", "/data/standard", "data")
	s.ok("PUT", "/data/reduced", "data", "x-amz-storage-class", "REDUCED_REDUNDANCY")
	_, id, _ := strings.Cut(string(s.ok("POST", "/data/parts?uploads", "", "x-amz-storage-class", "REDUCED_REDUNDANCY").Body), "<UploadId>")
	id, _, _ = strings.Cut(id, "<")
	etag := s.ok("PUT", "/data/parts?partNumber=1&uploadId="+id, "data").Header.Get("ETag")
	s.ok("POST", "/data/parts?uploadId="+id, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>"+etag+"</ETag></Part></CompleteMultipartUpload>")
	for key, scheme := range map[string]string{"dated": "1+2", "standard": "1+1", "reduced": "1+0", "parts": "1+0"} {
		s.awaitPlace(key, scheme+" on any drives")
	}
	s.admin("tenant", "create-compliant-bucket", "default", "legacy", "--retention-minutes", "1")
	s.wantRefusal(400, "InvalidRequest", "PUT", "/legacy/k", "data", "x-amz-meta-creation-time", "1443399726")
}
