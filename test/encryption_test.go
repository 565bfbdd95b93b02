package test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

var managedKey = header{"x-amz-server-side-encryption": "AES256"}

// customerKey returns the headers of an SSE-C key, with a prefix such as "copy-source-".
func customerKey(prefix, letter string) header {
	key, name := []byte(strings.Repeat(letter, 32)), "x-amz-"+prefix+"server-side-encryption-customer-"
	return header{name + "algorithm": "AES256", name + "key": base64.StdEncoding.EncodeToString(key), name + "key-md5": checksumOf("md5", key)}
}

func joined(headers ...header) header {
	all := header{}
	for _, h := range headers {
		maps.Copy(all, h)
	}
	return all
}

func (b bucket) wantUnder(key string, h header, data []byte) {
	b.t.Helper()
	harness.SameBytes(b.t, key, b.do("GET", key, request{Header: h}).Want(b.t, 200).Body, data)
}

func TestEveryEncryptionCopiesToEveryOther(t *testing.T) {
	t.Parallel()
	b, data := newBucket(t, suite.Shared(t, true)), harness.Bytes("sse", stripeBytes+77)
	modes := []struct{ write, read, source header }{
		{},
		{write: managedKey},
		{customerKey("", "a"), customerKey("", "a"), customerKey("copy-source-", "a")},
		{customerKey("", "b"), customerKey("", "b"), customerKey("copy-source-", "b")},
	}
	for i, from := range modes {
		source := fmt.Sprint("from", i)
		etag := b.do("PUT", source, request{Body: data, Header: joined(from.write)}).Want(t, 200).Header.Get("ETag")
		wantEqual(t, "the ETag's being the MD5", etag == etagOf(data), from.read == nil)
		for _, to := range modes {
			b.do("PUT", "copy", request{Header: joined(to.write, from.source, header{"x-amz-copy-source": b.name + "/" + source})}).Want(t, 200)
			b.wantUnder("copy", joined(to.read), data)
			head := b.do("HEAD", "copy", request{Header: joined(to.read)}).Want(t, 200)
			wantEqual(t, "x-amz-server-side-encryption", head.Header.Get("x-amz-server-side-encryption"), to.write["x-amz-server-side-encryption"])
		}
	}
	b.do("PUT", "from0", request{Header: joined(managedKey, header{"x-amz-copy-source": b.name + "/from0", "x-amz-metadata-directive": "REPLACE"})}).Want(t, 200)
	b.wantUnder("from0", header{}, data)
}

func TestACustomerKeyIsNeededForEveryPartAndRead(t *testing.T) {
	t.Parallel()
	b, data, key := newBucket(t, suite.Shared(t, true)), harness.Bytes("parts", minPartBytes+1000), customerKey("", "a")
	b.put("tail", data[minPartBytes:])
	u := b.startUpload("k", joined(key))
	u.sendPart(1, request{Body: data}).WantError(t, 400, "InvalidRequest")
	u.sendPart(1, request{Body: data, Header: customerKey("", "b")}).WantError(t, 400, "InvalidArgument")
	first := u.sendPart(1, request{Body: data[:minPartBytes], Header: joined(key)}).Want(t, 200)
	var second struct{ ETag string }
	u.sendPart(2, request{Header: joined(key, header{"x-amz-copy-source": b.name + "/tail"})}).Want(t, 200).Decode(t, &second)
	u.complete(customerKey("", "b"), part{PartNumber: 1, ETag: first.Header.Get("ETag")}).WantError(t, 400, "InvalidArgument")
	u.complete(nil, part{PartNumber: 1, ETag: first.Header.Get("ETag")}, part{PartNumber: 2, ETag: second.ETag}).Want(t, 200)

	b.wantUnder("k", joined(key), data)
	span := b.do("GET", "k", request{Header: joined(key, header{"range": fmt.Sprintf("bytes=%d-", minPartBytes-9)})}).Want(t, 206)
	harness.SameBytes(t, "a range across parts", span.Body, data[minPartBytes-9:])
	b.do("GET", "k", request{}).WantError(t, 400, "InvalidRequest")
	b.do("HEAD", "k", request{Header: customerKey("", "b")}).Want(t, 400)
	b.do("GET", "tail", request{Header: joined(key)}).WantError(t, 400, "InvalidRequest")
	b.do("PUT", "copy", request{Header: header{"x-amz-copy-source": b.name + "/k"}}).WantError(t, 400, "InvalidRequest")
}

