package dataplane

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

func fetch(t *testing.T, method, target string, adjust func(*http.Request)) (status int, body string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, target, nil)
	check(t, err)
	if adjust != nil {
		adjust(req)
	}
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	check(t, err)
	return resp.StatusCode, string(text)
}

func (n *running) asRoot(r *http.Request) { r.SetBasicAuth(n.cfg.AccessKey, n.cfg.SecretKey) }

// scrapeWith returns the metrics once they hold all the given texts.
func (n *running) scrapeWith(texts ...string) string {
	n.t.Helper()
	for deadline, tick := time.Now().Add(30*time.Second), time.Tick(20*time.Millisecond); ; <-tick {
		_, metrics := fetch(n.t, "GET", n.url(n.adminPort.Addr())+"/metrics", n.asRoot)
		lacking := ""
		for _, text := range texts {
			if !strings.Contains(metrics, text) {
				lacking = text
			}
		}
		if lacking == "" {
			return metrics
		}
		if time.Now().After(deadline) {
			n.t.Fatalf("%s is not in:\n%s", lacking, metrics)
		}
	}
}

func sample(t *testing.T, metrics, series string) float64 {
	t.Helper()
	_, rest, _ := strings.Cut(metrics, "\n"+series+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		t.Fatalf("%s: %v", series, err)
	}
	return value
}

func TestRequestsAreCountedAndEveryStageIsTimed(t *testing.T) {
	cfg := configFor(t, "", 6)
	cfg.Encrypt = true // Or a healthy read has nothing to decode.
	n := run(t, cfg)[0]
	check(t, n.s3.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{}))
	const sizeBytes = 4 << 20
	n.store("key", sizeBytes)
	n.want("key", sizeBytes)
	fetch(t, "DELETE", n.Info().Endpoint+"/bucket/key", nil)
	metrics := n.scrapeWith(`penstock_request_duration_seconds_count{operation="PutObject"} 1`,
		`penstock_requests_total{class="2xx",operation="GetObject"} 1`, `penstock_requests_total{class="4xx",operation="DeleteObject"} 1`)
	in, out := sample(t, metrics, `penstock_received_bytes_total{operation="PutObject"}`), sample(t, metrics, `penstock_sent_bytes_total{operation="GetObject"}`)
	if in != sizeBytes || out != sizeBytes {
		t.Errorf("%v bytes in and %v out", in, out)
	}
	for _, operation := range []string{"PutObject", "GetObject"} {
		for _, stage := range []string{"network", "hash", "encode", "drive", "commit"} {
			if operation == "GetObject" && (stage == "commit" || stage == "hash") {
				continue // The lookup may go unsampled, and a block from a device is verified inside its read.
			}
			if sample(t, metrics, `penstock_request_stage_seconds_total{operation="`+operation+`",stage="`+stage+`"}`) <= 0 {
				t.Errorf("%s spent no time on %s", operation, stage)
			}
		}
	}
}

func TestRulesDashboardAndManualNameTheMetricsThatAreExported(t *testing.T) {
	var metrics string
	database := newDatabase(t, pgtest.Start(t))
	for _, cfg := range []Config{configFor(t, "", 6), configFor(t, database, 6)} {
		n := run(t, cfg)[0]
		check(t, n.admin.SetEndpoint(t.Context(), "default", webhook(t, "")))
		fetch(t, "GET", n.Info().Endpoint, nil)
		metrics += n.scrapeWith("penstock_requests_total", "penstock_extents_degraded", "penstock_endpoint_backlog_messages")
	}
	names := regexp.MustCompile(`\b(penstock|go)_[a-z_]*[a-z]\b`)
	for _, file := range []string{"monitoring/alerts.yml", "monitoring/dashboard.json", "monitoring.md"} {
		text, err := os.ReadFile("../docs/" + file)
		check(t, err)
		named := names.FindAllString(string(text), -1)
		if len(named) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, name := range named {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[ {]`).MatchString(metrics) {
				t.Errorf("%s names %s, which is not exported", file, name)
			}
		}
		for _, exported := range regexp.MustCompile(`# TYPE (penstock_\w+)`).FindAllStringSubmatch(metrics, -1) {
			if file == "monitoring.md" && !bytes.Contains(text, []byte("`"+exported[1]+"`")) {
				t.Errorf("the manual lacks %s", exported[1])
			}
		}
	}
}

// publicPort claims to listen on every address.
type publicPort struct{ net.Listener }

func (publicPort) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero} }

