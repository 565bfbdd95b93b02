package object

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

func fullAttributes() meta.Attributes {
	return meta.Attributes{
		ContentType: []byte("text/plain"), ContentEncoding: []byte("gzip"), ContentDisposition: []byte("inline"),
		ContentLanguage: []byte("de"), CacheControl: []byte("no-cache"), Expires: []byte("0"),
		Metadata: pairs("colour", "blue", "empty", ""), Tags: pairs("team", "ops"),
	}
}

func wantAttributes(t *testing.T, got, want meta.Attributes) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("attributes are %q, want %q", got, want)
	}
}

func TestAnObjectReadsBackAsItWasPut(t *testing.T) {
	r := newRig(t)
	for i, size := range []int{0, 1, 4096, 100_000, 6 << 20} {
		data := noise(byte(i), size)
		etag, payload, sum := md5.Sum(data), sha256.Sum256(data), r.sumOf(checksum.CRC32C, data)
		for _, declared := range []int64{int64(size), -1} {
			result := must(r.Put(r.b, []byte("k"), &PutRequest{Attributes: fullAttributes(), Body: Body{
				Reader: bytes.NewReader(data), SizeBytes: declared, MD5: etag[:], SHA256: payload[:], Algorithm: checksum.CRC32C, Checksum: sum,
			}}))
			o := r.wantData("k", ReadRequest{}, data)
			equal(t, "summary", o.Summary, meta.Summary{SizeBytes: int64(size), ModifiedMillis: r.now().UnixMilli(), ETag: meta.ETag{MD5: etag}, Algorithm: checksum.CRC32C})
			equal(t, "result", result, Result{Summary: o.Summary, Checksum: sum, Tags: string(o.Tags)})
			equal(t, "checksum", o.Sum, sum)
			wantAttributes(t, o.Attributes, fullAttributes())
		}
	}
}

func TestARefusedPutLeavesTheOldObjectWhole(t *testing.T) {
	r := newRig(t)
	old, data := noise(1, 50_000), noise(2, 70_000)
	r.put("k", old)
	broken, wrong := errors.New("connection lost"), r.sumOf(checksum.CRC32, old)
	for _, c := range []struct {
		want  error
		spoil func(*PutRequest)
	}{
		{ErrBadMD5, func(p *PutRequest) { p.Body.MD5 = make([]byte, 16) }},
		{ErrBadSHA256, func(p *PutRequest) { p.Body.SHA256 = make([]byte, 32) }},
		{ErrBadChecksum, func(p *PutRequest) { p.Body.Checksum = wrong }},
		{ErrBadChecksum, func(p *PutRequest) { p.Body.Trailer = func() (checksum.Sum, error) { return wrong, nil } }},
		{broken, func(p *PutRequest) { p.Body.Trailer = func() (checksum.Sum, error) { return wrong, broken } }},
		{broken, func(p *PutRequest) { p.Body.Reader = io.MultiReader(p.Body.Reader, iotest.ErrReader(broken)) }},
		{ErrIncompleteBody, func(p *PutRequest) { p.Body.SizeBytes++ }},
		{ErrIncompleteBody, func(p *PutRequest) { p.Body.SizeBytes-- }},
		{ErrEntityTooLarge, func(p *PutRequest) { p.Body.SizeBytes = 5<<40 + 1 }},
		{ErrMetadataTooLarge, func(p *PutRequest) { p.Attributes.Metadata = pairs("a", strings.Repeat("x", 24<<10)) }},
		{ErrInvalidTag, func(p *PutRequest) { p.Attributes.Tags = pairs("a", "1", "a", "2") }},
		{ErrInvalidTag, func(p *PutRequest) { p.Attributes.Tags = pairs("", "1") }},
		{ErrInvalidTag, func(p *PutRequest) { p.Attributes.Tags = pairs("a", "\xff") }},
		{ErrInvalidTag, func(p *PutRequest) { p.Attributes.Tags = pairs(strings.Repeat("é", 129), "") }},
		{ErrInvalidTag, func(p *PutRequest) { p.Attributes.Tags = pairs("a", strings.Repeat("é", 257)) }},
		{ErrInvalidTag, func(p *PutRequest) { p.Attributes.Tags = pairs(strings.Split("a1b1c1d1e1f1g1h1i1j1k1", "")...) }},
	} {
		req := PutRequest{Body: bodyOf(data)}
		req.Body.Algorithm = checksum.CRC32
		c.spoil(&req)
		r.want(failure(r.Put(r.b, []byte("k"), &req)), c.want)
		r.wantData("k", ReadRequest{}, old)
	}
}

func TestLimitsAreInclusive(t *testing.T) {
	r := newRig(t)
	tags := pairs(append(strings.Split("a1b1c1d1e1f1g1h1i1", ""), strings.Repeat("é", 128), strings.Repeat("é", 256))...)
	req := PutRequest{Body: bodyOf(nil), Attributes: meta.Attributes{Metadata: pairs("a", strings.Repeat("x", 24<<10-1)), Tags: tags}}
	r.want(failure(r.Put(r.b, make([]byte, 1024), &req)), nil)
	r.want(failure(r.Put(r.b, make([]byte, 1025), &req)), ErrKeyTooLong)
	r.want(failure(r.Put(r.b, nil, &req)), ErrInvalidArgument)

	must(r.receive(&Body{Reader: strings.NewReader("12345"), SizeBytes: -1}, checksum.None, 5, new(secret), Site{})).Release()
	r.want(failure(r.receive(&Body{Reader: strings.NewReader("123456"), SizeBytes: -1}, checksum.None, 5, new(secret), Site{})), ErrEntityTooLarge)
}

