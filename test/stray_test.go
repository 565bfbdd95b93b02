package test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/wire"
)

// postWith is postBody with further header lines.
func (b bucket) postWith(body []byte, lines ...string) wire.Response {
	b.t.Helper()
	return b.Exchange(b.t, "POST", fmt.Appendf(nil,
		"POST /%s HTTP/1.1\r\nHost: %s\r\nContent-Type: multipart/form-data; boundary=%s\r\nContent-Length: %d\r\n%s\r\n\r\n%s",
		b.name, b.Address, formBoundary, len(body), strings.Join(lines, "\r\n"), body))
}

func TestTheLastBytesOfAnEmptyObjectAreAllOfIt(t *testing.T) {
	b := sharedBucket(t)
	b.put("empty", nil)
	for _, method := range []string{"GET", "HEAD"} {
		b.do(method, "empty", request{Header: header{"range": "bytes=-8"}}).Want(t, 200).WantHeader(t, header{"content-length": "0", "content-range": ""})
	}
	b.do("GET", "empty", request{Header: header{"range": "bytes=-0"}}).WantError(t, 416, "InvalidRange")
}

func TestACompletionMayRepeatTheUploadsHeaders(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	repeated := header{"x-amz-server-side-encryption": "AES256", "x-amz-copy-source": b.name + "/source", "x-amz-acl": "private", "x-amz-meta-a": "1"}
	u := b.startUpload("k", repeated)
	u.complete(repeated, u.putPart(1, data)).Want(t, 200)
	b.wantObject("k", data).WantHeader(t, header{"x-amz-server-side-encryption": "AES256"})

	plain := b.startUpload("plain", nil)
	plain.complete(repeated, plain.putPart(1, data)).WantError(t, 400, "InvalidRequest")
	b.wantAbsent("plain")
}

func TestHeadersThatAskForNothingAreTaken(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	b.do("PUT", "k", request{Body: data, Header: header{"x-amz-grant-read": " ", "x-amz-website-redirect-location": " ", "x-amz-mfa": " "}}).Want(t, 200)
	settings := header{"x-amz-acl": "public-read", "x-amz-storage-class": "GLACIER", "x-amz-grant-read": "id=1"}
	b.do("GET", "k", request{Header: settings}).Want(t, 200)
	b.do("GET", "", request{Header: header{"if-none-match": `"cached"`, "if-modified-since": "0"}}).Want(t, 200)
	b.do("DELETE", "k", request{Header: settings}).Want(t, 204)
}

func TestAHeaderMayBeRepeatedWithItsValue(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	sum := checksumOf("md5", data)
	// A proxy repeats what was signed once. A client that repeats a header signs the list.
	b.do("PUT", "k", request{
		Body: data, Header: header{"content-md5": sum, "x-amz-acl": "private", "content-type": "a/b"},
		Extra: []string{"Content-MD5: " + sum, "x-amz-acl: private", "Content-Type: a/b"},
	}).Want(t, 200)
	b.wantObject("k", data).WantHeader(t, header{"content-type": "a/b"})
	head, body := b.encode("PUT", "k", request{Body: data, Header: header{"x-amz-acl": "private,private"}})
	b.Exchange(t, "PUT", bytes.Replace(head, []byte("private,"), []byte("private\r\nx-amz-acl: "), 1), body).Want(t, 200)
	b.do("PUT", "k", request{Header: header{"x-amz-acl": "private"}, Extra: []string{"x-amz-acl: public-read"}}).WantError(t, 403, "SignatureDoesNotMatch")
}

func TestASignatureSurvivesWhatProxiesDo(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	// The edits are pairs of a header and the line that a proxy leaves in its place.
	send := func(signed header, edits ...string) wire.Response {
		head, body := b.encode("PUT", "k", request{Body: data, Header: signed})
		lines := strings.SplitAfter(string(head), "\r\n")
		for ; len(edits) > 0; edits = edits[2:] {
			for i, line := range lines {
				if strings.HasPrefix(strings.ToLower(line), edits[0]+":") {
					lines[i] = edits[1]
				}
			}
		}
		return b.Exchange(t, "PUT", []byte(strings.Join(lines, "")), body)
	}
	send(header{"expect": "100-continue"}, "expect", "").Want(t, 200)
	send(header{"expect": "100-Continue", "connection": "Keep-Alive"}, "expect", "", "connection", "Connection: close\r\n").Want(t, 200)
	send(header{"transfer-encoding": "chunked"}, "transfer-encoding", "").Want(t, 200)
	send(header{"expect": "100-continue", "if-none-match": "*"}, "expect", "", "if-none-match", "").WantError(t, 403, "SignatureDoesNotMatch")
}

func TestAFormMayRepeatItself(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	form := b.signForm(time.Hour, formFields{"key": "k", "acl": "private", "Content-Type": "a/b"})
	b.postForm(withFields(form, formFields{"ACL": "private", "content-type": "", "x-ignore-a": "1", "X-Ignore-A": "2"}), data).Want(t, 204)
	b.wantObject("k", data).WantHeader(t, header{"content-type": "a/b"})
	b.postForm(withFields(form, formFields{"content-type": "c/d"}), data).WantError(t, 400, "InvalidArgument")
	b.postWith(formBody(form, data), "x-amz-acl: private", "x-amz-cf-id: 1").Want(t, 204)
	b.postWith(formBody(form, data), "x-amz-server-side-encryption: AES256").WantError(t, 400, "InvalidArgument")
}

func TestAFormsKeyMustBeUTF8(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	b.postForm(b.signForm(time.Hour, formFields{"key": "caf\xe9.txt"}), data).WantError(t, 400, "InvalidArgument")
	body := formBody(b.signForm(time.Hour, formFields{"key": "${filename}"}), data)
	b.postBody(bytes.Replace(body, []byte("a b.png"), []byte("caf\xe9.txt"), 1)).WantError(t, 400, "InvalidArgument")
	b.do("DELETE", "caf\xe9.txt", request{}).WantError(t, 400, "InvalidURI")
	b.do("DELETE", "", request{}).Want(t, 204)
}
