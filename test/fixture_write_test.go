package test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/penstock/penstock/internal/promised"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// fixtureSegmentBytes makes an extent two stripes long.
const fixtureSegmentBytes = 2 * mib

func TestCurrentFormatHasAFixture(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	var drives []string
	for i := range 6 {
		drives = append(drives, filepath.Join(root, fmt.Sprint("d", i+1)))
	}
	server := suite.Start(t, harness.Config{Drives: drives, SegmentBytes: fixtureSegmentBytes, Args: []string{"--erasure", "4+2"}})
	text, err := os.ReadFile(filepath.Join(drives[0], "identity"))
	harness.Check(t, err)
	var identity struct{ Format int }
	harness.Check(t, json.NewDecoder(bytes.NewReader(text)).Decode(&identity))
	name := fmt.Sprintf("testdata/format-%d", identity.Format)
	if _, err := os.Stat(name + ".tar.gz"); err == nil {
		return // A fixture stands for stores in the field, and is never rewritten.
	}
	if !*promised.Write {
		t.Fatalf("%s.tar.gz is missing: run make fixture", name)
	}

	manifest, err := json.MarshalIndent(fillFixture(bucket{name: "fixture"}.on(t, server)), "", "  ")
	harness.Check(t, err)
	server.Stop(t)
	harness.Check(t, os.WriteFile(name+".json", append(manifest, '\n'), 0o644))
	harness.Check(t, os.WriteFile(name+".tar.gz", harness.Pack(t, root), 0o644))
}

// compressible repeats with a prime period, so that neighbouring blocks differ.
func compressible(seed string, size int) []byte {
	const period = 251
	return bytes.Repeat(harness.Bytes(seed, period), size/period+1)[:size]
}

func fillFixture(b bucket) fixtureManifest {
	b.do("PUT", "", request{}).Want(b.t, 200)
	m := fixtureManifest{Bucket: b.name, Objects: map[string]fixtureObject{}, Deleted: []string{"deleted/packed", "deleted/striped"}}
	note := func(key string, data []byte, sent header) {
		got := b.wantObject(key, data).Header
		stored := header{"etag": got.Get("etag"), "last-modified": got.Get("last-modified")}
		maps.Copy(stored, sent)
		m.Objects[key] = fixtureObject{wire.SHA256(data), stored}
	}
	put := func(key string, size int, sent header) {
		data := compressible(key, size)
		sent["x-amz-checksum-crc32"] = checksumOf("crc32", data)
		b.do("PUT", key, request{Body: data, Header: sent}).Want(b.t, 200)
		note(key, data, sent)
	}
	for i, key := range m.Deleted {
		b.put(key, compressible(key, kib+i*harness.SmallObjectBytes))
		b.do("DELETE", key, request{}).Want(b.t, 204)
	}
	b.put("packed", []byte("overwritten"))
	const extentsBytes = 3*stripeBytes + 777
	for key, size := range map[string]int{"empty": 0, "packed": 3000, "ä +%/": 1, "striped": harness.SmallObjectBytes + 1, "extents": extentsBytes} {
		put(key, size, header{})
	}
	put("metadata", 10, header{
		"content-type": "text/plain", "content-encoding": "br", "content-disposition": "inline", "content-language": "de",
		"cache-control": "no-cache", "expires": "Thu, 01 Jan 2032 00:00:00 GMT", "x-amz-meta-a": "1", "x-amz-meta-b": "two words",
	})
	b.do("PUT", "copy", request{Header: header{"x-amz-copy-source": b.name + "/extents"}}).Want(b.t, 200)
	note("copy", compressible("extents", extentsBytes), nil)

	data, u := compressible("multipart", minPartBytes+99), b.startUpload("multipart", nil)
	u.complete(nil, u.putPart(1, data[:minPartBytes]), u.putPart(3, data[minPartBytes:])).Want(b.t, 200)
	note("multipart", data, nil)

	started := time.Now().Unix()
	data, u = compressible("unfinished", 200*kib), b.startUpload("unfinished", nil)
	m.Upload = fixtureUpload{u.key, u.id, wire.SHA256(data), u.putPart(1, data), started}
	return m
}

func (f fixtureUpload) expired() bool {
	return time.Since(time.Unix(f.StartedUnix, 0)) > 15*24*time.Hour
}
