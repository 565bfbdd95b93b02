package api

import (
	"bytes"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"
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
