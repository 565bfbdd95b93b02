package test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

// fill stores objects of every kind, enough of each to reach all drives.
func (b bucket) fill() map[string][]byte {
	b.t.Helper()
	objects := map[string][]byte{"empty": nil, "stripes": harness.Bytes("stripes", 2*stripeBytes+4321)}
	for i := range 6 {
		for _, size := range []int{3000, harness.SmallObjectBytes + 1} {
			key := fmt.Sprintf("%d-%d", size, i)
			objects[key] = harness.Bytes(key, size)
		}
	}
	for key, data := range objects {
		b.put(key, data)
	}
	objects["multipart"] = harness.Bytes("multipart", stripeBytes+1)
	u := b.startUpload("multipart", nil)
	u.complete(nil, u.putPart(1, objects["multipart"])).Want(b.t, 200)
	return objects
}

func (b bucket) wantAll(objects map[string][]byte) {
	b.t.Helper()
	wantList(b.t, "keys", b.list("").Keys, slices.Sorted(maps.Keys(objects))...)
	for key, data := range objects {
		b.wantObject(key, data)
		if len(data) > 0 {
			b.wantRange(key, data, len(data)/2, len(data)-1)
		}
	}
}

// stoppedStore makes the test parallel and returns a filled bucket whose server has stopped.
func stoppedStore(t *testing.T) (bucket, map[string][]byte) {
	t.Parallel()
	b := newBucket(t, suite.Start(t, harness.Config{Args: []string{"--erasure", "4+2"}}))
	objects := b.fill()
	b.server.Stop(t)
	return b, objects
}

func TestAnyTwoFoldersCanBeDeleted(t *testing.T) {
	b, objects := stoppedStore(t)
	for i := range 6 {
		for j := range i {
			t.Run(fmt.Sprintf("d%d,d%d", j+1, i+1), func(t *testing.T) {
				t.Parallel()
				drives := harness.CopyDrives(t, b.server.Drives)
				harness.Check(t, errors.Join(os.RemoveAll(drives[i]), os.RemoveAll(drives[j])))
				b.on(t, suite.Start(t, harness.Config{Drives: drives})).wantAll(objects)
			})
		}
	}
}

func TestThreeMissingFoldersAreRefusedWithoutHarm(t *testing.T) {
	b, objects := stoppedStore(t)
	for _, first := range []int{0, 3} {
		drives, empty := slices.Clone(b.server.Drives), t.TempDir()
		for i := first; i < first+3; i++ {
			drives[i] = filepath.Join(empty, strconv.Itoa(i))
		}
		suite.New(t, harness.Config{Drives: drives}).Refusal(t)
	}
	b.server.Start(t)
	b.on(t, b.server).wantAll(objects)
}

func TestFlippedBitsOnTwoDrivesReadRight(t *testing.T) {
	b, objects := stoppedStore(t)
	for i := 0; i < 6; i += 2 {
		t.Run(fmt.Sprintf("d%d,d%d", i+1, i+2), func(t *testing.T) {
			drives := harness.CopyDrives(t, b.server.Drives)
			harness.Rot(t, drives[i])
			harness.Rot(t, drives[i+1])
			b.on(t, suite.Start(t, harness.Config{Drives: drives})).wantAll(objects)
		})
	}
}

func TestDamageBeyondRepairIsAnErrorNeverWrongBytes(t *testing.T) {
	b, objects := stoppedStore(t)
	for _, drive := range b.server.Drives {
		harness.Rot(t, drive)
	}
	b.server.Start(t)
	client := b.server.AWS(func(o *s3.Options) { o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired })
	failures := 0
	for key, data := range objects {
		object, err := client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &b.name, Key: &key})
		if err == nil {
			var got []byte
			got, err = io.ReadAll(object.Body)
			harness.Check(t, object.Body.Close())
			if !bytes.HasPrefix(data, got) || err == nil && len(got) != len(data) {
				t.Errorf("%s: wrong bytes were served", key)
			}
		}
		if err != nil {
			failures++
		}
	}
	if failures == 0 {
		t.Error("every read succeeded: the damage missed the data")
	}
	b.on(t, b.server).do("HEAD", "", request{}).Want(t, 200)
}

func TestOrderAndPathsOfDrivesDoNotMatter(t *testing.T) {
	b, objects := stoppedStore(t)
	d := harness.CopyDrives(t, b.server.Drives)
	b.on(t, suite.Start(t, harness.Config{Drives: []string{d[4], d[2], d[5], d[0], d[3], d[1]}})).wantAll(objects)
}

func TestFolderOfAnotherDeploymentIsRefused(t *testing.T) {
	b, objects := stoppedStore(t)
	other := suite.Start(t, harness.Config{})
	other.Stop(t)
	foreign := b.server.Drives[2]
	other.Drives[2] = foreign
	if message := other.Refusal(t); !strings.Contains(message, foreign) {
		t.Errorf("the message does not name %s: %s", foreign, message)
	}
	b.server.Start(t)
	b.on(t, b.server).wantAll(objects)
}

func TestFolderHeldByAnotherProcessIsRefused(t *testing.T) {
	t.Parallel()
	b := newBucket(t, suite.Start(t, harness.Config{}))
	objects := b.fill()
	message := suite.New(t, harness.Config{Drives: b.server.Drives}).Refusal(t)
	if !strings.Contains(message, filepath.Dir(b.server.Drives[0])) {
		t.Errorf("the message names no folder: %s", message)
	}
	b.wantAll(objects)
}
