package object

import (
	"slices"
	"testing"

	"github.com/penstock/penstock/meta"
)

// repeatPart makes an upload's part 1 stand for all of its parts up to count,
// without storing the bytes again.
func (u session) repeatPart(count int) {
	page := must(u.ListParts(u.b, u.key, u.id, 0, 1))
	part := page.Parts[0]
	u.want(u.transact(func(tx *meta.Txn) error {
		for part.Number = 2; part.Number <= count; part.Number++ {
			tx.Put(page.Upload.ID.PartKey(part.Number), part.Append(nil))
		}
		tx.Add(u.b.usageKey, meta.Counters{meta.UsagePartBytes: int64(count-1) * part.SizeBytes()})
		for _, ref := range part.Extents {
			var e meta.Extent
			key := ref.ID.Key(meta.ExtentLive)
			u.want(e.Decode(must(tx.Get(key[:]))), nil)
			e.References = int64(count)
			tx.Put(key[:], e.Append(nil))
		}
		return nil
	}), nil)
}

func TestAReadOfTenThousandPartsLoadsOnlyItsPages(t *testing.T) {
	r := newRig(t)
	u, data := r.begin("k", UploadRequest{}), noise(1, MinPartBytes)
	parts := slices.Repeat([]CompletedPart{u.part(1, data)}, MaxParts)
	for i := range parts {
		parts[i].Number = i + 1
	}
	u.repeatPart(MaxParts)
	equal(t, "size", must(u.complete(of(parts...))).SizeBytes, MaxParts*MinPartBytes)

	o := r.wantData("k", ReadRequest{PartNumber: MaxParts}, data)
	equal(t, "offset of the last part", o.Offset, (MaxParts-1)*MinPartBytes)
	boundary := o.Manifest.Pages[0].SizeBytes
	r.watch.pageGets.Store(0)
	r.want(r.Stat(r.b, u.key, &ReadRequest{}, o), nil)
	equal(t, "pages read for a HEAD", r.watch.pageGets.Load(), 0)
	r.wantData("k", span(boundary, boundary+9), data[:10])
	equal(t, "pages read inside one", r.watch.pageGets.Swap(0), 1)
	r.wantData("k", span(boundary-5, boundary+4), slices.Concat(data[MinPartBytes-5:], data[:5]))
	equal(t, "pages read across two", r.watch.pageGets.Load(), 2)
}

func TestAPagedManifestIsCopiedAndDroppedWhole(t *testing.T) {
	r := newRig(t)
	r.put("seed", []byte("0123456789"))
	const count = 3*pageItems + 1
	refs := slices.Repeat(r.wantData("seed", ReadRequest{}, []byte("0123456789")).refs, count)
	next := version{pieces: cutIntoPieces(nil, refs)}
	next.SizeBytes = 10 * count
	r.want(r.update(r.b, func(tx *meta.Txn, b *Bucket) error {
		r.want(r.stripes.Share(tx, refs), nil)
		return failure(r.setCurrent(tx, b, []byte("k"), &Match{}, &next))
	}), nil)
	must(r.copy("k", "copy", CopyRequest{}))
	must(r.copy("copy", "copy", CopyRequest{ReplaceMetadata: true}))
	r.dropLists()
	equal(t, "pages", r.each("m", nil), 8)

	overwrite := func() { r.peer().put("k", []byte("new")); r.dropLists() }
	r.watch.afterGet.Store(&overwrite)
	r.wantData("k", ReadRequest{}, []byte("new"))
	equal(t, "pages", r.each("m", nil), 4)
	r.wantData("copy", ReadRequest{}, slices.Repeat([]byte("0123456789"), count))
	r.wantData("copy", span(-1, 13), []byte("7890123456789"))
}