func TestMetadataNamesAreFoldedAndRepeatsJoined(t *testing.T) {
	var got meta.Pairs
	for name, value := range pairs("Colour", "Red", "b", "1", "COLOUR", "Blue").All() {
		got = AddMetadata(got, name, value)
	}
	equal(t, "metadata", string(got), string(pairs("colour", "Red,Blue", "b", "1")))
}

func TestVersionsStayOrderedWhenTheClockGoesBack(t *testing.T) {
	r := newRig(t)
	r.put("k", nil)
	first := r.wantData("k", ReadRequest{}, nil).Sequence
	r.advance(-time.Hour)
	r.put("k", nil)
	equal(t, "sequence", r.wantData("k", ReadRequest{}, nil).Sequence, first+1)
}

func TestConditionalWritesAreJudgedAtTheCommit(t *testing.T) {
	key := []byte("k")
	for name, write := range map[string]func(*rig, Match) func() error{
		"put": func(r *rig, m Match) func() error { return func() error { return failure(r.putIf("k", "new", m)) } },
		"copy": func(r *rig, m Match) func() error {
			r.put("source", []byte("new"))
			return func() error {
				return failure(r.Copy(r.b, key, &CopyRequest{Source: Source{Bucket: r.b, Key: []byte("source")}, Match: m}))
			}
		},
		"complete": func(r *rig, m Match) func() error {
			u := r.begin("k", UploadRequest{})
			req := CompleteRequest{Parts: []CompletedPart{u.part(1, []byte("new"))}, Match: m}
			return func() error { return failure(u.complete(req)) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			other := r.peer()
			r.want(write(r, Match{IfMatch: []byte("*")})(), ErrNoSuchKey)

			var etag meta.ETag
			create := write(r, Match{IfNoneMatch: []byte("*")})
			r.rival(func() { etag = other.put("k", []byte("first")).ETag })
			r.want(create(), ErrPreconditionFailed)

			replace := write(r, Match{IfMatch: quoted(etag)})
			r.rival(func() { etag = other.put("k", []byte("second")).ETag })
			r.want(replace(), ErrPreconditionFailed)
			r.wantData("k", ReadRequest{}, []byte("second"))

			r.want(write(r, Match{IfMatch: quoted(etag)})(), nil)
			r.wantData("k", ReadRequest{}, []byte("new"))
		})
	}
}

func TestCompareAndSwapLosesNoUpdateAcrossNodes(t *testing.T) {
	r := newRig(t)
	r.put("n", []byte("0"))
	const writers, rounds = 6, 15
	var wg sync.WaitGroup
	for range writers {
		node := r.peer()
		wg.Go(func() {
			for done := 0; done < rounds; {
				o, data, err := node.get("n", ReadRequest{})
				if err == nil {
					_, err = node.putIf("n", strconv.Itoa(must(strconv.Atoi(string(data)))+1), Match{IfMatch: quoted(o.ETag)})
				}
				if err == nil {
					done++
				} else if !errors.Is(err, ErrPreconditionFailed) {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	r.wantData("n", ReadRequest{}, fmt.Append(nil, writers*rounds))
}

func TestBatchDeleteIsOneCommitAndReportsEachKey(t *testing.T) {
	r := newRig(t)
	etag := r.put("a", []byte("a")).ETag
	r.put("b", []byte("b"))
	r.put("c", noise(1, 100_000))
	batch := []Deletion{
		{Key: []byte("a"), Match: Match{IfMatch: quoted(etag)}}, {Key: []byte("b"), Match: Match{IfMatch: quoted(etag)}},
		{Key: []byte("c")}, {Key: []byte("c")}, {Key: []byte("none")}, {Key: []byte("none"), Match: Match{IfMatch: []byte("*")}}, {Key: make([]byte, 1025)},
	}
	r.watch.commits.Store(0)
	r.want(r.DeleteAll(r.b, batch), nil)
	equal(t, "commits", r.watch.commits.Load(), 1)
	for i, want := range []error{nil, ErrPreconditionFailed, nil, nil, nil, ErrNoSuchKey, ErrKeyTooLong} {
		r.want(batch[i].Err, want)
	}
	equal(t, "usage", must(r.Usage(r.b)), Usage{Objects: 1, DataBytes: 1})
	r.want(r.DeleteAll(r.b, make([]Deletion, 1001)), ErrInvalidArgument)
}

func TestAConditionalDeleteSparesANewerObject(t *testing.T) {
	r := newRig(t)
	batch := []Deletion{{Key: []byte("k"), Match: Match{IfMatch: quoted(r.put("k", []byte("old")).ETag)}}}
	r.rival(func() { r.peer().put("k", []byte("new")) })
	r.want(r.DeleteAll(r.b, batch), nil)
	r.want(batch[0].Err, ErrPreconditionFailed)
	r.want(r.Delete(r.b, batch[0].Key, batch[0].Match), ErrPreconditionFailed)
	r.wantData("k", ReadRequest{}, []byte("new"))
}
