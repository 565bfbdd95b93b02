package object

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
)

func (r *rig) setVersioning(enabled bool) {
	r.want(r.SetVersioning(r.b, enabled), nil)
	r.b = must(r.Bucket([]byte(r.b.Name)))
}

func (r *rig) remove(key string, id meta.VersionID) error {
	return r.DeleteOne(r.b, &Deletion{Key: []byte(key), VersionID: id.Append(nil)})
}

// versions lists everything, in pages of q.Limit.
func (r *rig) versions(q Query) (lines []string) {
	for page := (VersionPage{Page: Page{Truncated: true}}); page.Truncated; q.After = page.Last {
		page = must(r.ListVersions(r.b, q, page.LastID, func(e *VersionEntry) {
			lines = append(lines, fmt.Sprintf("%q %s %t %t", e.Key, e.VersionID(), e.DeleteMarker, e.IsLatest))
		}))
	}
	return lines
}

func (r *rig) faults() (faults []error) {
	r.want(r.Audit(Auditor{
		Reference: func(meta.ExtentRef) Condition { return Sound },
		Holder:    func(Holder, Condition) {},
		Fault:     func(err error) { faults = append(faults, err) },
	}), nil)
	return faults
}

// modelVersion is a delete marker if it has no data.
type modelVersion struct {
	id   meta.VersionID
	data string
}

// versionModel holds each key's versions, newest first.
type versionModel struct {
	*rig
	random *rand.Rand
	keys   map[string][]modelVersion
}

var modelKeys = []string{"a", "a\x00", "a/1", "a/2", "b"}

func (m *versionModel) drop(key string, id meta.VersionID) {
	m.keys[key] = slices.DeleteFunc(m.keys[key], func(v modelVersion) bool { return v.id == id })
}

func (m *versionModel) add(key string, id meta.VersionID, data string) {
	equal(m.t, "a new version has an ID", id != meta.NullVersion, m.b.Versioning == meta.VersioningEnabled)
	if id == meta.NullVersion {
		m.drop(key, id)
	}
	m.keys[key] = slices.Insert(m.keys[key], 0, modelVersion{id, data})
}

func (m *versionModel) pick(key string) modelVersion {
	if versions := m.keys[key]; len(versions) > 0 {
		return versions[m.random.IntN(len(versions))]
	}
	return modelVersion{}
}

func (m *versionModel) key() string { return modelKeys[m.random.IntN(len(modelKeys))] }

func (m *versionModel) deleteSome() {
	batch := make([]Deletion, 1+m.random.IntN(4))
	keys := [...]string{m.key(), m.key()}
	for i := range batch {
		key := keys[m.random.IntN(len(keys))]
		if batch[i].Key = []byte(key); m.random.IntN(4) > 0 {
			batch[i].VersionID = m.pick(key).id.Append(nil)
		}
	}
	m.want(m.DeleteAll(m.b, batch), nil)
	for _, d := range batch {
		if m.want(d.Err, nil); d.VersionID != nil {
			m.drop(string(d.Key), must(parseVersionID(d.VersionID)))
		}
	}
	for _, d := range batch {
		if d.VersionID == nil && m.b.Versioning == meta.Unversioned {
			m.drop(string(d.Key), meta.NullVersion)
		} else if d.VersionID == nil {
			m.add(string(d.Key), d.Version, "")
		}
	}
}

func (m *versionModel) step(n int) {
	switch key, choice := m.key(), m.random.IntN(20); {
	case choice < 8:
		data := fmt.Sprint("data ", n)
		m.add(key, m.put(key, []byte(data)).Version, data)
	case choice < 11:
		from := m.key()
		if v := m.pick(from); v.data != "" {
			source := Source{Bucket: m.b, Key: []byte(from), VersionID: v.id.Append(nil)}
			m.add(key, must(m.Copy(m.b, []byte(key), &CopyRequest{Source: source, ReplaceTags: true})).Version, v.data)
		}
	case choice < 18:
		m.deleteSome()
	case n > 15:
		m.setVersioning(m.random.IntN(2) == 0)
	}
}

func (m *versionModel) check() {
	var all, grouped []string
	for _, key := range slices.Sorted(maps.Keys(m.keys)) {
		versions := m.keys[key]
		if len(versions) == 0 || versions[0].data == "" {
			m.wantAbsent(key)
		} else {
			m.wantData(key, ReadRequest{}, []byte(versions[0].data))
		}
		for i, v := range versions {
			if req := (ReadRequest{VersionID: v.id.Append(nil)}); v.data != "" {
				m.wantData(key, req, []byte(v.data))
			} else {
				m.want(m.Stat(m.b, []byte(key), &req, new(Object)), ErrDeleteMarker)
			}
			line := fmt.Sprintf("%q %s %t %t", key, v.id, v.data == "", i == 0)
			if all = append(all, line); strings.Contains(key, "/") {
				line = `"a/" null false false`
			}
			grouped = slices.Compact(append(grouped, line))
		}
	}
	limit := 1 + m.random.IntN(6)
	equal(m.t, "the listing", fmt.Sprint(m.versions(Query{Limit: limit})), fmt.Sprint(all))
	equal(m.t, "the grouped listing", fmt.Sprint(m.versions(Query{Limit: limit, Delimiter: []byte("/")})), fmt.Sprint(grouped))
	equal(m.t, "the audit's faults", fmt.Sprint(m.faults()), "[]")
}

