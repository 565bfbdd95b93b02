package platform

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/test/counterpart"
)

func TestAnObjectTooLargeForOneRequestIsMirroredInParts(t *testing.T) {
	for _, c := range []struct {
		sizeBytes int
		corrupt   bool
		want      string
	}{
		{1500, false, "put 1500"},
		{2000, false, "create, 1: 1000, 2: 1000, complete 2"},
		{2001, false, "create, 1: 1000, 2: 1000, 3: 1, complete 3"},
		{2001, true, "create, 1: 1000, abort"},
	} {
		r := newRig(t, "s3:ObjectCreated:*")
		var calls []string
		var data []byte
		bucket := counterpart.Serve(t, func(w http.ResponseWriter, request *http.Request) {
			body, _ := io.ReadAll(request.Body)
			r.mu.Lock()
			defer r.mu.Unlock()
			switch query := request.URL.Query(); {
			case query.Has("uploads"):
				calls = append(calls, "create")
				fmt.Fprint(w, "<InitiateMultipartUploadResult><UploadId>id</UploadId></InitiateMultipartUploadResult>")
			case query.Has("partNumber"):
				calls, data = append(calls, fmt.Sprint(query.Get("partNumber"), ": ", len(body))), append(data, body...)
				if sum := md5.Sum(body); request.Header.Get("Content-MD5") != base64.StdEncoding.EncodeToString(sum[:]) {
					t.Errorf("a part came with the Content-MD5 %q", request.Header.Get("Content-MD5"))
				}
				if c.corrupt {
					body[0]++
				}
				w.Header().Set("ETag", fmt.Sprintf(`"%x"`, md5.Sum(body)))
			case request.Method == http.MethodPost:
				calls = append(calls, fmt.Sprint("complete ", bytes.Count(body, []byte("<Part>"))))
				fmt.Fprint(w, "<CompleteMultipartUploadResult/>")
			case request.Method == http.MethodDelete:
				calls = append(calls, "abort")
			default:
				calls, data = append(calls, fmt.Sprint("put ", len(body))), body
			}
		})
		client, err := remote.NewS3(remote.Endpoint{URN: "urn:site:s3:::copy", URI: bucket.URL, AccessKey: counterpart.AccessKey, SecretKey: counterpart.SecretKey})
		r.check(err)
		r.link.send = (&destination{Dispatcher: r.Dispatcher, client: client, bucket: "copy", maxPutBytes: 1500, cutBytes: 1000}).replicate
		r.put("key", c.sizeBytes)
		r.step()
		var o object.Object
		r.check(r.Objects.Describe(r.bucket, []byte("key"), nil, &o))
		r.mu.Lock()
		if got := strings.Join(calls, ", "); got != c.want || (r.backlog() > 0) != c.corrupt || (md5.Sum(data) == o.ETag.MD5) == c.corrupt {
			t.Errorf("%+v: calls %q, error %v", c, got, r.state.LastError)
		}
		r.mu.Unlock()
	}
}

func (r *rig) mirrorTo(handler http.HandlerFunc) {
	r.route(signed(accounts.Endpoint{Endpoint: remote.Endpoint{URN: "urn:site:s3:::copy", URI: counterpart.Serve(r.t, handler).URL}}), "")
}

func (r *rig) wantStatus(key string, want meta.ReplicationStatus) {
	r.t.Helper()
	var o object.Object
	if r.check(r.Objects.Describe(r.bucket, []byte(key), nil, &o)); o.Replication.Status != want {
		r.t.Errorf("%s has the status %d, want %d; the last error is %q", key, o.Replication.Status, want, r.state.LastError)
	}
}

func TestAnObjectThatTheDestinationCanNeverTakeFails(t *testing.T) {
	const page = "<html><body>Request Header Or Cookie Too Large</body></html>"
	code := func(code string) string { return "<Error><Code>" + code + "</Code></Error>" }
	for _, c := range []struct {
		status, metadataBytes int
		body                  string
		want                  meta.ReplicationStatus
	}{
		{400, 9000, code("RequestHeaderSectionTooLarge"), meta.ReplicationFailed},
		{400, 9000, page, meta.ReplicationFailed},
		{431, 9000, page, meta.ReplicationFailed},
		{400, 1, code("XMinioInvalidObjectName"), meta.ReplicationFailed},
		{400, 1, page, meta.ReplicationPending},
		{403, 9000, code("AccessDenied"), meta.ReplicationPending},
	} {
		r := openRig(t, meta.Settings{}, nil)
		r.mirrorTo(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		})
		request := &object.PutRequest{Body: object.Body{Reader: strings.NewReader("")}}
		request.Attributes.Metadata = request.Attributes.Metadata.Add([]byte("note"), bytes.Repeat([]byte("x"), c.metadataBytes))
		_, err := r.Objects.Put(r.bucket, []byte("key"), request)
		r.check(err)
		r.step()
		r.wantStatus("key", c.want)
	}
}

func TestADroppedCopyIsMarkedAsFailed(t *testing.T) {
	r := openRig(t, meta.Settings{}, nil)
	r.mirrorTo(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) })
	r.put("key", 1)
	r.step()
	_, err := r.queue().Drop(Selection{All: true})
	r.check(err)
	r.drain()
	r.wantStatus("key", meta.ReplicationFailed)
}
