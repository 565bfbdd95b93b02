package wire

import (
	"bufio"
	"bytes"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

func TestSignatureMatchesTheAWSSDK(t *testing.T) {
	client, at := Client{Address: "127.0.0.1:9000", AccessKey: "access", SecretKey: "secret"}, time.Now()
	head, _ := client.Encode(Request{
		Method: "GET", Path: "/b//a b+é/../%", Query: "uploads&prefix=a%20b%2B", Header: Header{"x-amz-meta-m": "a  b"}, Time: at,
	})
	r, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(head)))
	check(t, "parsing", err)
	got := r.Header.Get("Authorization")
	r.URL.Host = r.Host
	sdk := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	keys := aws.Credentials{AccessKeyID: client.AccessKey, SecretAccessKey: client.SecretKey}
	check(t, "signing", sdk.SignHTTP(t.Context(), keys, r, SHA256(nil), "s3", "us-east-1", at))
	if want := r.Header.Get("Authorization"); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// The values are those of the example in Amazon's description of trailing headers.
func TestChunkSignaturesMatchAmazonsExample(t *testing.T) {
	client := Client{SecretKey: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"}
	r := Request{Body: bytes.Repeat([]byte("a"), 65<<10), Payload: SignedTrailer, Trailer: "x-amz-checksum-crc32c:sOO8/Q=="}
	body := client.newSigner(time.Date(2013, 5, 24, 0, 0, 0, 0, time.UTC)).
		awsChunks(r, "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e")
	const want = "x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n\r\n"
	if !strings.HasSuffix(string(body), want) {
		t.Errorf("the body ends in %q, want %q", body[len(body)-len(want):], want)
	}
}
