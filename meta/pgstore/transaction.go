package pgstore

import (
	"bytes"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/penstock/penstock/meta"
)

// The server compares values rather than return them, so that its answer fits
// the socket's buffer and a paused node cannot block it while it holds locks.
const (
	sqlCompare = `SELECT i, value = v, shared FROM unnest($1::bytea[], $2::bytea[]) WITH ORDINALITY AS w (k, v, i)
		JOIN penstock_records AS r ON key = k`
	sqlLock = sqlCompare + ` ORDER BY k FOR UPDATE OF r`

	sqlFirstKeys     = `SELECT key FROM penstock_records WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3`
	sqlInsert        = `INSERT INTO penstock_records (key, value) SELECT * FROM unnest($1::bytea[], $2::bytea[])`
	sqlUpdate        = `UPDATE penstock_records SET value = v, shared = false FROM unnest($1::bytea[], $2::bytea[]) AS w (k, v) WHERE key = k`
	sqlDelete        = `DELETE FROM penstock_records WHERE key = ANY ($1::bytea[])`
	sqlShare         = `UPDATE penstock_records SET shared = true WHERE key = ANY ($1::bytea[])`
	sqlAddToCounters = `INSERT INTO penstock_counters AS c (key, n0, n1, n2, n3, slot)
		SELECT *, $6::bigint FROM unnest($1::bytea[], $2::bigint[], $3::bigint[], $4::bigint[], $5::bigint[]) AS w (k, d0, d1, d2, d3)
		ON CONFLICT (key, slot) DO UPDATE
		SET n0 = c.n0 + excluded.n0, n1 = c.n1 + excluded.n1, n2 = c.n2 + excluded.n2, n3 = c.n3 + excluded.n3`
)

// transaction works out what a group of batches reads and writes.
type transaction struct {
	group   []*call[*meta.Batch]
	sharing sharing
	// alone says that all other writers are stopped meanwhile.
	alone   bool
	guards  guards
	byKey   map[string]*entry
	entries []*entry // in key order
	// ranges holds, for each Empty condition, the first keys stored in its range.
	ranges   map[*meta.Condition][]string
	counters map[string]meta.Counters
	verdicts []error
}

// entry is a key that the group names.
type entry struct {
	key string
	// expected lists the values that conditions expect.
	expected [][]byte
	mayWrite bool
	unlocked bool

	// What is stored: whether there is a row, its mark, and the expected value that it has.
	stored, shared, matched bool
	match                   []byte

	// needed says that an applied batch names the key, and write is the last such write.
	needed bool
	write  *meta.Write
}

func newTransaction(group []*call[*meta.Batch], sharing sharing) *transaction {
	t := &transaction{
		group: group, sharing: sharing, guards: guards{}, byKey: make(map[string]*entry, 2*len(group)),
		ranges: map[*meta.Condition][]string{}, counters: map[string]meta.Counters{},
	}
	for _, call := range group {
		for i := range call.what.Conditions {
			t.expect(&call.what.Conditions[i])
		}
		for _, w := range call.what.Writes {
			t.guards.addKey(w.Key)
			e := t.entry(w.Key)
			e.mayWrite, t.alone = true, t.alone || sharing.likely(e.key)
		}
	}
	slices.SortFunc(t.entries, func(a, b *entry) int { return strings.Compare(a.key, b.key) })
	return t
}

func (t *transaction) entry(key []byte) *entry {
	e := t.byKey[string(key)]
	if e == nil {
		e = &entry{key: string(key)}
		t.byKey[e.key], t.entries = e, append(t.entries, e)
	}
	return e
}

func (t *transaction) expect(c *meta.Condition) {
	if c.Kind == meta.Empty {
		t.ranges[c], t.alone = nil, !t.guards.addRange(c.Key, c.Value) || t.alone
		return
	}
	e := t.entry(c.Key)
	if c.Kind == meta.Equals && !slices.ContainsFunc(e.expected, func(v []byte) bool { return bytes.Equal(v, c.Value) }) {
		e.expected = append(e.expected, c.Value)
	}
}

// comparison is a statement that looks up entries.
type comparison struct {
	keys, values array
	entries      []*entry
	expected     [][]byte
}

func (c *comparison) add(e *entry) {
	expected := e.expected
	if len(expected) == 0 {
		expected = [][]byte{nil}
	}
	for _, value := range expected {
		c.keys.add([]byte(e.key))
		c.values.add(value)
		c.entries, c.expected = append(c.entries, e), append(c.expected, value)
	}
}

func (c *comparison) appendStep(steps []step, sql string) []step {
	if len(c.entries) == 0 {
		return steps
	}
	return append(steps, step{sql, byteaArgs(&c.keys, &c.values), func(r row) {
		i := r.int(0) - 1
		e := c.entries[i]
		if e.stored, e.shared = true, r.bool(2); r.bool(1) {
			e.matched, e.match = true, c.expected[i]
		}
	}})
}

// reads returns the steps that lock the group's keys and find out what is stored.
func (t *transaction) reads() []step {
	var locked, unlocked comparison
	for _, e := range t.entries {
		if e.unlocked = t.alone || t.sharing.likely(e.key); e.unlocked {
			unlocked.add(e)
		} else {
			locked.add(e)
		}
	}
	steps := unlocked.appendStep(locked.appendStep(t.guards.steps(), sqlLock), sqlCompare)
	for c := range t.ranges {
		// One key more than the group could delete is enough to decide.
		limit := int64(1)
		for _, e := range t.within(c) {
			if e.mayWrite {
				limit++
			}
		}
		args := [][]byte{bytesArg(c.Key), upperArg(c.Value), intArg(limit)}
		steps = append(steps, step{sqlFirstKeys, args, func(r row) { t.ranges[c] = append(t.ranges[c], string(r[0])) }})
	}
	return steps
}

