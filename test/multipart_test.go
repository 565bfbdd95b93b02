package test

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// upload is a multipart upload in progress.
type upload struct {
	bucket
	key, id string
}

type part struct {
	PartNumber     int
	ETag           string
	Size           int    `xml:",omitempty"`
	ChecksumCRC32  string `xml:",omitempty"`
	ChecksumSHA256 string `xml:",omitempty"`
}

func (b bucket) startUpload(key string, h header) upload {
	b.t.Helper()
	var result struct {
		ID string `xml:"UploadId"`
	}
	b.do("POST", key, request{Query: "uploads", Header: h}).Want(b.t, 200).Decode(b.t, &result)
	return upload{b, key, result.ID}
}

func (u upload) send(method string, r request) wire.Response {
	u.t.Helper()
	r.Query = strings.TrimSuffix("uploadId="+wire.Escape(u.id)+"&"+r.Query, "&")
	return u.do(method, u.key, r)
}

func (u upload) sendPart(number int, r request) wire.Response {
	u.t.Helper()
	r.Query = "partNumber=" + strconv.Itoa(number)
	return u.send("PUT", r)
}

func (u upload) putPart(number int, data []byte) part {
	u.t.Helper()
	u.sendPart(number, request{Body: data}).Want(u.t, 200).WantHeader(u.t, header{"etag": etagOf(data)})
	return part{PartNumber: number, ETag: etagOf(data)}
}

func (u upload) complete(h header, parts ...part) wire.Response {
	u.t.Helper()
	body, err := xml.Marshal(struct {
		XMLName xml.Name `xml:"CompleteMultipartUpload"`
		Part    []part
	}{Part: parts})
	harness.Check(u.t, err)
	return u.send("POST", request{Body: body, Header: h})
}

func TestPartsJoinIntoOneObject(t *testing.T) {
	b := sharedBucket(t)
	const edge = minPartBytes + 1
	data := harness.Bytes("joined", edge+77)
	stored := header{"content-type": "a/b", "x-amz-meta-m": "v"}
	u := b.startUpload("k", stored)
	last := u.putPart(2, data[edge:])
	u.putPart(1, []byte("replaced"))
	first := u.putPart(1, data[:edge])
	u.putPart(3, []byte("left out"))
	b.wantAbsent("k")

	etag := fmt.Sprintf(`"%x-2"`, digestOf("md5", digestOf("md5", data[:edge]), digestOf("md5", data[edge:])))
	for range 2 { // a client that lost the answer sends the request again
		var result struct{ ETag string }
		u.complete(nil, first, last).Want(t, 200).Decode(t, &result)
		wantEqual(t, "ETag", result.ETag, etag)
	}
	stored["etag"] = etag
	b.wantObject("k", data).WantHeader(t, stored)
	b.wantRange("k", data, edge-2, edge+2)
	u.sendPart(4, request{}).WantError(t, 404, "NoSuchUpload")

	second := b.do("GET", "k", request{Query: "partNumber=2"}).Want(t, 206)
	harness.SameBytes(t, "part 2", second.Body, data[edge:])
	second.WantHeader(t, header{"x-amz-mp-parts-count": "2", "content-range": fmt.Sprintf("bytes %d-%d/%d", edge, len(data)-1, len(data))})
	b.do("HEAD", "k", request{Query: "partNumber=1"}).WantHeader(t, header{"content-length": strconv.Itoa(edge)})
	b.do("GET", "k", request{Query: "partNumber=3"}).WantError(t, 400, "InvalidPart")
}

func TestRefusedCompletionLeavesTheUploadUsable(t *testing.T) {
	b, data := sharedBucket(t), harness.Bytes("limits", minPartBytes)
	b.put("k", []byte("old"))
	u := b.startUpload("k", nil)
	short, full, last := u.putPart(1, data[1:]), u.putPart(7, data), u.putPart(10_000, []byte("end"))

	u.sendPart(0, request{}).WantError(t, 400, "InvalidArgument")
	u.sendPart(10_001, request{}).WantError(t, 400, "InvalidArgument")
	u.sendPart(2, request{Header: header{"content-length": strconv.Itoa(5<<30 + 1)}, Payload: wire.Unsigned}).WantError(t, 400, "EntityTooLarge")
	u.sendPart(7, request{Body: []byte("x"), Header: header{"content-md5": checksumOf("md5", nil)}}).WantError(t, 400, "BadDigest")
	u.complete(nil, short, last).WantError(t, 400, "EntityTooSmall")
	u.complete(nil, full, short).WantError(t, 400, "InvalidPartOrder")
	u.complete(nil, full, full).WantError(t, 400, "InvalidPartOrder")
	u.complete(nil, part{PartNumber: 7, ETag: last.ETag}).WantError(t, 400, "InvalidPart")
	u.complete(nil, part{PartNumber: 8, ETag: full.ETag}).WantError(t, 400, "InvalidPart")
	u.complete(nil).WantError(t, 400, "MalformedXML")
	u.complete(header{"if-none-match": "*"}, full, last).WantError(t, 412, "PreconditionFailed")
	upload{b, "other-key", u.id}.complete(nil, full).WantError(t, 404, "NoSuchUpload")
	b.wantObject("k", []byte("old"))

	u.complete(nil, full, last).Want(t, 200)
	b.wantObject("k", append(data, "end"...))
}