func TestVersionedBucketFollowsItsModel(t *testing.T) {
	for seed := range uint64(4) {
		m := &versionModel{newRig(t), rand.New(rand.NewPCG(seed, 0)), map[string][]modelVersion{}}
		for n := range 200 {
			m.step(n)
			if m.check(); t.Failed() {
				t.Fatalf("seed %d, step %d", seed, n)
			}
		}
		for key, versions := range m.keys {
			for _, v := range versions {
				m.want(m.DeleteBucket(m.b), ErrBucketNotEmpty)
				m.want(m.remove(key, v.id), nil)
			}
		}
		equal(t, "records of landmarks", m.each("z", nil), 0)
		m.want(m.DeleteBucket(m.b), nil)
	}
}

func TestManyVersionsCostNoScan(t *testing.T) {
	r := newRig(t)
	r.put("k", []byte("null"))
	r.setVersioning(true)
	first := r.put("k", []byte("first")).Version
	for range 50 {
		r.put("k", nil)
	}
	steps := r.watch.steps.Load()
	r.wantData("k", ReadRequest{VersionID: []byte("null")}, []byte("null"))
	r.wantData("k", ReadRequest{VersionID: first.Append(nil)}, []byte("first"))
	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	r.wantAbsent("k")
	r.setVersioning(false)
	r.put("k", []byte("again"))
	r.want(r.remove("k", first), nil)
	equal(t, "entries scanned", r.watch.steps.Load()-steps, 0)
}

func TestRivalsCannotDisorderVersions(t *testing.T) {
	r := newRig(t)
	r.setVersioning(true)
	peer := r.peer()
	r.put("k", []byte("one"))
	two, three := r.put("k", []byte("two")).Version, r.put("k", []byte("three")).Version
	r.rival(func() { peer.want(peer.remove("k", two), nil) })
	r.want(r.remove("k", three), nil)
	r.wantData("k", ReadRequest{}, []byte("one"))

	four := r.put("k", []byte("four")).Version
	r.rival(func() { peer.want(peer.Delete(r.b, []byte("k"), Match{}), nil) })
	r.want(r.remove("k", four), nil)
	r.wantAbsent("k")
	equal(t, "the audit's faults", fmt.Sprint(r.faults()), "[]")
}

func TestExpiryActsOnlyOnWhatItWasShown(t *testing.T) {
	r, key := newRig(t), []byte("k")
	r.setVersioning(true)
	old, current := uint64(r.put("k", nil).Version), uint64(r.put("k", nil).Version)
	count := func(err error, want int) {
		t.Helper()
		r.want(err, nil)
		equal(t, "versions", len(r.versions(Query{Limit: 10})), want)
	}
	count(r.ExpireCurrent(must(r.refresh(r.b)), key, old, nil), 2)
	count(r.ExpireVersion(must(r.refresh(r.b)), key, current, nil, false), 2)
	count(r.ExpireVersion(must(r.refresh(r.b)), key, old, nil, true), 2)
	count(r.ExpireCurrent(must(r.refresh(r.b)), key, current, nil), 3)
	marker := must(r.landmarks(r.b.ID, key)).Marker
	count(r.ExpireVersion(must(r.refresh(r.b)), key, marker, nil, true), 3)
	count(r.ExpireVersion(must(r.refresh(r.b)), key, old, nil, false), 2)
	count(r.ExpireVersion(must(r.refresh(r.b)), key, current, nil, false), 1)
	count(r.ExpireVersion(must(r.refresh(r.b)), key, marker, nil, true), 0)
}

func TestAuditFindsLostLandmarks(t *testing.T) {
	r := newRig(t)
	r.setVersioning(true)
	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	r.want(r.meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: r.b.ID.Landmarks().Key(nil, []byte("k"), nil), Delete: true}}}), nil)
	equal(t, "the fault is named", strings.Contains(fmt.Sprint(r.faults()), "landmarks are missing"), true)
}

func TestAccessIsRecordedOnceAMinute(t *testing.T) {
	r := newRig(t)
	r.put("k", nil)
	read := func() int64 {
		r.NoteAccess(r.b, []byte("k"), r.wantData("k", ReadRequest{}, nil))
		return r.wantData("k", ReadRequest{}, nil).AccessedMillis
	}
	equal(t, "the time while that is off", read(), 0)
	r.want(r.UpdateSettings(r.b, func(s *meta.Settings) error { s.LastAccessTime = true; return nil }), nil)
	r.b = must(r.refresh(r.b))
	start := r.now().UnixMilli()
	equal(t, "the first time", read(), start)
	r.advance(59 * time.Second)
	equal(t, "the time soon after", read(), start)
	r.advance(time.Second)
	equal(t, "the time a minute after", read(), start+60_000)
}
