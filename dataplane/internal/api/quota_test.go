package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/penstock/penstock/dataplane/internal/accounts"
)

// stream sends a chunked body, which is first read once the server asks for it.
func (v visitor) stream(method, target string, body io.Reader, headers ...string) answer {
	v.r.t.Helper()
	req, err := http.NewRequest(method, "http://"+v.r.address+target, io.MultiReader(body))
	v.r.check(err)
	req.TransferEncoding = []string{"chunked"}
	req.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	req = signer.SignV4(*req, v.access, v.secret, v.token, defaultRegion)
	req.Header.Set("Expect", "100-continue")
	transport := &http.Transport{ExpectContinueTimeout: time.Minute}
	defer transport.CloseIdleConnections()
	return v.r.read(transport.RoundTrip(req))
}

func TestABodyOfUndeclaredLengthIsHeldToTheQuota(t *testing.T) {
	for name, upload := range map[string]func(w *tenants, data string) answer{
		"object": func(w *tenants, data string) answer {
			return w.root.stream("PUT", "/files/new", strings.NewReader(data))
		},
		"part": func(w *tenants, data string) answer {
			id := w.root.do("POST", "/files/new?uploads", "").element("UploadId")
			return w.root.stream("PUT", "/files/new?partNumber=1&uploadId="+id, strings.NewReader(data))
		},
		"form": func(w *tenants, data string) answer {
			var body bytes.Buffer
			form := multipart.NewWriter(&body)
			w.check(errors.Join(form.WriteField("key", "new"), form.WriteField("success_action_status", "200"), form.WriteField("file", data), form.Close()))
			return w.read(w.client.Post("http://"+w.address+"/files", form.FormDataContentType(), &body))
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newTenants(t)
			w.setPolicy("files", toAll("Allow", `"Action":"s3:PutObject"`))
			const usedBytes = 600
			w.usedBytes.Store(usedBytes)
			w.check(w.Accounts.SetQuota("acme", acmeQuotaBytes+1)) // A change has the usage measured again.
			room := strings.Repeat("x", acmeQuotaBytes+1-usedBytes)
			upload(w, room+"x").want(403, "QuotaExceeded")
			w.root.do("GET", "/files/new", "").want(404, "NoSuchKey")
			upload(w, room).want(200, "")
		})
	}
}

func TestABodyPastTheQuotaIsNotReadToItsEnd(t *testing.T) {
	full := errors.New("full")
	r := &quotaReader{src: bytes.NewReader(make([]byte, 3*quotaStepBytes)), check: func(int64) error { return full }}
	if n, err := io.Copy(io.Discard, r); n > quotaStepBytes || !errors.Is(err, full) {
		t.Errorf("read %d bytes, then %v", n, err)
	}
}

func TestWritesThatRunTogetherDoNotPassTheQuota(t *testing.T) {
	var began atomic.Int32
	r := newRig(t, func(s *Server) { s.OnRequest = func() { began.Add(1) } })
	data := strings.Repeat("x", 1000)
	r.check(r.Accounts.SetQuota(accounts.DefaultTenant, 3500))
	id := r.do("POST", "/bucket/parts?uploads", "").element("UploadId")
	before := began.Load()
	var finishes []func() answer
	for i := range 10 {
		finishes = append(finishes,
			r.begin("PUT", fmt.Sprint("/bucket/", i), data),
			r.begin("PUT", fmt.Sprintf("/bucket/parts?uploadId=%s&partNumber=%d", id, i+1), data))
	}
	r.eventually("all to be admitted", func() bool { return int(began.Load()-before) == len(finishes) })
	var stored atomic.Int32
	var all sync.WaitGroup
	for _, finish := range finishes {
		all.Go(func() {
			if a := finish(); a.status == 200 {
				stored.Add(1)
			} else if !strings.Contains(a.body, "QuotaExceeded") {
				t.Errorf("got %d %s", a.status, a.body)
			}
		})
	}
	all.Wait()
	// Each one that is stored but not yet answered counts twice, so the third may be refused.
	if n := stored.Load(); n < 2 || n > 3 {
		t.Fatalf("%d writes of 1,000 bytes were stored under a quota of 3,500", n)
	}
	r.do("PUT", "/bucket/rest", strings.Repeat("x", 3500-1000*int(stored.Load()))).want(200, "")
}