func TestAbortedUploadIsGone(t *testing.T) {
	b := sharedBucket(t)
	u := b.startUpload("k", nil)
	sent := u.putPart(1, []byte("x"))
	u.send("DELETE", request{}).Want(t, 204)
	for _, gone := range []upload{u, {b, "k", "never-issued"}} {
		gone.send("GET", request{}).WantError(t, 404, "NoSuchUpload")
		gone.sendPart(2, request{}).WantError(t, 404, "NoSuchUpload")
		gone.complete(nil, sent).WantError(t, 404, "NoSuchUpload")
	}
	b.wantAbsent("k")
}

func TestPartsAreCopiedFromRanges(t *testing.T) {
	b, data := sharedBucket(t), harness.Bytes("source", 6*mib)
	b.put("source", data)
	u := b.startUpload("k", nil)
	var parts []part
	for i, span := range []string{"", "bytes=1000-300000"} {
		copied := part{PartNumber: i + 1}
		u.sendPart(i+1, b.copyFrom("source", header{"x-amz-copy-source-range": span})).Want(t, 200).Decode(t, &copied)
		parts = append(parts, part{PartNumber: i + 1, ETag: copied.ETag})
	}
	wantEqual(t, "ETag of the range", parts[1].ETag, etagOf(data[1000:300001]))
	u.sendPart(3, b.copyFrom("source", header{"x-amz-copy-source-range": "bytes=9-1"})).WantError(t, 400, "InvalidArgument")
	b.do("DELETE", "source", request{}).Want(t, 204)
	u.complete(nil, parts...).Want(t, 200)
	b.wantObject("k", slices.Concat(data, data[1000:300001]))
}

func TestListPartsPages(t *testing.T) {
	u := sharedBucket(t).startUpload("k", nil)
	want := func(query, truncated string, parts ...part) string {
		t.Helper()
		var page struct {
			IsTruncated, NextPartNumberMarker string
			Part                              []struct{ PartNumber, Size int }
		}
		u.send("GET", request{Query: query}).Want(t, 200).Decode(t, &page)
		var got []part
		for _, p := range page.Part {
			got = append(got, part{PartNumber: p.PartNumber, Size: p.Size})
		}
		wantList(t, query, got, parts...)
		wantEqual(t, "IsTruncated", page.IsTruncated, truncated)
		return page.NextPartNumberMarker
	}
	want("", "false")
	for _, number := range []int{300, 2, 10} {
		u.putPart(number, make([]byte, number))
	}
	next := want("max-parts=2", "true", part{PartNumber: 2, Size: 2}, part{PartNumber: 10, Size: 10})
	want("part-number-marker="+next, "false", part{PartNumber: 300, Size: 300})
}

func TestListUploadsGroupsAndPages(t *testing.T) {
	b := sharedBucket(t)
	type uploads struct {
		Keys                       []string `xml:"Upload>Key"`
		Prefixes                   []string `xml:"CommonPrefixes>Prefix"`
		NextID                     string   `xml:"NextUploadIdMarker"`
		IsTruncated, NextKeyMarker string
	}
	list := func(query string) (page uploads) {
		b.do("GET", "", request{Query: "uploads" + query}).Want(t, 200).Decode(t, &page)
		return page
	}
	wantEqual(t, "IsTruncated when empty", list("").IsTruncated, "false")
	for _, key := range []string{"z", "a", "a", "dir/1"} {
		b.startUpload(key, nil)
	}
	wantList(t, "with a prefix", list("&prefix=d").Keys, "dir/1")
	grouped := list("&delimiter=%2F")
	wantList(t, "grouped keys", grouped.Keys, "a", "a", "z")
	wantList(t, "prefixes", grouped.Prefixes, "dir/")

	first := list("&max-uploads=1")
	wantEqual(t, "IsTruncated", first.IsTruncated, "true")
	rest := list("&key-marker=" + first.NextKeyMarker + "&upload-id-marker=" + wire.Escape(first.NextID))
	wantList(t, "pages", append(first.Keys, rest.Keys...), "a", "a", "dir/1", "z")
}
