package object

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/internal/allocations"
)

// awkward returns a string of the bytes that key encodings get wrong.
func awkward(rng *rand.Rand, minLen, maxLen int) string {
	const alphabet = "\x00\x01\x02/a\xff"
	p := make([]byte, minLen+rng.IntN(maxLen-minLen+1))
	for i := range p {
		p[i] = alphabet[rng.IntN(len(alphabet))]
	}
	return string(p)
}

func awkwardQuery(rng *rand.Rand) Query {
	return Query{Prefix: []byte(awkward(rng, 0, 2)), Delimiter: []byte(awkward(rng, 0, 2)), After: []byte(awkward(rng, 0, 3)), Limit: 1 + rng.IntN(7)}
}

// modelListing lists in the plainest way. Each key has one entry per label.
func modelListing(labels map[string][]string, q Query) (entries []string) {
	prefix, delimiter, after := string(q.Prefix), string(q.Delimiter), string(q.After)
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		rest, ok := strings.CutPrefix(key, prefix)
		head, _, grouped := strings.Cut(rest, delimiter)
		switch group := prefix + head + delimiter; {
		case !ok:
		case grouped && delimiter != "":
			if group > after && !slices.Contains(entries, group+" prefix") {
				entries = append(entries, group+" prefix")
			}
		case key > after:
			for _, label := range labels[key] {
				entries = append(entries, key+" "+label)
			}
		}
	}
	return entries
}

// checkPages follows a listing to its end, and compares it with the model's.
func checkPages(t *testing.T, labels map[string][]string, q Query, list func(q Query, add func(key []byte, isPrefix bool, label string)) Page) {
	t.Helper()
	want := modelListing(labels, q)
	var got []string
	for next := q; ; {
		before := len(got)
		page := list(next, func(key []byte, isPrefix bool, label string) {
			if isPrefix {
				label = "prefix"
			}
			got = append(got, string(key)+" "+label)
		})
		if page.Count != len(got)-before || page.Count != min(q.Limit, len(want)-before) || page.Truncated != (len(got) < len(want)) {
			t.Fatalf("query %+v: page %+v after %q, want %q", q, page, got, want)
		}
		if next.After = page.Last; !page.Truncated {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("query %+v:\n got %q\nwant %q", q, got, want)
	}
}

func TestObjectListingsMatchAModel(t *testing.T) {
	r, rng := newRig(t), rand.New(rand.NewPCG(1, 2))
	labels := map[string][]string{}
	for i := range 300 {
		key := awkward(rng, 1, 5)
		labels[key] = []string{r.put(key, fmt.Append(nil, i)).ETag.String()}
	}
	for range 800 {
		checkPages(t, labels, awkwardQuery(rng), func(q Query, add func([]byte, bool, string)) Page {
			return must(r.List(r.b, q, func(e *Entry) { add(e.Key, e.IsPrefix, e.ETag.String()) }))
		})
	}
}

func TestUploadListingsMatchAModel(t *testing.T) {
	r, rng := newRig(t), rand.New(rand.NewPCG(3, 4))
	labels := map[string][]string{}
	for range 300 {
		key := awkward(rng, 1, 4)
		r.advance(time.Millisecond)
		labels[key] = append(labels[key], string(r.begin(key, UploadRequest{}).id))
	}
	for range 800 {
		var afterID []byte
		checkPages(t, labels, awkwardQuery(rng), func(q Query, add func([]byte, bool, string)) Page {
			page := must(r.ListUploads(r.b, q, afterID, func(e *UploadEntry) { add(e.Key, e.IsPrefix, string(e.AppendID(nil))) }))
			afterID = page.LastID
			return page.Page
		})
	}
}

func TestListingCostsDoNotGrowWithTheKeysPassed(t *testing.T) {
	r := newRig(t)
	for i := range 1001 {
		r.put(fmt.Sprintf("%d/%d", i%2, i), nil)
	}
	list := func(q Query) Page { return must(r.List(r.b, q, func(*Entry) {})) }
	equal(t, "entries at most", list(Query{Limit: 5000}).Count, 1000)
	equal(t, "an empty page is truncated", list(Query{}).Truncated, false)

	r.watch.steps.Store(0)
	equal(t, "prefixes", list(Query{Delimiter: []byte("/"), Limit: 10}).Count, 2)
	equal(t, "keys stepped over", r.watch.steps.Load(), 1)

	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return // With the race detector, one pebble iterator in ten copies every key.
	}
	few := allocations.PerRun(10, func() { list(Query{Limit: 10}) })
	if many := allocations.PerRun(10, func() { list(Query{Limit: 1000}) }); many > few+20 {
		t.Errorf("%v allocations for 1,000 keys, %v for 10", many, few)
	}
}
