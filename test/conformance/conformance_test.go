//go:build conformance

// Package conformance runs ceph/s3-tests, from a checkout, against the binary.
package conformance

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

var suite harness.Suite

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }

// Cases are set aside if they need ACL grants, KMS, websites, logging, Ceph's
// extensions or its shortened days, or fail on Amazon S3.
const (
	markersAside = "fails_on_aws s3website bucket_logging bucket_logging_cleanup appendobject cloud_transition cloud_restore " +
		"lifecycle_transition lifecycle_expiration storage_class iam_account"
	namesAside = "kms logging grant torrent"
)

var tenants = []string{"main", "alt", "tenant"}

func secretOf(tenant string) string { return tenant + "-conformance-secret" }

func TestS3Tests(t *testing.T) {
	checkout := os.Getenv("S3TESTS")
	if checkout == "" {
		t.Fatal("S3TESTS must name a checkout of ceph/s3-tests")
	}
	dir := t.TempDir()
	server := suite.Start(t, harness.Config{Args: []string{"--accounts", write(t, dir, "accounts.json", accounts()), "--allow-sse-c-over-http"}})
	report := filepath.Join(dir, "report.xml")
	pytest := exec.CommandContext(t.Context(), cmp.Or(os.Getenv("PYTHON"), "python3"), "-m", "pytest", "-q", "--tb=no", "-p", "no:cacheprovider",
		"--junitxml", report, "-m", none(markersAside), "-k", none(namesAside)+" and ("+cmp.Or(os.Getenv("CASES"), "test_")+")",
		"s3tests/functional/test_s3.py", "s3tests/functional/test_headers.py")
	pytest.Dir = checkout
	pytest.Env = append(os.Environ(), "S3TEST_CONF="+write(t, dir, "s3tests.conf", configuration(t, server)),
		"AWS_EC2_METADATA_DISABLED=true", "AWS_CONFIG_FILE="+os.DevNull, "AWS_DEFAULT_REGION=us-east-1", "AWS_MAX_ATTEMPTS=1")
	output, _ := pytest.CombinedOutput() // Failed cases are judged from the report.
	file, err := os.ReadFile(report)
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	judge(t, file)
}

func none(words string) string { return "not (" + strings.Join(strings.Fields(words), " or ") + ")" }

func write(t *testing.T, dir, name, text string) string {
	path := filepath.Join(dir, name)
	harness.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func accounts() string {
	var entries []string
	for _, tenant := range tenants {
		entries = append(entries, fmt.Sprintf(`{"name":%q,"users":[{"name":"root","access_key":"%s-key","secret_key":%q}]}`, tenant, tenant, secretOf(tenant)))
	}
	return `{"tenants":[` + strings.Join(entries, ",") + `]}`
}

func configuration(t *testing.T, server *harness.Server) string {
	host, port, err := net.SplitHostPort(server.Address())
	harness.Check(t, err)
	text := fmt.Sprintf("[DEFAULT]\nhost = %s\nport = %s\nis_secure = False\nssl_verify = False\n", host, port)
	// The suite insists on the IAM sections, which these cases do not use.
	for i, section := range []string{"s3 main", "s3 alt", "s3 tenant", "iam", "iam root", "iam alt root"} {
		tenant := tenants[i%len(tenants)]
		list, err := server.AWS(func(o *s3.Options) {
			o.Credentials = credentials.NewStaticCredentialsProvider(tenant+"-key", secretOf(tenant), "")
		}).ListBuckets(t.Context(), nil)
		harness.Check(t, err)
		text += fmt.Sprintf("[%s]\naccess_key = %s-key\nsecret_key = %s\nuser_id = %s\ndisplay_name = %s\nemail = %[2]s@example.com\ntenant = %[2]s\n",
			section, tenant, secretOf(tenant), *list.Owner.ID, *list.Owner.DisplayName)
	}
	return text
}

// excused returns the cases that the manual lists as failing, with a reason.
func excused(t *testing.T) map[string]bool {
	manual, err := os.ReadFile("../../docs/compatibility.md")
	harness.Check(t, err)
	names := map[string]bool{}
	for _, match := range regexp.MustCompile("`(test_[^`]+)`").FindAllSubmatch(manual, -1) {
		names[string(match[1])] = true
	}
	return names
}

// needsGrant matches the refusal of an ACL, or of an ownership that has ACLs, which a case's name does not always announce.
var needsGrant = regexp.MustCompile(`\(NotImplemented\).*The only (ACL|canned ACL|object ownership)`)

// judge fails the test for a failed case that is not excused, and for an excused case that passed.
func judge(t *testing.T, report []byte) {
	type outcome struct {
		Message string `xml:"message,attr"`
	}
	var suites struct {
		Cases []struct {
			Name    string   `xml:"name,attr"`
			Failure *outcome `xml:"failure"`
			Error   *outcome `xml:"error"`
			Skipped *outcome `xml:"skipped"`
		} `xml:"testsuite>testcase"`
	}
	harness.Check(t, xml.Unmarshal(report, &suites))
	known := excused(t)
	passed, listed, aside := 0, 0, 0
	for _, c := range suites.Cases {
		switch fault := cmp.Or(c.Failure, c.Error); {
		case c.Skipped != nil || fault != nil && needsGrant.MatchString(fault.Message):
			aside++
		case fault != nil && known[c.Name]:
			listed++
		case fault != nil:
			line, _, _ := strings.Cut(fault.Message, "\n")
			t.Errorf("%s: %s", c.Name, line)
		case known[c.Name]:
			t.Errorf("%s passed, but docs/compatibility.md lists it as failing", c.Name)
		default:
			passed++
		}
	}
	if t.Logf("%d of %d cases passed, %d failed as documented; %d more were set aside", passed, len(suites.Cases)-aside, listed, aside); passed == 0 {
		t.Fail()
	}
}
