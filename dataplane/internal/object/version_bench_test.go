package object

import (
	"flag"
	"fmt"
	"testing"

	"github.com/penstock/penstock/meta"
)

var benchVersions = flag.Int("versions", 100_000, "how many versions BenchmarkManyVersions gives a key")

// BenchmarkManyVersions shows what a key's old versions cost the readers of current ones.
func BenchmarkManyVersions(b *testing.B) {
	for _, count := range []int{1, *benchVersions} {
		b.Run(fmt.Sprint("versions=", count), func(b *testing.B) {
			r, key := newRig(b), []byte("k")
			r.setVersioning(true)
			r.b = must(r.refresh(r.b))
			for _, name := range []string{"a", "k", "z"} {
				r.put(name, nil)
			}
			r.addOlderVersions(key, count-1)
			b.Run("Stat", func(b *testing.B) {
				var o Object
				b.ReportAllocs()
				for b.Loop() {
					r.want(r.Stat(r.b, key, &ReadRequest{}, &o), nil)
				}
			})
			b.Run("List", func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if page := must(r.List(r.b, Query{Limit: MaxEntries}, func(*Entry) {})); page.Count != 3 {
						b.Fatalf("listed %d keys", page.Count)
					}
				}
			})
		})
	}
}

// addOlderVersions puts copies of an empty current version under it, without a sync for each.
func (r *rig) addOlderVersions(key []byte, count int) {
	const batchRecords = 10_000
	var o meta.Object
	r.want(o.Decode(must(r.meta.Get(nil, r.b.ID.Objects().Key(nil, key, nil)))), nil)
	for left := count; left > 0; left -= batchRecords {
		var batch meta.Batch
		for range min(left, batchRecords) {
			o.Sequence--
			batch.Writes = append(batch.Writes, meta.Write{Key: r.b.ID.VersionKey(key, o.Sequence), Value: o.Append(nil)})
		}
		batch.Additions = []meta.Addition{{Key: r.b.usageKey, Delta: meta.Counters{meta.UsageObjects: int64(len(batch.Writes))}}}
		r.want(r.meta.Commit(&batch), nil)
	}
	equal(r.t, "the versions on a page", must(r.ListVersions(r.b, Query{Prefix: key, Limit: MaxEntries}, nil, func(*VersionEntry) {})).Count, min(count+1, MaxEntries))
}
