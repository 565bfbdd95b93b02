package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// Each condition here is false, so no operation may go through with it.
func TestNoWriteIgnoresAFalseCondition(t *testing.T) {
	b, data := sharedBucket(t), []byte("old")
	b.put("k", data)
	b.put("source", []byte("new"))
	u := b.startUpload("k", nil)
	u.putPart(1, []byte("new"))
	completion := fmt.Sprintf("<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>%s</ETag></Part></CompleteMultipartUpload>", etagOf([]byte("new")))
	tags, source := "<Tagging><TagSet></TagSet></Tagging>", b.name+"/source"
	past, future := "Sat, 01 Jan 2000 00:00:00 GMT", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)
	for _, write := range []struct{ method, key, query, body, source string }{
		{"PUT", "k", "", "new", ""},
		{"PUT", "k", "", "", source},
		{"DELETE", "k", "", "", ""},
		{"POST", "", "delete", deleteDocument("k"), ""},
		{"PUT", "k", "tagging", tags, ""},
		{"DELETE", "k", "tagging", "", ""},
		{"POST", "k", "uploads", "", ""},
		{"PUT", "k", "partNumber=1&uploadId=" + u.id, "other", ""},
		{"PUT", "k", "partNumber=1&uploadId=" + u.id, "", source},
		{"POST", "k", "uploadId=" + u.id, completion, ""},
		{"DELETE", "k", "uploadId=" + u.id, "", ""},
		{"PUT", "", "tagging", tags, ""},
	} {
		for _, condition := range [][2]string{
			{"if-match", `"other"`}, {"if-none-match", "*"}, {"if-unmodified-since", past}, {"if-modified-since", future},
			{"x-amz-if-match-size", "99"}, {"x-amz-if-match-last-modified-time", past}, {"x-amz-if-match-initiated-time", past},
			{"x-amz-if-yet-unknown", "1"}, {"x-amz-write-offset-bytes", "99"}, {"x-amz-checksum-yet-unknown", "AAAA"},
		} {
			asHeader, asParameter := checkedBody(write.query, write.body), checkedBody(write.query, write.body)
			asHeader.Header[condition[0]] = condition[1]
			asParameter.Query = strings.TrimPrefix(write.query+"&"+condition[0]+"="+wire.Escape(condition[1]), "&")
			for _, r := range []request{asHeader, asParameter} {
				r.Header["x-amz-copy-source"] = write.source
				if status := b.do(write.method, write.key, r).Status; status != 412 && status != 501 {
					t.Fatalf("%s %s?%s with %s got %d", write.method, write.key, r.Query, condition, status)
				}
			}
		}
	}
	b.wantObject("k", data)
}

func TestDeletesHonourSizeAndTime(t *testing.T) {
	b, data := sharedBucket(t), []byte("12345")
	batch := func(conditions string) wire.Response {
		return b.do("POST", "", checkedBody("delete", "<Delete><Object><Key>k</Key>"+conditions+"</Object></Delete>"))
	}
	store := func() (modified string) {
		b.put("k", data)
		return b.wantObject("k", data).Header.Get("Last-Modified")
	}
	modified := store()
	for _, wrong := range []string{"<Size>4</Size>", "<Size>0</Size>", "<LastModifiedTime>2000-01-01T00:00:00Z</LastModifiedTime>"} {
		var result struct {
			Code string `xml:"Error>Code"`
		}
		batch(wrong).Want(t, 200).Decode(t, &result)
		wantEqual(t, "the answer to "+wrong, result.Code, "PreconditionFailed")
	}
	batch("<Size>five</Size>").WantError(t, 400, "InvalidArgument")
	batch("<LastModifiedTime>today</LastModifiedTime>").WantError(t, 400, "InvalidArgument")
	b.wantObject("k", data)
	batch("<Size>5</Size><LastModifiedTime>"+modified+"</LastModifiedTime>").Want(t, 200)
	b.wantAbsent("k")

	one := request{Header: header{"x-amz-if-match-size": "5", "x-amz-if-match-last-modified-time": store()}}
	for range 2 {
		b.do("DELETE", "k", one).Want(t, 204)
		b.wantAbsent("k")
	}
}

func TestAPartialWriteNeverReplacesTheObject(t *testing.T) {
	b, data := sharedBucket(t), []byte("12345")
	b.put("k", data)
	b.put("source", []byte("other"))
	for _, r := range []request{
		{Query: "append&position=5"}, {Query: "append=true"}, {Query: "symlink"}, {Query: "uploadid=1&partnumber=1"},
		{Header: header{"content-range": "bytes 5-7/8"}}, {Header: header{"range": "bytes=5-"}},
	} {
		r.Body = []byte("678")
		b.do("PUT", "k", r).WantError(t, 501, "NotImplemented")
	}
	b.do("PUT", "k", request{Header: header{"x-amz-copy-source": b.name + "/source", "x-amz-copy-source-range": "bytes=0-1"}}).WantError(t, 501, "NotImplemented")
	b.do("DELETE", "k", request{Query: "partNumber=1"}).WantError(t, 501, "NotImplemented")
	b.do("DELETE", "k", request{Header: header{"range": "bytes=0-1"}}).WantError(t, 501, "NotImplemented")
	b.do("DELETE", "k", request{Query: "versionid=abc"}).WantError(t, 501, "NotImplemented")
	b.wantObject("k", data)
	b.do("PUT", "k", request{Query: "x-id=PutObject&utm_source=mail", Body: []byte("678"), Header: header{"content-range": "bytes 0-2/3"}}).Want(t, 200)
	b.do("GET", "k", request{Query: "1700000000"}).Want(t, 200)
}

