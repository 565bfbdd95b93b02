package metatest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/meta"
)

// Run tests an engine against the contract of meta.Store. open returns a new,
// empty store, and sees to it that it is closed.
func Run(t *testing.T, open func(testing.TB) meta.Store) {
	for _, test := range []struct {
		name string
		run  func(subject)
	}{
		{"GetAppendsTheValue", getAppendsTheValue},
		{"WritesApplyInOrder", writesApplyInOrder},
		{"AnyBytesAreKept", anyBytesAreKept},
		{"ConditionsGuardTheWholeBatch", conditionsGuardTheWholeBatch},
		{"ScanKeepsToItsBounds", scanKeepsToItsBounds},
		{"ScanSeesOneMoment", scanSeesOneMoment},
		{"SeekMovesOnlyForward", seekMovesOnlyForward},
		{"CountersAreASpaceOfTheirOwn", countersAreASpaceOfTheirOwn},
		{"BatchMayBeReused", batchMayBeReused},
		{"OneRivalWins", oneRivalWins},
		{"ConcurrentAdditionsAllCount", concurrentAdditionsAllCount},
		{"TransfersKeepTheirTotal", transfersKeepTheirTotal},
		{"RandomBatchesMatchAMap", randomBatchesMatchAMap},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(subject{t, open(t)}) })
	}
}

// subject is a store under test.
type subject struct {
	*testing.T
	store meta.Store
}

func set(key, value string) meta.Write { return meta.Write{Key: []byte(key), Value: []byte(value)} }
func remove(key string) meta.Write     { return meta.Write{Key: []byte(key), Delete: true} }

func condition(kind meta.ConditionKind, key, value string) meta.Condition {
	return meta.Condition{Kind: kind, Key: []byte(key), Value: []byte(value)}
}

func (s subject) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s subject) write(writes ...meta.Write) {
	s.Helper()
	s.must(s.store.Commit(&meta.Batch{Writes: writes}))
}

func (s subject) scan(lower, upper string) meta.Iterator {
	s.Helper()
	it, err := s.store.Scan([]byte(lower), []byte(upper))
	s.must(err)
	return it
}

// wantRest expects the iterator to yield these key=value pairs, and closes it.
func (s subject) wantRest(it meta.Iterator, want ...string) {
	s.Helper()
	var got []string
	for it.Next() {
		got = append(got, fmt.Sprintf("%s=%s", it.Key(), it.Value()))
	}
	if it.Next() {
		s.Error("Next went on after the end")
	}
	s.must(it.Close())
	if !slices.Equal(got, want) {
		s.Fatalf("scanned %.200q, want %.200q", got, want)
	}
}

func (s subject) wantAll(want ...string) {
	s.Helper()
	s.wantRest(s.scan("", "\xff\xff\xff"), want...)
}

func (s subject) wantCounters(key string, want meta.Counters) {
	s.Helper()
	if got, err := s.store.Counters([]byte(key)); err != nil || got != want {
		s.Fatalf("counters %q = %v, %v; want %v", key, got, err, want)
	}
}

func getAppendsTheValue(s subject) {
	s.write(set("key", "value"), set("empty", ""))
	for key, want := range map[string]string{"key": ">value", "empty": ">"} {
		if got, err := s.store.Get([]byte(">"), []byte(key)); err != nil || string(got) != want {
			s.Errorf("Get(%q) = %q, %v; want %q", key, got, err, want)
		}
	}
	for _, key := range []string{"", "ke", "key\x00", "z"} {
		if _, err := s.store.Get(nil, []byte(key)); !errors.Is(err, meta.ErrNotFound) {
			s.Errorf("Get(%q) = %v, want ErrNotFound", key, err)
		}
	}
}

func writesApplyInOrder(s subject) {
	s.write(set("a", "1"), set("a", "2"), set("b", "1"), remove("b"), remove("c"), set("c", "3"), remove("d"))
	s.write()
	s.wantAll("a=2", "c=3")
}

func anyBytesAreKept(s subject) {
	long, large := strings.Repeat("k", 2000), strings.Repeat("\x00\xfe'", 1<<19)
	s.write(set("\xff", "\x00"), set("a\x00", "2"), set("\x00", "\xff"), set("a", "1"), set(long, large))
	s.wantAll("\x00=\xff", "a=1", "a\x00=2", long+"="+large, "\xff=\x00")
}

