package dataplane

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	miniocredentials "github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/encrypt"
	"github.com/minio/minio-go/v7/pkg/notification"

	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

type sharedText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *sharedText) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *sharedText) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// webhook returns an endpoint that refuses every message, and has the secret everywhere that one can be.
func webhook(t *testing.T, secret string) (e Endpoint) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	t.Cleanup(server.Close)
	e.URN, e.URI, e.Username, e.Password = "urn:mysite:webhook:::hook", server.URL+"/path"+secret, "user", "password"+secret
	return e
}

func TestTheAuditLogHasALineForEveryRequestAndChange(t *testing.T) {
	var audit sharedText
	cfg := configFor(t, "", 6)
	cfg.AuditLog = &audit
	n, ctx := run(t, cfg)[0], t.Context()
	const key = "a\"}\n{\"kind\":\"forged\u202e"
	check(t, n.s3.MakeBucket(ctx, "bucket", minio.MakeBucketOptions{}))
	check(t, n.s3.EnableVersioning(ctx, "bucket"))
	stored := n.store(key, 800)
	n.want(key, 800)
	_, err := n.s3.CopyObject(ctx, minio.CopyDestOptions{Bucket: "bucket", Object: "copy"}, minio.CopySrcOptions{Bucket: "bucket", Object: key})
	check(t, err)
	doomed := make(chan minio.ObjectInfo, 1)
	doomed <- minio.ObjectInfo{Key: "copy"}
	close(doomed)
	for failure := range n.s3.RemoveObjects(ctx, "bucket", doomed, minio.RemoveObjectsOptions{}) {
		check(t, failure.Err)
	}
	fetch(t, "DELETE", n.Info().Endpoint+"/bucket/other?versionId=null", nil)
	conn, err := net.Dial("tcp", n.Node.s3.Addr().String())
	check(t, err)
	_, err = io.WriteString(conn, "nonsense\r\n\r\n")
	check(t, err)
	_, err = conn.Read(make([]byte, 1))
	check(t, err)
	check(t, conn.Close())
	check(t, n.admin.CreateRegion(ctx, "north"))
	n.await("an answer", func(Status) bool { return true })
	check(t, n.Close())

	lines := map[string]map[string]any{}
	for text := range strings.Lines(audit.String()) {
		var line map[string]any
		check(t, json.Unmarshal([]byte(text), &line))
		operation := line["operation"].(string)
		if _, err := time.Parse(time.RFC3339, line["time"].(string)); err != nil || line["duration_us"] == nil ||
			!strings.HasPrefix(line["address"].(string), "127.0.0.1:") || line["request_id"] == nil && operation != "Unknown" {
			t.Errorf("incomplete: %s", text)
		}
		lines[operation] = line
	}
	wanted := map[string]map[string]any{
		"CreateBucket":           {"bucket": "bucket"},
		"PutBucketVersioning":    {"status": 200},
		"PutObject":              {"kind": "s3", "access_key": "root", "tenant": "default", "key": key, "version": stored.VersionID, "status": 200, "bytes_in": 800},
		"GetObject":              {"key": key, "version": stored.VersionID, "bytes_in": 0, "bytes_out": 800, "error": nil},
		"CopyObject":             {"key": "copy", "source_bucket": "bucket", "source_key": key},
		"DeleteObjects":          {"objects": []any{map[string]any{"key": "copy"}}, "source_key": nil},
		"DeleteObject":           {"status": 403, "error": "AccessDenied", "version": "null", "user": nil, "access_key": nil},
		"Unknown":                {"status": 400},
		"POST /admin/v1/regions": {"kind": "admin", "status": 200, "user": "root"},
	}
	for operation, fields := range wanted {
		for name, value := range fields {
			got, _ := json.Marshal(lines[operation][name])
			if want, _ := json.Marshal(value); !bytes.Equal(got, want) {
				t.Errorf("%s has %s %s, want %s", operation, name, got, want)
			}
		}
	}
	if len(lines) != len(wanted) {
		t.Errorf("the log has other operations:\n%s", audit.String())
	}
}