func TestMetricsAndProfilesAdmitOnlyWhomTheyShould(t *testing.T) {
	cfg := configFor(t, "", 1)
	cfg.Erasure.Data, cfg.Erasure.Parity = 1, 0
	n := run(t, cfg)[0]
	bearer := func(token string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set("Authorization", "Bearer "+token) }
	}
	for i, c := range []struct {
		path, token string
		public      bool
		adjust      func(*http.Request)
		want        int
	}{
		{"/livez", "t", true, nil, 200}, {"/readyz", "t", true, nil, 200},
		{"/metrics", "", false, nil, 200}, {"/metrics", "", false, func(r *http.Request) { r.Host = "page.example" }, 401},
		{"/metrics", "", true, nil, 401}, {"/metrics", "", true, bearer(""), 401}, {"/metrics", "", true, n.asRoot, 200},
		{"/metrics", "t", false, nil, 401}, {"/metrics", "t", true, bearer("u"), 401}, {"/metrics", "t", true, bearer("t"), 200},
		{"/debug/pprof/", "", false, nil, 401}, {"/debug/pprof/heap", "t", false, bearer("t"), 401},
		{"/debug/pprof/heap", "", false, func(r *http.Request) { r.SetBasicAuth("root", "wrong") }, 401},
		{"/debug/pprof/", "", true, n.asRoot, 200}, {"/debug/pprof/heap", "", true, n.asRoot, 200},
		{"/debug/pprof/cmdline", "", false, n.asRoot, 404}, {"/debug/pprof/profile?seconds=601", "", false, n.asRoot, 400},
	} {
		variant := &Node{cfg: Config{MetricsToken: c.token}, engine: n.engine, credentials: n.credentials, metrics: n.metrics, adminPort: n.adminPort}
		if c.public {
			variant.adminPort = publicPort{}
		}
		mux, answer, req := http.NewServeMux(), httptest.NewRecorder(), httptest.NewRequest("GET", "http://127.0.0.1:9001"+c.path, nil)
		variant.mountTelemetry(mux)
		if c.adjust != nil {
			c.adjust(req)
		}
		if mux.ServeHTTP(answer, req); answer.Code != c.want {
			t.Errorf("case %d, %s: %d, want %d", i, c.path, answer.Code, c.want)
		}
	}
	if _, pattern := http.DefaultServeMux.Handler(httptest.NewRequest("GET", "/debug/pprof/", nil)); pattern != "" {
		t.Errorf("%s is on the default mux", pattern)
	}

	hasty := httptest.NewUnstartedServer(n.Node.admin.Handler)
	hasty.Config.ReadTimeout, hasty.Config.WriteTimeout = 400*time.Millisecond, 400*time.Millisecond
	hasty.Start()
	defer hasty.Close()
	if status, profile := fetch(t, "GET", hasty.URL+"/debug/pprof/profile?seconds=1", n.asRoot); status != 200 || !strings.HasPrefix(profile, "\x1f\x8b") {
		t.Errorf("a profile longer than the server's timeouts: %d %.40q", status, profile)
	}

	n.closing.Store(true)
	for path, want := range map[string]int{"/livez": 200, "/readyz": 503} {
		if status, _ := fetch(t, "GET", n.Info().AdminEndpoint+path, nil); status != want {
			t.Errorf("%s while closing: %d", path, status)
		}
	}
}
