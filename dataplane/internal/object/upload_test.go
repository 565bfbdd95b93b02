package object

import (
	"crypto/md5"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

// session is a client's view of an upload.
type session struct {
	*rig
	key, id   []byte
	algorithm checksum.Algorithm
}

func (r *rig) begin(key string, req UploadRequest) session {
	return session{r, []byte(key), must(r.CreateUpload(r.b, []byte(key), &req)).AppendID(nil), req.Algorithm}
}

// elsewhere returns the same upload as seen through another node.
func (u session) elsewhere() session {
	u.rig = u.peer()
	return u
}

func (u session) tryPart(number int, data []byte) (Result, error) {
	body := bodyOf(data)
	body.Algorithm = u.algorithm
	return u.UploadPart(u.b, u.key, u.id, number, &body)
}

func listing(number int, part Result) CompletedPart {
	return CompletedPart{number, quoted(part.ETag), part.Checksum}
}

func (u session) part(number int, data []byte) CompletedPart {
	return listing(number, must(u.tryPart(number, data)))
}

func (u session) complete(req CompleteRequest) (Result, error) {
	return u.CompleteUpload(u.b, u.key, u.id, &req)
}

func (u session) abort() error { return u.AbortUpload(u.b, u.key, u.id) }

func of(parts ...CompletedPart) CompleteRequest { return CompleteRequest{Parts: parts} }

func TestCompleteJoinsTheListedPartsAndDropsTheRest(t *testing.T) {
	r := newRig(t)
	u := r.begin("k", UploadRequest{Attributes: fullAttributes()})
	first, last := noise(1, MinPartBytes), noise(2, 1000)
	u.part(3, []byte("overwritten"))
	u.part(5, []byte("unlisted"))
	req := of(u.part(3, first), u.part(10_000, last))
	r.wantAbsent("k")
	req.Match.IfNoneMatch = []byte("*")
	result := must(u.complete(req))

	a, b := md5.Sum(first), md5.Sum(last)
	equal(t, "ETag", result.ETag.String(), fmt.Sprintf("%x-2", md5.Sum(append(a[:], b[:]...))))
	wantAttributes(t, r.wantData("k", ReadRequest{}, slices.Concat(first, last)).Attributes, fullAttributes())
	equal(t, "offset of the second part", r.wantData("k", ReadRequest{PartNumber: 2}, last).Offset, MinPartBytes)
	r.wantData("k", span(MinPartBytes-2, MinPartBytes+1), slices.Concat(first[MinPartBytes-2:], last[:2]))

	r.advance(time.Minute)
	equal(t, "result when sent again", must(u.complete(req)), result)
	r.want(failure(u.complete(of(req.Parts[0]))), ErrNoSuchUpload)
	r.want(failure(u.tryPart(1, nil)), ErrNoSuchUpload)
	r.want(u.abort(), ErrNoSuchUpload)
}

func TestARefusedCompleteLeavesTheUploadUsable(t *testing.T) {
	r := newRig(t)
	u := r.begin("k", UploadRequest{})
	one, two := u.part(1, []byte("one")), u.part(2, nil)
	crc := r.sumOf(checksum.CRC32, nil)
	for _, c := range []struct {
		want error
		req  CompleteRequest
	}{
		{ErrInvalidRequest, of()},
		{ErrInvalidPartOrder, of(two, one)},
		{ErrInvalidPartOrder, of(one, one)},
		{ErrEntityTooSmall, of(one, two)},
		{ErrInvalidPart, of(CompletedPart{Number: 3, ETag: one.ETag})},
		{ErrInvalidPart, of(CompletedPart{Number: 1, ETag: two.ETag})},
		{ErrInvalidPart, of(CompletedPart{1, one.ETag, crc})},
		{ErrInvalidRequest, CompleteRequest{Parts: []CompletedPart{one}, HasSize: true}},
		{ErrInvalidRequest, CompleteRequest{Parts: []CompletedPart{one}, Checksum: crc}},
	} {
		r.want(failure(u.complete(c.req)), c.want)
	}
	r.want(failure(u.tryPart(0, nil)), ErrInvalidArgument)
	r.want(failure(u.tryPart(10_001, nil)), ErrInvalidArgument)
	r.want(failure(r.UploadPart(r.b, u.key, u.id, 1, &Body{SizeBytes: 5<<30 + 1})), ErrEntityTooLarge)
	must(u.complete(CompleteRequest{Parts: []CompletedPart{two}, HasSize: true}))
	r.wantData("k", ReadRequest{PartNumber: 1}, nil)
}

func TestAnUploadIDCountsOnlyWithItsBucketAndKey(t *testing.T) {
	r := newRig(t)
	u := r.begin("k", UploadRequest{})
	part := u.part(1, []byte("data"))
	otherKey, otherBucket, malformed := u, u.elsewhere(), u
	otherKey.key, otherBucket.b, malformed.id = []byte("k2"), must(r.CreateBucket("other", "acme", "")), []byte("nonsense")
	for _, v := range []session{otherKey, otherBucket, malformed} {
		r.want(failure(v.tryPart(1, nil)), ErrNoSuchUpload)
		r.want(failure(v.complete(of(part))), ErrNoSuchUpload)
		r.want(failure(v.ListParts(v.b, v.key, v.id, 0, 10)), ErrNoSuchUpload)
		r.want(v.abort(), ErrNoSuchUpload)
	}
	must(u.complete(of(part)))

	must(r.copy("k", "copy", CopyRequest{}))
	u.key, u.id = []byte("copy"), slices.Repeat([]byte("0"), len(u.id))
	r.want(failure(u.complete(of(part))), ErrNoSuchUpload)
}

func TestMultipartChecksums(t *testing.T) {
	r := newRig(t)
	first, last := noise(1, MinPartBytes), noise(2, 100)
	whole := slices.Concat(first, last)
	composite := func(a checksum.Algorithm) checksum.Sum {
		return r.sumOf(a, slices.Concat(r.sumOf(a, first).Bytes(), r.sumOf(a, last).Bytes()))
	}
	for _, c := range []struct {
		upload   UploadRequest
		want     checksum.Sum
		sumParts int
	}{
		{UploadRequest{Algorithm: checksum.SHA256}, composite(checksum.SHA256), 2},
		{UploadRequest{Algorithm: checksum.CRC32, ChecksumType: FullObject}, r.sumOf(checksum.CRC32, whole), 0},
		{UploadRequest{Algorithm: checksum.CRC64NVME}, r.sumOf(checksum.CRC64NVME, whole), 0},
		{UploadRequest{}, r.sumOf(checksum.CRC32, whole), 0},
	} {
		u := r.begin("k", c.upload)
		u.algorithm = c.want.Algorithm()
		req := of(u.part(1, first), u.part(2, last))
		req.Checksum = r.sumOf(u.algorithm, nil)
		r.want(failure(u.complete(req)), ErrBadChecksum)
		req.Checksum = c.want
		must(u.complete(req))
		o := r.wantData("k", ReadRequest{}, whole)
		equal(t, "checksum", o.Sum, c.want)
		equal(t, "its count of parts", o.SumParts, c.sumParts)
		equal(t, "a part's checksum", r.wantData("k", ReadRequest{PartNumber: 2}, last).Sum, r.sumOf(u.algorithm, last))
	}
}

func TestPartsCarryTheChecksumThatTheUploadDeclared(t *testing.T) {
	r := newRig(t)
	for _, req := range []UploadRequest{{ChecksumType: Composite}, {Algorithm: checksum.SHA1, ChecksumType: FullObject}, {Algorithm: checksum.CRC64NVME, ChecksumType: Composite}} {
		r.want(failure(r.CreateUpload(r.b, []byte("k"), &req)), ErrInvalidRequest)
	}
	u := r.begin("k", UploadRequest{Algorithm: checksum.SHA256})
	part := u.part(1, nil)
	r.want(failure(u.complete(CompleteRequest{Parts: []CompletedPart{part}, ChecksumType: FullObject})), ErrInvalidRequest)
	r.want(failure(u.complete(of(CompletedPart{Number: 1, ETag: part.ETag}))), ErrInvalidRequest)
	for _, u.algorithm = range []checksum.Algorithm{checksum.None, checksum.CRC32} {
		r.want(failure(u.tryPart(1, nil)), ErrInvalidRequest)
	}

	undeclared := r.begin("k", UploadRequest{})
	undeclared.algorithm = checksum.CRC32
	equal(t, "checksum", must(undeclared.complete(of(undeclared.part(1, []byte("data"))))).Checksum, checksum.Sum{})
}

func TestAPartIsCopiedFromARange(t *testing.T) {
	r := newRig(t)
	data := noise(1, 200_000)
	r.put("source", data)
	u := r.begin("k", UploadRequest{Algorithm: checksum.SHA1})
	copyRange := func(rng Range) (Result, error) {
		return r.CopyPart(r.b, u.key, u.id, 1, &PartCopyRequest{Source: Source{Bucket: r.b, Key: []byte("source")}, Range: rng})
	}
	r.want(failure(copyRange(Range{true, 0, 200_000})), ErrInvalidRange)
	r.want(failure(copyRange(Range{true, 5, -1})), ErrInvalidArgument)
	equal(t, "ETag of all", must(copyRange(Range{})).ETag.MD5, md5.Sum(data))
	part := must(copyRange(Range{true, 70_000, 199_999}))
	equal(t, "checksum", part.Checksum, r.sumOf(checksum.SHA1, data[70_000:]))
	must(u.complete(of(listing(1, part))))
	r.wantData("k", ReadRequest{}, data[70_000:])
}

func TestConcurrentPartsDoNotConflictAndAreListedInPages(t *testing.T) {
	r := newRig(t)
	u := r.begin("k", UploadRequest{})
	const count = 2*partsPerCommit + 10
	var wg sync.WaitGroup
	for number := 1; number <= count; number++ {
		wg.Go(func() { r.want(failure(u.tryPart(number, make([]byte, number))), nil) })
	}
	wg.Wait()
	equal(t, "conflicts", r.watch.conflicts.Load(), 0)
	for after := 0; after < count; after += 100 {
		page := must(r.ListParts(r.b, u.key, u.id, after, 100))
		equal(t, "parts", len(page.Parts), min(100, count-after))
		equal(t, "first part's size", page.Parts[0].SizeBytes(), int64(after+1))
		equal(t, "truncated", page.Truncated, after+100 < count)
	}
	r.want(u.abort(), nil)
	equal(t, "parts left", r.each("p", nil), 0)
}

func TestCompleteIsAtomicAgainstItsRivals(t *testing.T) {
	for name, c := range map[string]struct {
		rival func(session, CompleteRequest)
		want  error
	}{
		"earlier part":  {func(u session, _ CompleteRequest) { u.part(1, []byte("late")) }, nil},
		"later part":    {func(u session, _ CompleteRequest) { u.part(10_000, []byte("late")) }, nil},
		"replaced part": {func(u session, _ CompleteRequest) { u.part(2, []byte("late")) }, ErrInvalidPart},
		"abort":         {func(u session, _ CompleteRequest) { u.want(u.abort(), nil) }, ErrNoSuchUpload},
		"complete":      {func(u session, req CompleteRequest) { must(u.complete(req)) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			u := r.begin("k", UploadRequest{})
			req := of(u.part(2, []byte("data")))
			r.rival(func() { c.rival(u.elsewhere(), req) })
			if r.want(failure(u.complete(req)), c.want); c.want == nil {
				r.wantData("k", ReadRequest{}, []byte("data"))
			} else {
				r.wantAbsent("k")
			}
		})
	}
}

func TestAPartOrAbortThatLosesToCompleteChangesNothing(t *testing.T) {
	r := newRig(t)
	for _, loser := range []func(session) error{session.abort, func(u session) error { return failure(u.tryPart(1, []byte("late"))) }} {
		u := r.begin("k", UploadRequest{})
		req := of(u.part(1, []byte("data")))
		r.rival(func() { must(u.elsewhere().complete(req)) })
		r.want(loser(u), ErrNoSuchUpload)
		r.wantData("k", ReadRequest{}, []byte("data"))
	}
}

func TestUploadsExpireAfterFifteenDays(t *testing.T) {
	r := newRig(t)
	old := r.begin("old", UploadRequest{})
	old.part(1, []byte("data"))
	r.advance(time.Second)
	young := r.begin("young", UploadRequest{})
	r.advance(15*24*time.Hour - time.Second)
	equal(t, "expired", must(r.ExpireUploads(t.Context())), 1)
	r.want(failure(old.tryPart(1, nil)), ErrNoSuchUpload)
	r.want(failure(young.tryPart(1, nil)), nil)
}

func TestAnAbortThatWasCutShortIsFinishedLater(t *testing.T) {
	r := newRig(t)
	u := r.begin("k", UploadRequest{})
	u.part(1, []byte("data"))
	fail := func() error { return meta.ErrUnavailable }
	r.rival(func() { r.watch.beforeCommit.Store(&fail) })
	r.want(u.abort(), nil)
	equal(t, "parts left", r.each("p", nil), 1)
	equal(t, "expired", must(r.ExpireUploads(t.Context())), 0)
	equal(t, "parts left", r.each("p", nil), 0)
}
