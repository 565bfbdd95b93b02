package test

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"hash"
	"hash/crc32"
	"hash/crc64"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/zeebo/xxh3"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

var algorithms = map[string]func() hash.Hash{
	"crc32":     func() hash.Hash { return crc32.NewIEEE() },
	"crc32c":    func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) },
	"crc64nvme": func() hash.Hash { return crc64.New(crc64.MakeTable(0x9a6c9329ac4bc9b5)) },
	"md5":       md5.New,
	"sha1":      sha1.New,
	"sha256":    sha256.New,
	"sha512":    sha512.New,
	"xxhash64":  func() hash.Hash { return xxhash.New() },
	"xxhash3":   func() hash.Hash { return xxh3.New() },
	"xxhash128": func() hash.Hash { return xxh3.New128() },
}

func digestOf(algorithm string, pieces ...[]byte) []byte {
	h := algorithms[algorithm]()
	for _, piece := range pieces {
		h.Write(piece)
	}
	return h.Sum(nil)
}

func checksumOf(algorithm string, pieces ...[]byte) string {
	return base64.StdEncoding.EncodeToString(digestOf(algorithm, pieces...))
}

func (b bucket) headChecksums(key string) wire.Response {
	b.t.Helper()
	return b.do("HEAD", key, request{Header: header{"x-amz-checksum-mode": "ENABLED"}}).Want(b.t, 200)
}

func TestEveryChecksumIsVerifiedAndKept(t *testing.T) {
	b, data := sharedBucket(t), harness.Bytes("sums", stripeBytes+5)
	for algorithm := range algorithms {
		t.Run(algorithm, func(t *testing.T) {
			b, name, sum := b.in(t), "x-amz-checksum-"+algorithm, checksumOf(algorithm, data)
			for form, r := range map[string]request{
				"header":  {Body: data, Header: header{name: sum}},
				"trailer": {Body: data, Payload: wire.UnsignedTrailer, Trailer: name + ":" + sum},
			} {
				key := algorithm + "/" + form
				b.do("PUT", key, r).Want(t, 200).WantHeader(t, header{name: sum})
				r.Body = data[:100]
				b.do("PUT", key, r).WantError(t, 400, "BadDigest")
				b.wantObject(key, data).WantHeader(t, header{name: ""})
				b.headChecksums(key).WantHeader(t, header{name: sum, "x-amz-checksum-type": "FULL_OBJECT"})
				ranged := request{Header: header{"x-amz-checksum-mode": "ENABLED", "range": "bytes=0-9"}}
				b.do("GET", key, ranged).Want(t, 206).WantHeader(t, header{name: ""})
			}
		})
	}
}

func TestMultipartChecksums(t *testing.T) {
	b, data := sharedBucket(t), harness.Bytes("parts", minPartBytes+9)
	pieces := [][]byte{data[:minPartBytes], data[minPartBytes:]}
	store := func(key, algorithm string, start, finish header) {
		u := b.startUpload(key, start)
		var parts []part
		for i, piece := range pieces {
			name, sum := "x-amz-checksum-"+algorithm, checksumOf(algorithm, piece)
			u.sendPart(i+1, request{Body: []byte("x"), Header: header{name: sum}}).WantError(t, 400, "BadDigest")
			u.sendPart(i+1, request{Body: piece, Header: header{name: sum}}).Want(t, 200)
			sent := part{PartNumber: i + 1, ETag: etagOf(piece), ChecksumCRC32: sum}
			if algorithm == "sha256" {
				sent.ChecksumCRC32, sent.ChecksumSHA256 = "", sum
			}
			parts = append(parts, sent)
		}
		if finish != nil {
			u.complete(header{"x-amz-checksum-crc32": checksumOf("crc32")}, parts...).WantError(t, 400, "BadDigest")
		}
		u.complete(finish, parts...).Want(t, 200)
		b.wantObject(key, data)
	}

	store("undeclared", "crc32", nil, nil)

	store("composite", "sha256", header{"x-amz-checksum-algorithm": "SHA256"}, nil)
	composite := checksumOf("sha256", digestOf("sha256", pieces[0]), digestOf("sha256", pieces[1])) + "-2"
	b.headChecksums("composite").WantHeader(t, header{"x-amz-checksum-sha256": composite, "x-amz-checksum-type": "COMPOSITE"})
	b.do("GET", "composite", request{Query: "partNumber=2", Header: header{"x-amz-checksum-mode": "ENABLED"}}).
		Want(t, 206).WantHeader(t, header{"x-amz-checksum-sha256": checksumOf("sha256", pieces[1])})

	whole := header{"x-amz-checksum-crc32": checksumOf("crc32", data), "x-amz-checksum-type": "FULL_OBJECT"}
	store("whole", "crc32", header{"x-amz-checksum-algorithm": "CRC32", "x-amz-checksum-type": "FULL_OBJECT"}, whole)
	b.headChecksums("whole").WantHeader(t, whole)
}