// within returns the entries in the range of an Empty condition.
func (t *transaction) within(c *meta.Condition) []*entry {
	position := func(key []byte) int {
		return sort.Search(len(t.entries), func(i int) bool { return t.entries[i].key >= string(key) })
	}
	from := position(c.Key)
	if len(c.Value) == 0 {
		return t.entries[from:]
	}
	return t.entries[from:max(from, position(c.Value))]
}

// reviewLocks corrects the guesses about shared rows, and reports whether the
// locks taken are sufficient, and if not whether the next try must run alone.
func (t *transaction) reviewLocks() (sufficient, alone bool) {
	sufficient = true
	for _, e := range t.entries {
		switch {
		case e.shared && e.mayWrite:
			alone = true
		case e.shared:
			t.sharing.set(e.key, shareAfter)
		case e.unlocked:
			delete(t.sharing, e.key)
			sufficient = false
		}
	}
	return t.alone || sufficient && !alone, alone
}

// decide gives each batch its verdict, and reports whether any is to be applied.
func (t *transaction) decide() (applies bool) {
	t.verdicts = make([]error, len(t.group))
	for i, call := range t.group {
		if t.holds(call.what) {
			t.apply(call.what)
			applies = true
		} else {
			t.verdicts[i] = meta.ErrConflict
		}
	}
	return applies
}

func (t *transaction) holds(b *meta.Batch) bool {
	for i := range b.Conditions {
		c := &b.Conditions[i]
		switch e := t.byKey[string(c.Key)]; {
		case c.Kind == meta.Empty && !t.isEmpty(c), c.Kind == meta.Absent && e.exists(), c.Kind == meta.Equals && !e.equals(c.Value):
			return false
		}
	}
	return true
}

func (t *transaction) isEmpty(c *meta.Condition) bool {
	return !slices.ContainsFunc(t.ranges[c], func(key string) bool { return t.byKey[key] == nil }) &&
		!slices.ContainsFunc(t.within(c), (*entry).exists)
}

func (e *entry) exists() bool {
	if e.write != nil {
		return !e.write.Delete
	}
	return e.stored
}

func (e *entry) equals(value []byte) bool {
	if e.write != nil {
		return !e.write.Delete && bytes.Equal(e.write.Value, value)
	}
	return e.matched && bytes.Equal(e.match, value)
}

func (t *transaction) apply(b *meta.Batch) {
	for _, c := range b.Conditions {
		if c.Kind != meta.Empty {
			t.byKey[string(c.Key)].needed = true
		}
	}
	for i, w := range b.Writes {
		e := t.byKey[string(w.Key)]
		e.needed, e.write = true, &b.Writes[i]
	}
	for _, a := range b.Additions {
		sums := t.counters[string(a.Key)]
		for i, delta := range a.Delta {
			sums[i] += delta
		}
		t.counters[string(a.Key)] = sums
	}
}

// writes returns the steps that store the outcome. Inserts come first: only they
// can wait for another transaction, and they fail if it has made the same key.
func (t *transaction) writes(slot int64) (steps []step) {
	var newKeys, newValues, changedKeys, changedValues, deleted, shared array
	for _, e := range t.entries {
		switch key := []byte(e.key); {
		case !e.needed:
		case !e.stored && e.exists():
			newKeys.add(key)
			newValues.add(e.write.Value)
		case !e.stored: // It is inserted only to keep others from doing so.
			newKeys.add(key)
			newValues.add(nil)
			deleted.add(key)
		case e.write != nil && e.write.Delete:
			deleted.add(key)
			delete(t.sharing, e.key)
		case e.write != nil:
			changedKeys.add(key)
			changedValues.add(e.write.Value)
			delete(t.sharing, e.key)
		case !e.shared && !meta.IsUploadKey(key): // An upload is soon deleted, which would have to run alone.
			if t.sharing.set(e.key, t.sharing[e.key]+1); t.sharing.likely(e.key) {
				shared.add(key)
			}
		}
	}
	add := func(sql string, arrays ...*array) {
		if arrays[0].len > 0 {
			steps = append(steps, step{sql: sql, args: byteaArgs(arrays...)})
		}
	}
	add(sqlInsert, &newKeys, &newValues)
	add(sqlUpdate, &changedKeys, &changedValues)
	add(sqlDelete, &deleted)
	add(sqlShare, &shared)
	return t.appendAdditions(steps, slot)
}

func (t *transaction) appendAdditions(steps []step, slot int64) []step {
	maps.DeleteFunc(t.counters, func(_ string, sums meta.Counters) bool { return sums == meta.Counters{} })
	if len(t.counters) == 0 {
		return steps
	}
	var keys array
	var columns [len(meta.Counters{})]array
	for key, sums := range t.counters {
		keys.add([]byte(key))
		for i, n := range sums {
			columns[i].add(intArg(n))
		}
	}
	args := byteaArgs(&keys)
	for i := range columns {
		args = append(args, columns[i].arg(pgtype.Int8OID))
	}
	return append(steps, step{sql: sqlAddToCounters, args: append(args, intArg(slot))})
}
