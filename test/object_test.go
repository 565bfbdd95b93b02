package test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func TestSizesAroundEveryBoundaryReadBack(t *testing.T) {
	b := sharedBucket(t)
	edges := []int{1, 4 * kib, harness.SmallObjectBytes, harness.BlockBytes, stripeBytes, stripeBytes + harness.BlockBytes, 2 * stripeBytes}
	sizes := []int{70*mib + 12345}
	for _, edge := range edges {
		sizes = append(sizes, edge-1, edge, edge+1)
	}
	for _, size := range sizes {
		key := strconv.Itoa(size)
		t.Run(key, func(t *testing.T) {
			b, data := b.in(t), harness.Bytes(key, size)
			want := header{"etag": etagOf(data)}
			b.put(key, data).WantHeader(t, want)
			want["content-length"] = key
			b.wantObject(key, data).WantHeader(t, want)
			b.do("HEAD", key, request{}).Want(t, 200).WantHeader(t, want)

			offsets := append(slices.Clone(edges), size/2, size-1)
			for offset := 4 * mib; offset < size; offset += 4 * mib {
				offsets = append(offsets, offset)
			}
			for _, offset := range offsets {
				if offset > 0 && offset < size {
					b.wantRange(key, data, offset-1, offset)
					b.wantRange(key, data, offset, min(offset+stripeBytes, size-1))
				}
			}
		})
	}
}

func TestRangeForms(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte("0123456789"))
	b.put("empty", nil)
	get := func(key, span string) wire.Response { return b.do("GET", key, request{Header: header{"range": span}}) }
	for span, want := range map[string]string{"0-0": "0", "7-": "789", "-3": "789", "8-99": "89", "-99": "0123456789"} {
		wantEqual(t, span, string(get("k", "bytes="+span).Want(t, 206).Body), want)
	}
	for _, ignored := range []string{"bytes=5-2", "lines=1-2", "bytes=x"} {
		wantEqual(t, ignored, string(get("k", ignored).Want(t, 200).Body), "0123456789")
	}
	get("k", "bytes=10-").WantError(t, 416, "InvalidRange")
	get("empty", "bytes=0-0").WantError(t, 416, "InvalidRange")
}

func TestReadsHonourConditions(t *testing.T) {
	b := sharedBucket(t)
	etag := b.put("k", []byte("x")).Header.Get("etag")
	modified := b.do("HEAD", "k", request{}).Header.Get("last-modified")
	const past, other = "Mon, 01 Jan 2001 00:00:00 GMT", `"other"`
	for _, c := range []struct {
		condition header
		status    int
	}{
		{header{"if-match": etag}, 200},
		{header{"if-match": other + ", " + etag}, 200},
		{header{"if-match": other}, 412},
		{header{"if-none-match": etag}, 304},
		{header{"if-none-match": "*"}, 304},
		{header{"if-none-match": other}, 200},
		{header{"if-modified-since": past}, 200},
		{header{"if-modified-since": modified}, 304},
		{header{"if-unmodified-since": past}, 412},
		{header{"if-unmodified-since": modified}, 200},
		{header{"if-match": etag, "if-unmodified-since": past}, 200},
		{header{"if-none-match": etag, "if-modified-since": past}, 304},
	} {
		for _, method := range []string{"GET", "HEAD"} {
			wantEqual(t, fmt.Sprint(method, c.condition), b.do(method, "k", request{Header: c.condition}).Status, c.status)
		}
	}
}

func TestWritesHonourIfMatch(t *testing.T) {
	b := sharedBucket(t)
	old, next := []byte("old"), []byte("next")
	replace := request{Body: next, Header: header{"if-match": etagOf(old)}}
	b.do("PUT", "k", replace).WantError(t, 404, "NoSuchKey")
	b.put("k", old)
	b.do("PUT", "k", replace).Want(t, 200)
	replace.Body = []byte("late")
	b.do("PUT", "k", replace).WantError(t, 412, "PreconditionFailed")
	b.wantObject("k", next)
}