func TestNoSecretReachesALogOrAMetric(t *testing.T) {
	const mark = "Hush7Hush7"
	database := pgtest.Start(t)
	address, err := url.Parse(newDatabase(t, database))
	check(t, err)
	_, err = database.Query(t.Context(), address.Path[1:], "ALTER ROLE "+address.User.Username()+" PASSWORD '"+mark+"database'")
	check(t, err)
	address.User = url.UserPassword(address.User.Username(), mark+"database")
	var logs, audit sharedText
	cfg := configFor(t, address.String(), 1)
	cfg.Erasure.Data, cfg.Erasure.Parity = 1, 0
	cfg.SecretKey, cfg.ClusterSecret, cfg.MetricsToken, cfg.MasterKey = mark+"root", mark+"of the cluster", mark+"token", strings.Repeat("5e", 32)
	cfg.AuditLog, cfg.AllowSSECOverHTTP = &audit, true
	cfg.Logger = slog.New(slog.NewJSONHandler(&logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	n := run(t, cfg)[0]
	check(t, n.s3.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{}))
	secrets := append(useSecrets(n, mark), mark, cfg.MasterKey)
	metrics := n.scrapeWith("penstock_endpoint_backlog_messages", `penstock_source_up{source="database"} 1`)

	check(t, database.Kill()) // Its errors are where a password would show.
	metrics += n.scrapeWith(`penstock_source_up{source="database"} 0`, "penstock_requests_total")
	check(t, database.Restart(t.Context()))
	check(t, n.Close())
	for name, text := range map[string]string{"log": logs.String(), "audit log": audit.String(), "metrics": metrics} {
		if text == "" {
			t.Errorf("the %s is empty", name)
		}
		for _, secret := range secrets {
			if at := strings.Index(text, secret); at >= 0 {
				t.Errorf("the %s has %q, after %q", name, secret, text[max(0, at-200):at])
			}
		}
	}
}

// useSecrets sends each kind of secret, rightly and wrongly. It returns those that do not hold the mark.
func useSecrets(n *running, mark string) (secrets []string) {
	t, ctx, endpoint := n.t, n.t.Context(), n.Info().Endpoint
	hook := webhook(t, mark)
	check(t, n.admin.SetEndpoint(ctx, "default", hook))
	topic := notification.NewConfig(notification.NewArn("mysite", "webhook", "", "", "hook"))
	topic.AddEvents(notification.ObjectCreatedAll)
	check(t, n.s3.SetBucketNotification(ctx, "bucket", notification.Configuration{TopicConfigs: []notification.TopicConfig{{Config: topic, Topic: hook.URN}}}))

	customerKey := []byte(strings.Repeat(mark, 4)[:32])
	sse, err := encrypt.NewSSEC(customerKey)
	check(t, err)
	_, err = n.s3.PutObject(ctx, "bucket", "key", strings.NewReader("text"), 4, minio.PutObjectOptions{ServerSideEncryption: sse})
	check(t, err)
	link, err := n.s3.PresignedGetObject(ctx, "bucket", "key", time.Minute, nil)
	check(t, err)
	fetch(t, "GET", link.String(), nil)
	fetch(t, "PUT", link.String(), nil)
	fetch(t, "POST", n.Info().AdminEndpoint+"/metrics?token="+mark, n.asRoot)

	check(t, n.admin.CreateUser(ctx, "default", "user", nil))
	key, err := n.admin.CreateKey(ctx, "default", "user", time.Time{})
	check(t, err)
	role, err := miniocredentials.NewSTSAssumeRole(endpoint, miniocredentials.STSAssumeRoleOptions{AccessKey: key.AccessKey, SecretKey: key.SecretKey})
	check(t, err)
	session, err := role.GetWithContext(&miniocredentials.CredContext{Client: http.DefaultClient})
	check(t, err)
	for _, c := range [][3]string{
		{session.AccessKeyID, session.SecretAccessKey, session.SessionToken}, {session.AccessKeyID, "wrong", mark},
		{key.AccessKey, key.SecretKey}, {n.cfg.SecretKey, n.cfg.AccessKey},
	} {
		client, err := minio.New(strings.TrimPrefix(endpoint, "http://"), &minio.Options{Creds: miniocredentials.NewStaticV4(c[0], c[1], c[2]), Region: "us-east-1"})
		check(t, err)
		_, _ = client.ListBuckets(ctx) // Most are refused.
	}
	for deadline, tick := time.Now().Add(30*time.Second), time.Tick(20*time.Millisecond); ; <-tick {
		endpoints, err := n.admin.Endpoints(ctx, "default")
		if check(t, err); endpoints[0].LastError != "" {
			break
		}
		if time.Now().After(deadline) {
			t.Fatal("no delivery failed")
		}
	}
	return []string{base64.StdEncoding.EncodeToString(customerKey), link.Query().Get("X-Amz-Signature"), key.SecretKey, session.SecretAccessKey, session.SessionToken}
}
