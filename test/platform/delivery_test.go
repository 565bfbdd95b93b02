//go:build platform

package platform

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// site is a Penstock as its operator and its default tenant see it.
type site struct {
	*harness.Server
	t *testing.T
}

type endpointFields map[string]any

func newSite(t *testing.T, args ...string) site {
	return site{suite.Start(t, harness.Config{DriveCount: 3, Args: args}), t}
}

func (s site) admin(args ...string) []byte {
	s.t.Helper()
	cmd := suite.Command(append([]string{"admin", "--endpoint", s.Admin}, args...)...)
	cmd.Env = append(cmd.Env, "PENSTOCK_ACCESS_KEY="+s.AccessKey, "PENSTOCK_SECRET_KEY="+s.SecretKey)
	output, err := cmd.CombinedOutput()
	if err != nil {
		s.t.Fatalf("admin %v: %v\n%s", args, err, output)
	}
	return output
}

func jsonFile(t *testing.T, value any) string {
	text, err := json.Marshal(value)
	harness.Check(t, err)
	path := filepath.Join(t.TempDir(), "file.json")
	harness.Check(t, os.WriteFile(path, text, 0o600))
	return path
}

func (s site) define(endpoint endpointFields) {
	s.admin("endpoint", "set", "default", jsonFile(s.t, endpoint))
}

type queueStatus struct {
	URN             string
	Backlog, Failed int
	LastError       string `json:"last_error"`
}

func (s site) queue(urn string) queueStatus {
	var all []queueStatus
	harness.Check(s.t, json.Unmarshal(s.admin("endpoint", "list", "default", "--json"), &all))
	for _, q := range all {
		if q.URN == urn {
			return q
		}
	}
	s.t.Fatalf("%s is not listed", urn)
	return queueStatus{}
}

func (s site) drained(urn string) {
	s.t.Helper()
	defer func() {
		if s.t.Failed() {
			s.t.Logf("%+v", s.queue(urn))
		}
	}()
	harness.Eventually(s.t, urn+" to be drained", func() bool { return s.queue(urn).Backlog == 0 })
}

// do sends a request. The headers alternate between names and values.
func (s site) do(method, target, body string, headers ...string) wire.Response {
	s.t.Helper()
	path, query, _ := strings.Cut(target, "?")
	r := wire.Request{Method: method, Path: path, Query: query, Body: []byte(body), Header: wire.Header{}}
	for i := 0; i < len(headers); i += 2 {
		r.Header[headers[i]] = headers[i+1]
	}
	return s.Wire().Do(s.t, r)
}

func (s site) ok(method, target, body string, headers ...string) wire.Response {
	s.t.Helper()
	r := s.do(method, target, body, headers...)
	if r.Status/100 != 2 {
		s.t.Fatalf("%s %s: %d %s", method, target, r.Status, r.Body)
	}
	return r
}

func (s site) versionedBucket(path string, headers ...string) {
	s.ok("PUT", path, "", headers...)
	s.ok("PUT", path+"?versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
}

func (s site) uploadParts(path string, parts ...string) wire.Response {
	var upload struct {
		ID string `xml:"UploadId"`
	}
	s.ok("POST", path+"?uploads", "", "x-amz-meta-kind", "parts").Decode(s.t, &upload)
	list := ""
	for i, part := range parts {
		etag := s.ok("PUT", fmt.Sprintf("%s?partNumber=%d&uploadId=%s", path, i+1, upload.ID), part).Header.Get("ETag")
		list += fmt.Sprintf("<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, etag)
	}
	return s.ok("POST", path+"?uploadId="+upload.ID, "<CompleteMultipartUpload>"+list+"</CompleteMultipartUpload>")
}

func tagging(value string) string {
	return "<Tagging><TagSet><Tag><Key>colour</Key><Value>" + value + "</Value></Tag></TagSet></Tagging>"
}

func wantText(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %s\nwant %s", what, got, want)
	}
}

func wantPart(t *testing.T, text []byte, part string) {
	t.Helper()
	if !strings.Contains(string(text), part) {
		t.Errorf("want %s in %s", part, text)
	}
}