func TestOneOfRacingCreatesWins(t *testing.T) {
	b := sharedBucket(t)
	conns, bodies := make([]*wire.Conn, 8), make([][]byte, 8)
	for i := range conns {
		head, body := b.encode("PUT", "k", request{Body: harness.Bytes(strconv.Itoa(i), kib), Header: header{"if-none-match": "*"}})
		conns[i], bodies[i] = b.Dial(t), body
		conns[i].Send(t, head, body[:kib-1])
	}
	for i, conn := range conns {
		conn.Send(t, bodies[i][kib-1:])
	}
	winners := 0
	for i, conn := range conns {
		switch response := conn.Receive(t, "PUT"); response.Status {
		case 200:
			winners++
			b.wantObject("k", bodies[i])
		case 409:
			response.WantError(t, 409, "ConditionalRequestConflict")
		default:
			response.WantError(t, 412, "PreconditionFailed")
		}
	}
	wantEqual(t, "the number of winners", winners, 1)
}

func TestContentHeadersAreStoredAndCanBeOverridden(t *testing.T) {
	b := sharedBucket(t)
	stored := header{
		"content-type": "text/plain", "content-language": "de", "content-encoding": "gzip", "cache-control": "no-cache",
		"content-disposition": `attachment; filename="a b"`, "expires": "Tue, 01 Jan 2030 00:00:00 GMT",
	}
	b.do("PUT", "k", request{Body: []byte("x"), Header: stored}).Want(t, 200)
	for _, method := range []string{"GET", "HEAD"} {
		b.do(method, "k", request{}).Want(t, 200).WantHeader(t, stored)
		for name := range stored {
			b.do(method, "k", request{Query: "response-" + name + "=new%20value"}).Want(t, 200).WantHeader(t, header{name: "new value"})
		}
	}
}

func TestLineBreakInAnOverrideNeverSplitsTheHeader(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte("x"))
	for _, lineBreak := range []string{"\r\n", "\n"} {
		response := b.do("GET", "k", request{Query: "response-content-disposition=" + wire.Escape("a"+lineBreak+"X-Split: yes")})
		response.WantHeader(t, header{"x-split": ""})
		if response.Status != 400 {
			wantEqual(t, "body", string(response.Want(t, 200).Body), "x")
		}
	}
}

func TestMetadataNamesComeBackInLowerCase(t *testing.T) {
	b := sharedBucket(t)
	// net/http sends the name as X-Amz-Meta-Mixed-Case.
	_, err := b.server.AWS().PutObject(t.Context(), &s3.PutObjectInput{Bucket: &b.name, Key: aws.String("k"), Metadata: map[string]string{"Mixed-Case": "VaLue"}})
	harness.Check(t, err)
	conn := b.Dial(t)
	head, _ := b.encode("HEAD", "k", request{Extra: []string{"Connection: close"}})
	conn.Send(t, head)
	if raw := string(readAll(t, conn)); !strings.Contains(raw, "\r\nx-amz-meta-mixed-case: VaLue\r\n") {
		t.Errorf("no lower-case metadata in %q", raw)
	}
}

func TestObjectLimits(t *testing.T) {
	b := sharedBucket(t)
	longest := strings.Repeat("é", 512)
	b.put(longest, []byte("x"))
	b.wantObject(longest, []byte("x"))
	b.do("PUT", longest+"k", request{}).WantError(t, 400, "KeyTooLong", "KeyTooLongError")

	fullest := header{"x-amz-meta-m": strings.Repeat("v", 24*kib-1)}
	b.do("PUT", "k", request{Header: fullest}).Want(t, 200)
	b.do("PUT", "k", request{Header: header{"x-amz-meta-m": strings.Repeat("w", 24*kib)}}).WantError(t, 400, "MetadataTooLarge")
	b.wantObject("k", nil).WantHeader(t, fullest)

	b.do("PUT", "k", request{Header: header{"content-length": strconv.Itoa(5<<40 + 1)}, Payload: wire.Unsigned}).WantError(t, 400, "EntityTooLarge")
	b.do("PUT", "k", request{Header: header{"content-length": ""}}).WantError(t, 411, "MissingContentLength")
	b.do("PUT", "k", request{Header: header{"x-amz-storage-class": "PAPER"}}).WantError(t, 400, "InvalidStorageClass")
}

func TestOverwriteReplacesBytesAndMetadata(t *testing.T) {
	b := sharedBucket(t)
	b.do("PUT", "k", request{Header: header{"x-amz-meta-old": "1"}}).Want(t, 200)
	for _, size := range []int{2 * mib, 10, mib, 0} {
		data := harness.Bytes(strconv.Itoa(size), size)
		b.put("k", data)
		b.wantObject("k", data).WantHeader(t, header{"x-amz-meta-old": ""})
	}
}