func TestMalformedEncryptionRequestsAreRefused(t *testing.T) {
	t.Parallel()
	b := newBucket(t, suite.Shared(t, true))
	const name = "x-amz-server-side-encryption"
	b.do("PUT", "k", request{Header: header{name: "DES"}}).WantError(t, 400, "InvalidEncryptionAlgorithmError")
	for _, h := range []header{
		joined(managedKey, customerKey("", "a")),
		joined(customerKey("", "a"), header{name + "-customer-key-md5": checksumOf("md5", nil)}),
		joined(customerKey("", "a"), header{name + "-customer-key": "c2hvcnQ="}),
		{name + "-customer-algorithm": "AES256"},
	} {
		b.do("PUT", "k", request{Header: h}).WantError(t, 400, "InvalidArgument")
	}
	b.wantAbsent("k")
	newBucket(t, suite.Shared(t, false)).do("PUT", "k", request{Header: customerKey("", "a")}).WantError(t, 400, "InvalidRequest")
}

func TestABucketsDefaultEncryptionAppliesUntilItIsDeleted(t *testing.T) {
	b := sharedBucket(t)
	b.do("GET", "", request{Query: "encryption"}).WantError(t, 404, "ServerSideEncryptionConfigurationNotFoundError")
	b.do("PUT", "", checkedBody("encryption", "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>"+
		"<SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>")).Want(t, 200)
	b.do("GET", "", request{Query: "encryption"}).Want(t, 200)
	b.put("sealed", []byte("x")).WantHeader(t, managedKey)
	b.do("DELETE", "", request{Query: "encryption"}).Want(t, 204)
	wantEqual(t, "encryption", b.put("plain", []byte("x")).Header.Get("x-amz-server-side-encryption"), "")
	b.wantObject("sealed", []byte("x")).WantHeader(t, managedKey)
}

func TestDrivesHoldNoPlaintextAndKeysSurviveLossAndRotation(t *testing.T) {
	t.Parallel()
	args := []string{"--encrypt", "--allow-sse-c-over-http"}
	server := suite.Start(t, harness.Config{Args: args, SegmentBytes: 4 * mib})
	b, large, key := newBucket(t, server), bytes.Repeat([]byte("confidential"), 50_000), customerKey("", "q")
	b.put("large", large)
	b.put("small", large[:100])
	b.do("PUT", "own", request{Body: large, Header: joined(key)}).Want(t, 200)
	server.Stop(t)
	for _, drive := range server.Drives {
		harness.WalkFiles(t, drive, func(name string, data []byte) {
			for _, secret := range []string{"confidential", strings.Repeat("q", 32), key["x-amz-server-side-encryption-customer-key"]} {
				if bytes.Contains(data, []byte(secret)) || strings.Contains(server.Log(), secret) {
					t.Errorf("%s or the log holds %q", name, secret)
				}
			}
		})
	}

	files := map[string]string{}
	for _, digit := range []string{"1", "2"} {
		files[digit] = filepath.Join(t.TempDir(), "key")
		harness.Check(t, os.WriteFile(files[digit], []byte(strings.Repeat(digit, 64)+"\r\n"), 0o600))
	}
	with := func(more ...string) harness.Config {
		return harness.Config{Drives: server.Drives[2:], Args: append(more, args...), SegmentBytes: 4 * mib}
	}
	for _, config := range []harness.Config{
		with(),
		with("--master-key-file", files["1"]),
		with("--master-key-file", files["2"], "--previous-master-key-file", files["1"]),
		with("--master-key-file", files["2"]),
	} {
		again := suite.Start(t, config)
		b.on(t, again).wantObject("large", large)
		b.on(t, again).wantObject("small", large[:100])
		b.on(t, again).wantUnder("own", joined(key), large)
		again.Stop(t)
	}
	suite.New(t, with("--master-key-file", files["1"])).Refusal(t)
}
