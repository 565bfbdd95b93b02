package dataplane

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/encrypt"

	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

// losses returns the keys that the server names, in order, with a mark on versions and uploads.
func (n *running) losses(search LossSearch) (keys []string) {
	n.t.Helper()
	search.Found = func(loss Loss) error {
		keys = append(keys, loss.Key+strings.Repeat(" version", min(len(loss.VersionID), 1))+strings.Repeat(" upload", min(len(loss.UploadID), 1)))
		return nil
	}
	_, err := n.admin.FindLosses(n.t.Context(), search)
	check(n.t, err)
	slices.Sort(keys)
	return keys
}

func (n *running) wantLosses(search LossSearch, want ...string) {
	n.t.Helper()
	if got := n.losses(search); !slices.Equal(got, want) {
		n.t.Errorf("with quick %v, the lost are %q, want %q", search.Quick, got, want)
	}
}

// zeroSegments destroys all that is stored so far, and leaves the files as long as they were.
func zeroSegments(t *testing.T, drives []string) {
	for _, drive := range drives {
		segments, err := filepath.Glob(filepath.Join(drive, "segments", "*"))
		check(t, err)
		for _, segment := range segments {
			info, err := os.Stat(segment)
			check(t, err)
			check(t, errors.Join(os.Truncate(segment, 0), os.Truncate(segment, info.Size())))
		}
	}
}

// inBothModes runs a test with the configurations of a single node, and with those of a cluster.
func inBothModes(t *testing.T, test func(*testing.T, []Config)) {
	t.Parallel()
	t.Run("on a single node", func(t *testing.T) { test(t, []Config{configFor(t, "", 6)}) })
	t.Run("in a cluster", func(t *testing.T) {
		database := newDatabase(t, pgtest.Start(t, "fsync=off"))
		test(t, []Config{configFor(t, database, 2), configFor(t, database, 2), configFor(t, database, 2)})
	})
}

func runHealthy(t *testing.T, configs []Config) []*running {
	t.Helper()
	nodes := run(t, configs...)
	for _, n := range nodes {
		n.await("health", healthyWith(6))
	}
	return nodes
}

func closeAll(t *testing.T, nodes []*running) {
	for _, n := range nodes {
		check(t, n.Close())
	}
}

func TestLostObjectsAreNamedWhileTheServerRuns(t *testing.T) {
	inBothModes(t, func(t *testing.T, configs []Config) {
		n, ctx := runHealthy(t, configs)[0], t.Context()
		n.makeBucket()
		n.store("small", smallBytes)
		n.store("large", largeBytes)
		n.store("empty", 0)
		n.store("replaced", smallBytes)
		core := minio.Core{Client: n.s3}
		id, err := core.NewMultipartUpload(ctx, "bucket", "unfinished", minio.PutObjectOptions{})
		check(t, err)
		_, err = core.PutObjectPart(ctx, "bucket", "unfinished", id, 1, bytes.NewReader(content(8)), 8, minio.PutObjectPartOptions{})
		check(t, err)
		n.wantLosses(LossSearch{})

		for _, cfg := range configs {
			zeroSegments(t, cfg.Drives)
		}
		check(t, n.s3.EnableVersioning(ctx, "bucket"))
		n.store("replaced", smallBytes)
		check(t, n.s3.RemoveObject(ctx, "bucket", "empty", minio.RemoveObjectOptions{}))
		check(t, n.s3.MakeBucket(ctx, "other", minio.MakeBucketOptions{}))
		n.wantLosses(LossSearch{}, "large", "replaced version", "small", "unfinished upload")
		n.wantLosses(LossSearch{Bucket: "other"})
		n.wantLosses(LossSearch{Quick: true})
		_, err = n.admin.FindLosses(ctx, LossSearch{Bucket: "absent"})
		wantRefusal(t, err, "there is no bucket")
	})
}

