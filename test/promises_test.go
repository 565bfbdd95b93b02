package test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/penstock/penstock/internal/promised"
	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
)

func TestReleasedMetricsAndJSONFieldsAreStillReported(t *testing.T) {
	t.Parallel()
	t.Run("by a single node", func(t *testing.T) {
		b := newBucket(t, suite.Start(t, harness.Config{Args: []string{"--audit-log", filepath.Join(t.TempDir(), "audit")}}))
		b.put("key", []byte("data"))
		endpoint := fmt.Sprintf(`{"urn": "urn:site:webhook:::events", "uri": %q}`, counterpart.NewWebhook(t).URL)
		b.admin("endpoint", "set", "default", savedOnWindows(t, endpoint)).want(0)
		b.admin("scrub", "--wait").want(0)
		b.awaitHealth()
		offered := append(b.metrics(), b.jsonFields("status", "tenant list", "endpoint list default")...)
		for _, path := range []string{"/livez", "/readyz", "/healthz", "/debug/pprof/heap", "/"} {
			status, _ := b.adminPage(path)
			offered = append(offered, fmt.Sprint("page ", path, " ", status))
		}
		promised.Check(t, "reports", offered)
	})
	t.Run("by a cluster", func(t *testing.T) {
		postgres, name := unpackedRelease{t: t}.database()
		node := suite.Node(t, postgres.URL(name), harness.Config{})
		node.Start(t)
		b := bucket{}.on(t, node)
		var fields []string
		harness.Eventually(t, "the node to list a lease", func() bool {
			fields = b.jsonFields("node list")
			return strings.Contains(strings.Join(fields, "\n"), ".leases[]")
		})
		promised.Check(t, "cluster-reports", append(fields, b.metrics()...))
	})
}

func (b bucket) adminPage(path string) (status int, text string) {
	r, err := http.NewRequestWithContext(b.t.Context(), "GET", b.server.Admin+path, nil)
	harness.Check(b.t, err)
	r.SetBasicAuth(b.AccessKey, b.SecretKey)
	response, err := http.DefaultClient.Do(r)
	harness.Check(b.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	harness.Check(b.t, err)
	return response.StatusCode, string(body)
}

// metrics lists the type and each label of the node's own metrics.
func (b bucket) metrics() (items []string) {
	var (
		lateSource = regexp.MustCompile(`(?m)^penstock_source_up\{.*\} 0$`)
		typeLine   = regexp.MustCompile(`(?m)^# TYPE (penstock_\w+ \w+)$`)
		series     = regexp.MustCompile(`(?m)^(penstock_\w+)\{(.*)\}`)
		label      = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
		text       string
	)
	harness.Eventually(b.t, "a scrape with every source and a survey", func() bool {
		_, text = b.adminPage("/metrics")
		return strings.Contains(text, "\npenstock_extents ") && !lateSource.MatchString(text)
	})
	for _, match := range typeLine.FindAllStringSubmatch(text, -1) {
		items = append(items, "metric "+match[1])
	}
	for _, match := range series.FindAllStringSubmatch(text, -1) {
		for _, pair := range label.FindAllStringSubmatch(match[2], -1) {
			items = append(items, "metric "+match[1]+" by "+pair[1])
		}
	}
	return items
}

// jsonFields lists the path and the type of each value that admin commands print with --json.
func (b bucket) jsonFields(commands ...string) (items []string) {
	var visit func(path string, value any)
	visit = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for name, member := range value {
				visit(path+"."+name, member)
			}
		case []any:
			for _, element := range value {
				visit(path+"[]", element)
			}
		case nil:
		default:
			items = append(items, fmt.Sprintf("%s %T", path, value))
		}
	}
	for _, command := range commands {
		var output any
		harness.Check(b.t, json.Unmarshal([]byte(b.admin(strings.Fields(command+" --json")...).want(0).stdout), &output))
		visit("field "+command+": ", output)
	}
	return items
}
