package object

import (
	"bytes"
	"crypto/md5"
	"io"
	"math"
	"testing"
	"testing/iotest"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/internal/allocations"
	"github.com/penstock/penstock/meta"
)

func span(first, last int64) ReadRequest { return ReadRequest{Range: Range{true, first, last}} }

func TestRangesSelectTheirBytes(t *testing.T) {
	r := newRig(t)
	data := []byte("0123456789")
	body := bodyOf(data)
	body.Algorithm = checksum.CRC32
	put := must(r.Put(r.b, []byte("k"), &PutRequest{Body: body}))
	for _, c := range []struct {
		first, last int64
		want        string
	}{{0, 0, "0"}, {2, 4, "234"}, {7, -1, "789"}, {8, math.MaxInt64, "89"}, {-1, 2, "89"}, {-1, 99, "0123456789"}, {0, 9, "0123456789"}} {
		o := r.wantData("k", span(c.first, c.last), []byte(c.want))
		equal(t, "partial", o.Partial, true)
		equal(t, "a range's checksum", o.Sum, checksum.Sum{})
	}
	for _, req := range []ReadRequest{span(10, -1), span(10, 20), span(-1, 0)} {
		r.want(r.Stat(r.b, []byte("k"), &req, new(Object)), ErrInvalidRange)
	}

	req := span(0, 0)
	req.IfRange = quoted(put.ETag)
	r.wantData("k", req, data[:1])
	req.IfRange = []byte(`"other"`)
	r.wantData("k", req, data)
	req.IfRange, req.IfRangeTime = nil, put.Modified().Add(-time.Second)
	r.wantData("k", req, data)

	equal(t, "the only part's checksum", r.wantData("k", ReadRequest{PartNumber: 1}, data).Sum, put.Checksum)
	r.want(r.Stat(r.b, []byte("k"), &ReadRequest{PartNumber: 2}, new(Object)), ErrInvalidPartNumber)
	r.want(r.Stat(r.b, []byte("k"), &ReadRequest{PartNumber: 1, Range: req.Range}, new(Object)), ErrInvalidRequest)
}

func TestReadConditionsFollowTheOrderOfTheRFC(t *testing.T) {
	r := newRig(t)
	put := r.put("k", []byte("data"))
	same, other := string(quoted(put.ETag)), `"other"`
	at := put.Modified().Truncate(time.Second)
	before, never := at.Add(-time.Second), time.Time{}
	for _, c := range []struct {
		match, noneMatch     string
		modified, unmodified time.Time
		want                 error
	}{
		{same, "", never, never, nil},
		{put.ETag.String(), "", never, never, nil},
		{other + ", " + same, "", never, never, nil},
		{"*", other, never, never, nil},
		{"W/" + same, "", never, never, ErrPreconditionFailed},
		{other, same, never, never, ErrPreconditionFailed},
		{same, "", never, before, nil},
		{"", "", never, before, ErrPreconditionFailed},
		{"", "", before, at, nil},
		{"", "", at, never, ErrNotModified},
		{"", other, at, never, nil},
		{"", "W/" + same, before, never, ErrNotModified},
		{"", "*", never, never, ErrNotModified},
	} {
		var o Object
		req := ReadRequest{Conditions: Conditions{Match{IfMatch: []byte(c.match), IfNoneMatch: []byte(c.noneMatch)}, c.modified, c.unmodified}}
		r.want(r.Stat(r.b, []byte("k"), &req, &o), c.want)
		equal(t, "summary", o.Summary, put.Summary)
	}
}

func TestAnOpenObjectOutlivesItsDeletion(t *testing.T) {
	r := newRig(t)
	data := noise(1, 6<<20)
	r.put("k", data)
	var o Object
	r.want(r.Open(r.b, []byte("k"), &ReadRequest{}, &o), nil)
	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	equal(t, "same bytes", bytes.Equal(must(io.ReadAll(&o)), data), true)
	r.want(o.Close(), nil)
}

func TestAReadThatIsOvertakenGetsTheNewObject(t *testing.T) {
	r := newRig(t)
	for _, size := range []int{10, 6 << 20} {
		r.put("k", noise(1, size))
		overwrite := func() { r.peer().put("k", []byte("new")) }
		r.watch.afterGet.Store(&overwrite)
		equal(t, "ETag", r.wantData("k", ReadRequest{}, []byte("new")).ETag.MD5, md5.Sum([]byte("new")))
	}
}

func TestStatIsOneGetAndAllocatesNothingOfItsOwn(t *testing.T) {
	r := newRig(t)
	name, key := []byte("bucket"), []byte("k")
	body := bodyOf([]byte("data"))
	body.Algorithm = checksum.CRC32
	put := must(r.Put(r.b, key, &PutRequest{Body: body, Attributes: fullAttributes()}))
	req := ReadRequest{Conditions: Conditions{Match: Match{IfMatch: quoted(put.ETag)}}}
	var o Object
	head := func() {
		if err := r.Stat(must(r.Bucket(name)), key, &req, &o); err != nil {
			t.Fatal(err)
		}
	}
	head()
	r.watch.gets.Store(0)
	head()
	equal(t, "gets", r.watch.gets.Load(), 1)

	r.meta = oneRecord{r.watch, bytes.Clone(o.record)}
	equal(t, "allocations", allocations.PerRun(100, head), 0)
	r.meta = r.watch
}

// oneRecord answers every Get alike, which leaves the engine's allocations out.
type oneRecord struct {
	*watchedStore
	record []byte
}

func (s oneRecord) Get(dst, _ []byte) ([]byte, error) { return append(dst, s.record...), nil }

func TestARandomReaderOutlivesItsObject(t *testing.T) {
	r, data := newRig(t), noise(1, 700_000)
	r.put("k", data)
	var o Object
	r.want(r.Open(r.b, []byte("k"), &ReadRequest{}, &o), nil)
	defer o.Close()
	r.put("k", []byte("new"))
	equal(t, "the pinned extents", must(r.stripes.Reclaim(func(work func() error) error { return work() })) > 0, true)
	reader := o.Random()
	defer reader.Close()
	r.want(iotest.TestReader(io.NewSectionReader(reader, 690_000, 10_000), data[690_000:]), nil)
	equal(t, "all bytes in order", bytes.Equal(must(io.ReadAll(io.NewSectionReader(reader, 0, reader.Size()))), data), true)
	n, err := reader.ReadAt(make([]byte, 10), reader.Size()-3)
	r.want(err, io.EOF)
	equal(t, "the bytes at the end", n, 3)
}

func FuzzETagList(f *testing.F) {
	etag := meta.ETag{MD5: md5.Sum(nil), Parts: 2}
	f.Add([]byte(`W/"other", ` + string(quoted(etag))))
	f.Add([]byte(`","`))
	f.Fuzz(func(t *testing.T, list []byte) {
		if listed(list, etag, true) && !bytes.Contains(list, []byte("*")) && !bytes.Contains(bytes.ToLower(list), etag.Append(nil)[:32]) {
			t.Fatalf("%q names %v", list, etag)
		}
		if !listed(append(append(bytes.Clone(list), ','), quoted(etag)...), etag, false) {
			t.Fatalf("%q hides the ETag after it", list)
		}
	})
}