func TestAQuickSearchNamesExactlyWhatMissingDrivesHaveTaken(t *testing.T) {
	t.Parallel()
	n := run(t, configFor(t, "", 6))[0]
	n.makeBucket()
	n.store("large", largeBytes)
	// They fill more than one page of the walk.
	keys := []string{"large"}
	for i := range 300 {
		keys = append(keys, fmt.Sprintf("small-%03d", i))
		n.store(keys[i+1], smallBytes)
	}
	for _, drive := range n.cfg.Drives[:3] {
		segments, err := filepath.Glob(filepath.Join(drive, "segments", "*"))
		check(t, err)
		for _, segment := range segments {
			check(t, os.Truncate(segment, 0))
			check(t, os.Remove(segment))
		}
	}
	unreadable := slices.DeleteFunc(keys, func(key string) bool { return n.read(key) == nil })
	if len(unreadable) < 2 || len(unreadable) > 300 {
		t.Fatalf("%d objects are unreadable, which tests nothing", len(unreadable))
	}
	n.wantLosses(LossSearch{}, unreadable...)
	n.wantLosses(LossSearch{Quick: true}, unreadable...)
}

func (n *running) read(key string) error {
	object, err := n.s3.GetObject(n.t.Context(), "bucket", key, minio.GetObjectOptions{})
	check(n.t, err)
	defer object.Close()
	_, err = io.Copy(io.Discard, object)
	return err
}

func TestObjectsThatChangeDuringASearchAreNotCalledLost(t *testing.T) {
	t.Parallel()
	n := run(t, configFor(t, "", 6))[0]
	n.makeBucket()
	var writers sync.WaitGroup
	for w := range 8 {
		writers.Go(func() {
			for range 40 {
				if _, err := n.put(fmt.Sprint(w), smallBytes); err != nil {
					t.Error(err)
				}
			}
		})
	}
	written := make(chan struct{})
	go func() { writers.Wait(); close(written) }()
	for writing := true; writing; {
		select {
		case <-written:
			writing = false
		default:
			n.wantLosses(LossSearch{})
		}
	}
}

func withMasters(configs []Config, current, previous byte) []Config {
	configs = slices.Clone(configs)
	for i := range configs {
		configs[i].MasterKey, configs[i].PreviousMasterKey = masterKey(current), masterKey(previous)
	}
	return configs
}

func masterKey(fill byte) string {
	return strings.Repeat(fmt.Sprintf("%02x", fill), 32*int(min(fill, 1)))
}

func TestForgettingAMasterKeyGivesUpOnlyWhatItSealed(t *testing.T) {
	inBothModes(t, func(t *testing.T, configs []Config) {
		forget := func(confirm bool) (named []string, err error) {
			loss := MasterKeyLoss{
				Data:   func(loss Loss) { named = append(named, loss.Key) },
				Secret: func(what string) { named = append(named, what) }, Confirm: confirm,
			}
			if url := configs[0].Metadata; url != "" {
				err = ForgetClusterMasterKey(url, loss)
			} else {
				err = ForgetNodeMasterKey(configs[0].Drives, loss)
			}
			return named, err
		}
		nodes, ctx := runHealthy(t, withMasters(configs, 1, 0)), t.Context()
		n := nodes[0]
		encrypted := func(key string) {
			_, err := n.s3.PutObject(ctx, "bucket", key, bytes.NewReader(content(8)), 8, minio.PutObjectOptions{ServerSideEncryption: encrypt.NewSSE()})
			check(t, err)
		}
		n.makeBucket()
		n.store("plain", largeBytes)
		encrypted("encrypted")
		key, err := n.admin.CreateKey(ctx, "default", "root", time.Time{})
		check(t, err)
		if _, err := forget(true); err == nil {
			t.Fatal("the master key of a running store was given up")
		}
		closeAll(t, nodes)

		for _, confirm := range []bool{false, true} {
			wantNoStart(t, configs[0], "forget-master-key")
			wantNoStart(t, withMasters(configs, 2, 0)[0], "forget-master-key")
			if named, err := forget(confirm); err != nil || len(named) != 2 || named[0] != "encrypted" || !strings.Contains(named[1], key.AccessKey) {
				t.Fatalf("the command named %q, and gave %v", named, err)
			}
		}
		_, err = forget(true)
		wantRefusal(t, err, "none to give up")

		nodes = runHealthy(t, withMasters(configs, 2, 0))
		n = nodes[0]
		n.want("plain", largeBytes)
		encrypted("later")
		if n.read("encrypted") == nil {
			t.Error("the encrypted object was read without its key")
		}
		n.wantLosses(LossSearch{Quick: true}, "encrypted")
		closeAll(t, nodes)

		n = runHealthy(t, withMasters(configs, 2, 1))[0]
		n.want("encrypted", 8)
		n.want("later", 8)
		n.wantLosses(LossSearch{})
	})
}
