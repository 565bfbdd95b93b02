package object

import (
	"crypto/rand"
	"testing"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/meta"
)

func (r *rig) copy(from, to string, req CopyRequest) (Result, error) {
	req.Source.Bucket, req.Source.Key = r.b, []byte(from)
	return r.Copy(r.b, []byte(to), &req)
}

func TestACopySharesExtentsAndOutlivesItsSource(t *testing.T) {
	r := newRig(t)
	data := noise(1, 300_000)
	put := r.put("source", data)
	extents := r.each("x", nil)
	other := must(r.CreateBucket("other", "acme", ""))
	result := must(r.Copy(other, []byte("source"), &CopyRequest{Source: Source{Bucket: r.b, Key: []byte("source")}}))
	equal(t, "ETag", result.ETag, put.ETag)
	equal(t, "extents", r.each("x", nil), extents)
	r.want(r.Delete(r.b, []byte("source"), Match{}), nil)
	r.want(failure(r.copy("source", "again", CopyRequest{})), ErrNoSuchKey)
	r.b = other
	r.wantData("source", ReadRequest{}, data)
}

func TestCopyDirectivesChooseMetadataAndTagsApart(t *testing.T) {
	r := newRig(t)
	given := meta.Attributes{ContentType: []byte("image/png"), Metadata: pairs("new", "1"), Tags: pairs("new", "2")}
	onlyMetadata, onlyTags := given, fullAttributes()
	onlyMetadata.Tags, onlyTags.Tags = onlyTags.Tags, given.Tags
	for _, c := range []struct {
		to             string
		metadata, tags bool
		want           meta.Attributes
	}{{"copy", false, false, fullAttributes()}, {"copy", true, false, onlyMetadata}, {"k", false, true, onlyTags}, {"k", true, true, given}} {
		must(r.Put(r.b, []byte("k"), &PutRequest{Body: bodyOf([]byte("data")), Attributes: fullAttributes()}))
		must(r.copy("k", c.to, CopyRequest{Attributes: given, ReplaceMetadata: c.metadata, ReplaceTags: c.tags}))
		wantAttributes(t, r.wantData(c.to, ReadRequest{}, []byte("data")).Attributes, c.want)
	}
	r.want(failure(r.copy("k", "k", CopyRequest{})), ErrInvalidRequest)
}

func TestEveryFailedSourceConditionIsAFailedPrecondition(t *testing.T) {
	r := newRig(t)
	put := r.put("k", []byte("data"))
	for _, c := range []Conditions{{Match: Match{IfMatch: []byte("x")}}, {Match: Match{IfNoneMatch: quoted(put.ETag)}}, {IfModifiedSince: put.Modified()}} {
		r.want(failure(r.copy("k", "copy", CopyRequest{Source: Source{Conditions: c}})), ErrPreconditionFailed)
	}
	r.wantAbsent("copy")
}

func TestACopysNewChecksumIsOfTheBytesThatItCommits(t *testing.T) {
	r := newRig(t)
	r.put("k", noise(1, 100_000))
	newer := noise(2, 100_000)
	r.rival(func() { r.peer().put("k", newer) })
	must(r.copy("k", "k", CopyRequest{Algorithm: checksum.SHA1}))
	must(r.copy("k", "copy", CopyRequest{}))
	equal(t, "checksum", r.wantData("copy", ReadRequest{}, newer).Sum, r.sumOf(checksum.SHA1, newer))
}

func TestACopyInPlaceThatEncryptsNeverBringsOldBytesBack(t *testing.T) {
	r := newRig(t)
	r.keys = must(sse.OpenKeyring(r.stripes.Meta, sse.Masters{Current: make([]byte, sse.KeyBytes)}, rand.Reader))
	r.put("k", noise(1, 100_000))
	newer := noise(2, 100_000)
	r.rival(func() { r.peer().put("k", newer) })
	result := must(r.copy("k", "k", CopyRequest{Encrypt: Encrypt{Managed: true}}))
	equal(t, "encryption", result.Encrypted, meta.EncryptedByStore)
	r.wantData("k", ReadRequest{}, newer)
}
