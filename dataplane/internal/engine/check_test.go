package engine

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

// spoiler writes records that no correct program would.
type spoiler struct {
	*keptNode
	// key is that of the first object's record, and extent is its only extent.
	key    []byte
	record meta.Object
	extent meta.ExtentID
}

func (s *spoiler) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// set deletes the key if value is nil.
func (s *spoiler) set(key, value []byte) {
	s.must(s.Meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: key, Value: value, Delete: value == nil}}}))
}

func (s *spoiler) extentKey() []byte {
	key := s.extent.Key(meta.ExtentLive)
	return key[:]
}

func (s *spoiler) editExtent(edit func(*meta.Extent)) {
	var e meta.Extent
	record, err := s.Meta.Get(nil, s.extentKey())
	s.must(err)
	s.must(e.Decode(record))
	edit(&e)
	s.set(s.extentKey(), e.Append(nil))
}

func newSpoiler(t *testing.T) *spoiler {
	s := &spoiler{keptNode: startKept(t, 6, func(cfg *Config) { cfg.NoUpkeep = true })}
	s.key = s.bucket.ID.Objects().Key(nil, []byte("object-0"), nil)
	record, err := s.Meta.Get(nil, s.key)
	s.must(err)
	s.must(s.record.Decode(record))
	var p meta.Piece
	s.must(meta.DecodePage(s.record.Manifest.Inline, &p, func() { s.extent = p.Extents[0].ID }))
	return s
}

// page moves the object's manifest out of its record, and returns the page's key.
func (s *spoiler) page() []byte {
	id := meta.ManifestID{1}
	s.set(id.PageKey(0), s.record.Manifest.Inline)
	s.record.Manifest = meta.Manifest{ID: id, Pages: []meta.PageSpan{{SizeBytes: s.record.SizeBytes, Pieces: 1}}}
	s.set(s.key, s.record.Append(nil))
	return id.PageKey(0)
}

// upload starts an upload with one part, and returns its ID and its record's key.
func (s *spoiler) upload() (meta.UploadID, []byte) {
	key := []byte("upload")
	u, err := s.Objects.CreateUpload(s.bucket, key, &object.UploadRequest{})
	s.must(err)
	_, err = s.Objects.UploadPart(s.bucket, key, u.AppendID(nil), 1, &object.Body{Reader: bytes.NewReader(key), SizeBytes: int64(len(key))})
	s.must(err)
	return u.ID, s.bucket.ID.Uploads().Key(nil, key, u.ID[:])
}

func TestCheckFindsEachKindOfInconsistency(t *testing.T) {
	for name, c := range map[string]struct {
		spoil func(*spoiler)
		fault string
		lost  []string
	}{
		"a paged manifest and an upload": {spoil: func(s *spoiler) { s.page(); s.upload() }},
		"an abort that was cut short": {spoil: func(s *spoiler) {
			id, key := s.upload()
			s.set(key, nil)
			s.set(id.AbortedKey(), []byte{})
		}},
		"a count too high":     {spoil: func(s *spoiler) { s.editExtent(func(e *meta.Extent) { e.References++ }) }, fault: "has 1 references, but is counted with 2"},
		"a count too low":      {spoil: func(s *spoiler) { s.set(append(s.key, 'x'), s.record.Append(nil)) }, fault: "has 2 references, but is counted with 1"},
		"shards together":      {spoil: func(s *spoiler) { s.editExtent(func(e *meta.Extent) { e.Locations[1] = e.Locations[0] }) }, fault: "two of its shards"},
		"no extent":            {func(s *spoiler) { s.set(s.extentKey(), nil) }, "a reference to extent", []string{"object-0"}},
		"a bad extent":         {func(s *spoiler) { s.set(s.extentKey(), []byte{1}) }, "corrupt", []string{"object-0"}},
		"a bad object":         {func(s *spoiler) { s.set(s.key, []byte{1}) }, "corrupt", []string{"object-0"}},
		"a wrong size":         {func(s *spoiler) { s.record.SizeBytes++; s.set(s.key, s.record.Append(nil)) }, "its manifest has 1", []string{"object-0"}},
		"no page":              {func(s *spoiler) { s.set(s.page(), nil) }, "manifest is missing", []string{"object-0"}},
		"a bad part":           {func(s *spoiler) { id, _ := s.upload(); s.set(id.PartKey(1), []byte{1}) }, "corrupt", []string{"upload"}},
		"a stray page":         {spoil: func(s *spoiler) { s.page(); s.set(s.key, nil) }, fault: "1 manifest pages"},
		"a stray part":         {spoil: func(s *spoiler) { _, key := s.upload(); s.set(key, nil) }, fault: "1 parts"},
		"an unlisted bucket":   {spoil: func(s *spoiler) { s.set(meta.OwnedBucketKey("default", "bucket"), nil) }, fault: "owner's list"},
		"a wrong bucket count": {spoil: func(s *spoiler) { s.set(meta.BucketCountKey(), nil) }, fault: "has 1 buckets, but is counted with 0"},
		"wrong usage": {fault: "counted with 10 objects", spoil: func(s *spoiler) {
			s.must(s.Meta.Commit(&meta.Batch{Additions: []meta.Addition{{Key: s.bucket.ID.UsageKey(), Delta: meta.Counters{1}}}}))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSpoiler(t)
			c.spoil(s)
			r, err := Check(CheckConfig{FS: s.disk.PowerCut(), Dirs: s.cfg.Dirs, Profile: s.cfg.Profile, Progress: func(string, int64, int64) {}})
			s.must(err)
			var lost []string
			for _, loss := range r.Lost {
				lost = append(lost, loss.Key)
			}
			verdict, faults := VerdictDamaged, fmt.Sprint(r.Faults)
			if c.fault == "" {
				verdict = VerdictSound
			}
			if r.Verdict != verdict || !strings.Contains(faults, c.fault) || strings.Contains(faults, "ended early") || !slices.Equal(lost, c.lost) {
				t.Errorf("want %s, the fault %q and the losses %q; got %+v", verdict, c.fault, c.lost, r)
			}
		})
	}
}