func conditionsGuardTheWholeBatch(s subject) {
	s.write(set("b", "1"), set("empty", ""), set("gone", "1"))
	s.write(remove("gone"))
	var applied int64
	for _, test := range []struct {
		meta.Condition
		want error
	}{
		{condition(meta.Equals, "b", "1"), nil},
		{condition(meta.Equals, "b", "2"), meta.ErrConflict},
		{condition(meta.Equals, "empty", ""), nil},
		{condition(meta.Equals, "gone", ""), meta.ErrConflict},
		{condition(meta.Absent, "gone", ""), nil},
		{condition(meta.Absent, "empty", ""), meta.ErrConflict},
		{condition(meta.Empty, "a", "b"), nil},
		{condition(meta.Empty, "b", "c"), meta.ErrConflict},
		{condition(meta.Empty, "b", "b"), nil},
		{condition(meta.Empty, "g", "h"), nil},
	} {
		err := s.store.Commit(&meta.Batch{
			// The batch's own write does not count against its first condition.
			Conditions: []meta.Condition{condition(meta.Absent, "mark", ""), test.Condition},
			Writes:     []meta.Write{set("mark", "x")},
			Additions:  []meta.Addition{{Key: []byte("applied"), Delta: meta.Counters{1}}},
		})
		if _, missing := s.store.Get(nil, []byte("mark")); !errors.Is(err, test.want) || (missing == nil) != (err == nil) {
			s.Errorf("kind %d on %q, %q: got %v and then %v, want %v", test.Kind, test.Key, test.Value, err, missing, test.want)
		}
		if test.want == nil {
			applied++
		}
		s.wantCounters("applied", meta.Counters{applied})
		s.write(remove("mark"))
	}
}

func scanKeepsToItsBounds(s subject) {
	s.write(set("a", "1"), set("b", "2"), set("bb", "3"), set("c", "4"))
	s.wantRest(s.scan("b", "c"), "b=2", "bb=3")
	s.wantRest(s.scan("a\x00", "bb"), "b=2")
	s.wantRest(s.scan("b", "b"))
	s.wantRest(s.scan("c", "a"))
}

func scanSeesOneMoment(s subject) {
	s.write(set("a", "1"), set("b", "1"), set("d", "1"))
	it := s.scan("a", "z")
	it.Next()
	s.write(remove("b"), set("c", "2"), set("d", "2"))
	s.wantRest(it, "b=1", "d=1")
}

func seekMovesOnlyForward(s subject) {
	s.write(set("a", ""), set("c", ""), set("e", ""), set("g", ""), set("x", ""))
	it := s.scan("b", "x")
	for _, step := range [][2]string{{"a", "c"}, {"d", "e"}, {"e", "e"}, {"c", "e"}} {
		if !it.SeekGE([]byte(step[0])) || string(it.Key()) != step[1] {
			s.Errorf("SeekGE(%q) did not arrive at %q", step[0], step[1])
		}
	}
	s.wantRest(it, "g=")
	it = s.scan("b", "x")
	if it.SeekGE([]byte("y")) {
		s.Error("SeekGE passed the upper bound")
	}
	s.wantRest(it)
}

func countersAreASpaceOfTheirOwn(s subject) {
	add := func(delta meta.Counters) {
		a := meta.Addition{Key: []byte("n"), Delta: delta}
		s.must(s.store.Commit(&meta.Batch{Additions: []meta.Addition{a, a}}))
	}
	s.wantCounters("n", meta.Counters{})
	add(meta.Counters{1, -2, 1 << 60, 0})
	s.wantAll()
	s.write(set("n", "value"))
	s.write(remove("n"))
	s.wantCounters("n", meta.Counters{2, -4, 1 << 61, 0})
	add(meta.Counters{-1, 2, -1 << 60, 0})
	s.wantCounters("n", meta.Counters{})
	add(meta.Counters{3: 1})
	s.wantCounters("n", meta.Counters{3: 2})
}

func batchMayBeReused(s subject) {
	b := &meta.Batch{Writes: []meta.Write{set("a", "1")}, Additions: []meta.Addition{{Key: []byte("a"), Delta: meta.Counters{1}}}}
	s.must(s.store.Commit(b))
	b.Writes[0].Key[0], b.Writes[0].Value[0], b.Additions[0].Key[0] = 'b', '2', 'b'
	s.must(s.store.Commit(b))
	s.wantAll("a=1", "b=2")
	s.wantCounters("a", meta.Counters{1})
	s.wantCounters("b", meta.Counters{1})
}
