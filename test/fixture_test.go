package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// fixtureManifest says what the store in the archive of the same name holds.
type fixtureManifest struct {
	Bucket  string
	Objects map[string]fixtureObject
	Deleted []string
	Upload  fixtureUpload
}

type fixtureObject struct {
	SHA256 string
	Header header
}

// fixtureUpload is unfinished. It expires, so it may be gone from an old fixture.
type fixtureUpload struct {
	Key, ID, SHA256 string
	Part            part
	StartedUnix     int64
}

func TestEveryFixtureOpensWholeAndTakesWrites(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob("testdata/format-*.tar.gz")
	if err != nil || len(archives) == 0 {
		t.Fatalf("found no fixtures (%v)", err)
	}
	for _, archive := range archives {
		text, err := os.ReadFile(strings.TrimSuffix(archive, ".tar.gz") + ".json")
		harness.Check(t, err)
		var manifest fixtureManifest
		harness.Check(t, json.Unmarshal(text, &manifest))
		for _, removed := range [][]int{nil, {0, 1}, {2, 3}, {4, 5}} {
			t.Run(fmt.Sprint(filepath.Base(archive), " without ", removed), func(t *testing.T) {
				manifest.check(t, archive, removed)
			})
		}
	}
}

func (m fixtureManifest) check(t *testing.T, archive string, removed []int) {
	drives, err := filepath.Glob(filepath.Join(harness.Unpack(t, archive), "*"))
	harness.Check(t, err)
	if removed != nil {
		drives = slices.Delete(drives, removed[0], removed[1]+1)
	}
	server := suite.Start(t, harness.Config{Drives: drives, SegmentBytes: fixtureSegmentBytes})
	b := bucket{name: m.Bucket}.on(t, server)
	wantList(t, "keys", b.list("").Keys, slices.Sorted(maps.Keys(m.Objects))...)
	m.wantObjects(b)
	if removed != nil { // Four drives take no large objects.
		return
	}

	written := map[string][]byte{"new/small": harness.Bytes("small", kib), "new/large": harness.Bytes("large", 2*mib)}
	for key, data := range written {
		b.put(key, data)
	}
	m.Upload.finish(b)
	m.Objects, m.Deleted = maps.Clone(m.Objects), append(slices.Clone(m.Deleted), "extents")
	delete(m.Objects, "extents") // Its copy shares its data.
	b.do("DELETE", "extents", request{}).Want(t, 204)
	server.Kill()
	server.Start(t)
	b = b.on(t, server)
	m.wantObjects(b)
	for key, data := range written {
		b.wantObject(key, data)
	}
}

func (m fixtureManifest) wantObjects(b bucket) {
	for key, object := range m.Objects {
		response := b.do("GET", key, request{Header: header{"x-amz-checksum-mode": "ENABLED"}}).Want(b.t, 200)
		wantEqual(b.t, key+"'s SHA-256", wire.SHA256(response.Body), object.SHA256)
		response.WantHeader(b.t, object.Header)
	}
	for _, key := range m.Deleted {
		b.wantAbsent(key)
	}
}

func (f fixtureUpload) finish(b bucket) {
	response := upload{b, f.Key, f.ID}.complete(nil, f.Part)
	if response.Status == 404 && f.expired() {
		response.WantError(b.t, 404, "NoSuchUpload")
		return
	}
	response.Want(b.t, 200)
	wantEqual(b.t, "the upload's SHA-256", wire.SHA256(b.do("GET", f.Key, request{}).Want(b.t, 200).Body), f.SHA256)
}