func TestChecksThatCannotBeMadeAreRefused(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	b.put("k", data)
	for name, value := range (header{"content-md5": checksumOf("md5", data), "x-amz-checksum-sha1": checksumOf("sha1", data)}) {
		b.do("PUT", "copy", request{Header: header{"x-amz-copy-source": b.name + "/k", name: value}}).WantError(t, 501, "NotImplemented")
		b.do("POST", "copy", request{Query: "uploads", Header: header{name: value}}).WantError(t, 501, "NotImplemented")
	}
	b.do("PUT", "copy", request{Header: header{"x-amz-copy-source": b.name + "/k", "x-amz-copy-source-if-unmodified-since": "soon"}}).WantError(t, 400, "InvalidArgument")
	for name, value := range (header{"content-digest": "sha-256=:AAAA:", "x-amz-mp-object-size": "9", "x-amz-copy-source-if-match": `"other"`}) {
		b.do("PUT", "copy", request{Body: data, Header: header{name: value}}).WantError(t, 501, "NotImplemented")
	}
	b.do("GET", "k", request{Header: header{"if-unmodified-since": "2000-01-01T00:00:00Z"}}).WantError(t, 412, "PreconditionFailed")
	b.do("GET", "k", request{Query: "tagging", Header: header{"if-match": `"other"`}}).WantError(t, 501, "NotImplemented")
	framed := request{Body: []byte("4\r\ndata\r\n0\r\n\r\n"), Header: header{"content-encoding": "aws-chunked", "x-amz-decoded-content-length": "4"}}
	b.do("PUT", "copy", framed).WantError(t, 400, "IncompleteBody")

	u := b.startUpload("copy", nil)
	u.sendPart(1, request{Body: data, Header: header{"x-amz-checksum-crc32": checksumOf("crc32", data)}}).Want(t, 200)
	completion := func(more string) []byte {
		return fmt.Appendf(nil, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>%s</ETag>%s</Part></CompleteMultipartUpload>", etagOf(data), more)
	}
	u.send("POST", request{Body: completion("<ChecksumCRC16>AAA=</ChecksumCRC16>")}).WantError(t, 400, "InvalidPart")
	u.send("POST", request{Body: completion(""), Payload: wire.UnsignedTrailer, Trailer: "x-amz-checksum-crc32:AAAAAA=="}).WantError(t, 501, "NotImplemented")
	composite := checksumOf("crc32", digestOf("crc32", data))
	u.send("POST", request{Body: completion(""), Header: header{"x-amz-checksum-crc32": composite + "-2"}}).WantError(t, 400, "BadDigest")
	b.wantAbsent("copy")
	u.send("POST", request{Body: completion(""), Header: header{"x-amz-checksum-crc32": composite + "-1"}}).Want(t, 200)
}

func TestACompletionMayStateAmazonsDefaultChecksum(t *testing.T) {
	b, data := sharedBucket(t), harness.Bytes("undeclared", minPartBytes+9)
	head, tail := data[:minPartBytes], data[minPartBytes:]
	for key, start := range map[string]header{"plain": nil, "encrypted": {"x-amz-server-side-encryption": "AES256"}} {
		u := b.startUpload(key, start)
		u.putPart(2, []byte("left out"))
		u.sendPart(3, request{Body: tail, Header: header{"x-amz-checksum-crc32": checksumOf("crc32", tail)}}).Want(t, 200)
		parts := []part{u.putPart(1, head), {PartNumber: 3, ETag: etagOf(tail), ChecksumCRC32: checksumOf("crc32", tail)}}
		u.complete(header{"x-amz-checksum-crc64nvme": checksumOf("crc64nvme", head)}, parts...).WantError(t, 400, "BadDigest")
		b.wantAbsent(key)
		whole := header{"x-amz-checksum-crc64nvme": checksumOf("crc64nvme", data)}
		for range 2 {
			u.complete(whole, parts...).Want(t, 200)
		}
		b.headChecksums(key).WantHeader(t, whole)
		b.wantObject(key, data)
	}
}

func TestAFormsHeadersAreHonoured(t *testing.T) {
	b := sharedBucket(t)
	body := formBody(b.signForm(time.Hour, formFields{"key": "k"}), []byte("data"))
	b.postWith(body, "Content-MD5: "+checksumOf("md5")).WantError(t, 400, "BadDigest")
	b.postWith(body, "x-amz-content-sha256: "+wire.SHA256(nil)).WantError(t, 400, "XAmzContentSHA256Mismatch")
	b.wantAbsent("k")
	b.postWith(body, "Content-MD5: "+checksumOf("md5", body), "x-amz-content-sha256: "+wire.SHA256(body), "If-None-Match: *").Want(t, 204)
	b.postWith(body, "If-None-Match: *").WantError(t, 412, "PreconditionFailed")
}
