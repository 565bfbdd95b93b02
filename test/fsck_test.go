package test

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

type fsckReport struct {
	Objects, Uploads, Mirrors int
	Degraded                  int  `json:"degraded_objects"`
	MaybeStale                bool `json:"maybe_stale"`
	Faults                    []string
	Lost                      []struct {
		Bucket, Key string
		UploadID    string `json:"upload_id"`
	}
}

// fingerprints describes every file and folder below the drives' parent.
func fingerprints(t *testing.T, drives []string) map[string]string {
	t.Helper()
	prints := map[string]string{}
	harness.Check(t, filepath.Walk(filepath.Dir(drives[0]), func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		sum := crc32.NewIEEE()
		if !info.IsDir() {
			file, err := os.Open(path)
			harness.Check(t, err)
			defer file.Close()
			_, err = io.Copy(sum, file)
			harness.Check(t, err)
		}
		prints[path] = fmt.Sprint(info.Size(), info.ModTime().UnixNano(), sum.Sum32())
		return nil
	}))
	return prints
}

// checkStore runs fsck, which must end with the status and change nothing.
func checkStore(t *testing.T, drives []string, status int, texts ...string) (report fsckReport) {
	t.Helper()
	before := fingerprints(t, drives)
	outcomeOf(t, suite.Command(append([]string{"fsck"}, drives...)...)).want(status, texts...)
	result := outcomeOf(t, suite.Command(append([]string{"fsck", "--json"}, drives...)...)).want(status)
	harness.Check(t, json.Unmarshal([]byte(result.stdout), &report))
	if after := fingerprints(t, drives); !maps.Equal(before, after) {
		t.Errorf("fsck changed the drives from\n%v\nto\n%v", before, after)
	}
	return report
}

func TestFsckFollowsAStoreFromSoundToLost(t *testing.T) {
	b, objects := runningStore(t)
	const hostileKey = "a\u009b2J\n\"b"
	objects[hostileKey] = objects["stripes"]
	b.do("PUT", hostileKey, request{Header: header{"x-amz-copy-source": b.name + "/stripes"}}).Want(t, 200)
	unfinished := b.startUpload("unfinished", nil)
	unfinished.putPart(1, objects["stripes"])
	mirrors, drives := b.awaitHealth().mirrorDirs(), b.server.Drives
	outcomeOf(t, suite.Command(append([]string{"fsck"}, drives...)...)).want(2, "in use", "stopped server")
	b.server.Kill()

	r := checkStore(t, drives, 0, "Sound")
	wantList(t, "objects, uploads, mirrors and degraded objects", []int{r.Objects, r.Uploads, r.Mirrors, r.Degraded}, len(objects), 1, 3, 0)

	harness.Check(t, os.RemoveAll(mirrors[0]))
	harness.Check(t, os.RemoveAll(mirrors[1]))
	if r = checkStore(t, drives, 3, "nothing is lost"); r.Degraded == 0 || r.Mirrors != 1 || r.MaybeStale {
		t.Errorf("without two drives: %+v", r)
	}

	harness.Check(t, os.RemoveAll(drives[slices.IndexFunc(drives, func(dir string) bool { return !slices.Contains(mirrors, dir) })]))
	r = checkStore(t, drives, 1, "may be stale", "key "+strconv.Quote(hostileKey), unfinished.id)
	var lost []string
	for _, loss := range r.Lost {
		wantEqual(t, "the bucket", loss.Bucket, b.name)
		lost = append(lost, loss.Key+loss.UploadID)
	}
	for key, data := range objects {
		if len(data) > harness.SmallObjectBytes && !slices.Contains(lost, key) {
			t.Errorf("%q is not among the lost: %q", key, lost)
		}
	}
	if !r.MaybeStale || len(r.Faults) > 0 || !slices.Contains(lost, "unfinished"+unfinished.id) {
		t.Errorf("without three drives: %+v", r)
	}

	harness.Check(t, os.RemoveAll(mirrors[2]))
	checkStore(t, drives, 1, "no current metadata mirror")
}

func TestFsckNamesExactlyTheObjectsThatRotHasTaken(t *testing.T) {
	b, objects := stoppedStore(t)
	drives := b.server.Drives
	harness.Rot(t, drives[0])
	if r := checkStore(t, drives, 3); r.Degraded == 0 {
		t.Errorf("with one rotten drive: %+v", r)
	}
	harness.Rot(t, drives[2])
	harness.Rot(t, drives[4])
	lost := map[string]bool{}
	for _, loss := range checkStore(t, drives, 1).Lost {
		lost[loss.Key] = true
	}
	b.server.Start(t)
	client := b.server.AWS()
	for key := range objects {
		object, err := client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &b.name, Key: &key}, func(o *s3.Options) { o.RetryMaxAttempts = 1 })
		if err == nil {
			_, err = io.Copy(io.Discard, object.Body)
			harness.Check(t, object.Body.Close())
		}
		if (err != nil) != lost[key] {
			t.Errorf("fsck says that %s is lost: %v; reading it gives error %v", key, lost[key], err)
		}
	}
}

func TestFsckNeverMakesAStore(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	outcomeOf(t, suite.Command("fsck", root, filepath.Join(root, "absent"))).want(2, "none of the folders")
	outcomeOf(t, suite.Command("fsck")).want(2, "name the drive folders")
	outcomeOf(t, suite.Command("fsck", "--mend", root)).want(2, "--help")
	entries, err := os.ReadDir(root)
	harness.Check(t, err)
	wantEqual(t, "the number of files made", len(entries), 0)
}
