package test

import (
	"maps"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func (b bucket) copyFrom(key string, more header) request {
	all := header{"x-amz-copy-source": "/" + b.name + "/" + wire.Escape(key)}
	maps.Copy(all, more)
	return request{Header: all}
}

func TestCopyOutlivesItsSource(t *testing.T) {
	source := sharedBucket(t)
	target := newBucket(t, source.server)
	for _, size := range []int{0, 100, 3 * mib} {
		const key = "a b+c?é"
		data := harness.Bytes("copy", size)
		source.put(key, data)
		var result struct{ ETag string }
		target.do("PUT", "copy", source.copyFrom(key, nil)).Want(t, 200).Decode(t, &result)
		wantEqual(t, "ETag", result.ETag, etagOf(data))
		source.do("DELETE", key, request{}).Want(t, 204)
		source.put("reuse", harness.Bytes("reuse", size))
		target.wantObject("copy", data)
	}
}

func TestCopyKeepsOrReplacesMetadata(t *testing.T) {
	b, data := sharedBucket(t), []byte("x")
	old := header{"content-type": "a/old", "cache-control": "no-cache", "x-amz-meta-m": "old"}
	b.do("PUT", "k", request{Body: data, Header: old}).Want(t, 200)
	b.do("PUT", "kept", b.copyFrom("k", header{"x-amz-meta-m": "ignored"})).Want(t, 200)
	b.wantObject("kept", data).WantHeader(t, old)

	for _, key := range []string{"replaced", "k"} {
		b.do("PUT", key, b.copyFrom("k", header{"x-amz-metadata-directive": "REPLACE", "content-type": "a/new", "x-amz-meta-n": "new"})).Want(t, 200)
		b.wantObject(key, data).WantHeader(t, header{"content-type": "a/new", "cache-control": "", "x-amz-meta-m": "", "x-amz-meta-n": "new"})
	}
}

func TestCopyComputesTheChecksumAskedFor(t *testing.T) {
	b, data := sharedBucket(t), harness.Bytes("sum", mib)
	b.put("k", data)
	b.do("PUT", "copy", b.copyFrom("k", header{"x-amz-checksum-algorithm": "SHA256"})).Want(t, 200)
	b.headChecksums("copy").WantHeader(t, header{"x-amz-checksum-sha256": checksumOf("sha256", data)})
}

func TestRefusedCopyStoresNothing(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", nil)
	b.do("PUT", "k", b.copyFrom("k", nil)).WantError(t, 400, "InvalidRequest")
	b.do("PUT", "copy", b.copyFrom("absent", nil)).WantError(t, 404, "NoSuchKey")
	b.do("PUT", "copy", bucket{name: "no-such-bucket"}.copyFrom("k", nil)).WantError(t, 404, "NoSuchBucket")
	b.do("PUT", "copy", request{Header: header{"x-amz-copy-source": "no-key"}}).WantError(t, 400, "InvalidArgument")
	b.do("PUT", "copy", b.copyFrom("k", header{"x-amz-metadata-directive": "MERGE"})).WantError(t, 400, "InvalidArgument")
	for name, value := range (header{"match": `"other"`, "none-match": etagOf(nil), "unmodified-since": "Mon, 01 Jan 2001 00:00:00 GMT"}) {
		b.do("PUT", "copy", b.copyFrom("k", header{"x-amz-copy-source-if-" + name: value})).WantError(t, 412, "PreconditionFailed")
	}
	b.wantAbsent("copy")
}
