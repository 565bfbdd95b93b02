package simulation

import (
	"crypto/md5"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
)

// noise is what bodies are cut from. It is never modified.
var noise = sync.OnceValue(func() []byte {
	p := make([]byte, object.MinPartBytes+1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
})

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func (w *world) oneIn(n int) bool { return w.rng.IntN(n) == 0 }

// choice is something to do, and how often.
type choice struct {
	weight int
	do     func()
}

func (w *world) choose(choices ...choice) {
	total := 0
	for _, c := range choices {
		total += c.weight
	}
	n := w.rng.IntN(total)
	for _, c := range choices {
		if n -= c.weight; n < 0 {
			c.do()
			return
		}
	}
}

func drawScheme(rng *rand.Rand) erasure.Scheme {
	s := pick(rng, [][2]int{{1, 0}, {1, 1}, {2, 1}, {2, 1}, {3, 1}, {1, 2}, {2, 2}, {2, 2}, {4, 2}, {4, 2}, {2, 3}}...)
	return erasure.Scheme{Data: s[0], Parity: s[1]}
}

// drawProfile is so small that tens of KiB span extents and segments. Its
// budget stays below a huge page, which each start would have to clear.
func drawProfile(rng *rand.Rand) hwprofiles.Profile {
	return hwprofiles.Profile{
		Name: "simulation", BlockBytes: pick(rng, 4<<10, 8<<10), SegmentBytes: pick[int64](rng, 64<<10, 256<<10),
		AlignBytes: pick(rng, 512, 4096), QueueDepth: pick(rng, 1, 2, 4), CommitWindow: pick(rng, 0, 0, 200*time.Microsecond),
		DirectReads: rng.IntN(3) == 0, SmallObjectBytes: pick(rng, 0, 2<<10, 8<<10, 8<<10), StripesInFlight: pick(rng, 1, 2, 4),
		HashLanes: 1, Pollers: 1, MemoryBudgetBytes: 2 << 20, MetadataCacheBytes: 512 << 10, BackgroundShare: 1,
	}
}

// drawSize favours the sizes at which the way of storing changes.
func (w *world) drawSize() int {
	p := w.profile
	stripeBytes := p.BlockBytes * w.scheme.Data
	extentBytes := int(p.SegmentBytes) / 4 * w.scheme.Data
	switch n := w.rng.IntN(20); {
	case n < 8:
		return w.rng.IntN(p.SmallObjectBytes + 2)
	case n < 15:
		return max(0, pick(w.rng, 0, p.AlignBytes, p.SmallObjectBytes, p.BlockBytes, stripeBytes, 2*stripeBytes)+w.rng.IntN(3)-1)
	case n < 18 || extentBytes > 64<<10:
		return w.rng.IntN(3 * stripeBytes)
	}
	return extentBytes + pick(w.rng, -1, 0, 1, w.rng.IntN(extentBytes+2))
}

func (w *world) drawContent(sizeBytes int) *content {
	data := noise()[w.rng.IntN(len(noise())-sizeBytes):][:sizeBytes]
	sum := md5.Sum(data)
	return &content{data, hex.EncodeToString(sum[:])}
}

func (w *world) drawMatch(e *entry) (m object.Match) {
	if c := pick(w.rng, slices.Concat(e.candidates(), e.past[max(0, len(e.past)-2):])...); c != nil && !w.oneIn(4) {
		return object.Match{IfMatch: []byte(c.etag)}
	}
	return object.Match{IfNoneMatch: []byte("*")}
}

func (w *world) drawParts() (parts []*content) {
	if w.largeParts > 0 && w.profile.BlockBytes >= 64<<10 {
		w.largeParts--
		parts = append(parts, w.drawContent(object.MinPartBytes))
	}
	return append(parts, w.drawContent(w.drawSize()))
}

// drawOperations returns operations that may run at once: no two share a key.
func (w *world) drawOperations(count int) (ops []operation) {
	free := slices.Clone(w.model.entries)
	w.rng.Shuffle(len(free), func(i, j int) { free[i], free[j] = free[j], free[i] })
	take := func(n int) (taken []*entry) {
		taken, free = free[:n], free[n:]
		return taken
	}
	add := func(op operation) { ops = append(ops, op) }
	for len(ops) < count && len(free) >= 3 {
		w.choose(
			choice{10, func() { add(w.put(take(1)[0], w.drawContent(w.drawSize()), object.Match{})) }},
			choice{2, func() { e := take(1)[0]; add(w.put(e, w.drawContent(w.drawSize()), w.drawMatch(e))) }},
			choice{2, func() { add(w.delete(take(1))) }},
			choice{1, func() { add(w.delete(take(3))) }},
			choice{2, func() { add(w.copy(take(1)[0], take(1)[0])) }},
			choice{1, func() { add(w.beginUpload(take(1)[0], w.drawParts())) }},
			choice{2, func() { add(w.get(take(1)[0], object.Range{})) }},
			choice{2, func() { add(w.get(take(1)[0], w.drawRange())) }},
			choice{1, func() { add(w.hold(take(1)[0])) }},
			choice{2 * len(w.model.uploads), func() {
				u := w.model.uploads[0]
				if i := slices.Index(free, u.entry); i >= 0 {
					free, w.model.uploads = slices.Delete(free, i, i+1), w.model.uploads[1:]
					add(w.endUpload(u, w.oneIn(4)))
				}
			}},
		)
	}
	return ops
}

func (w *world) drawRange() object.Range {
	first := int64(w.drawSize() / pick(w.rng, 1, 2, 16))
	return object.Range{Set: true, First: first, Last: first + int64(w.drawSize())}
}
