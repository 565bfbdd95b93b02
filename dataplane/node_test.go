package dataplane

import (
	"bytes"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/minio/minio-go/v7"
	miniocredentials "github.com/minio/minio-go/v7/pkg/credentials"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startNode runs a node with every default, and returns a client with a bucket.
func startNode(t *testing.T) (*Node, *minio.Client) {
	t.Helper()
	cfg := Config{Listen: "127.0.0.1:0", AdminListen: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler)}
	root := t.TempDir()
	for i := range 6 {
		cfg.Drives = append(cfg.Drives, filepath.Join(root, strconv.Itoa(i)))
	}
	n, err := Open(cfg)
	check(t, err)
	served := make(chan error)
	go func() { served <- n.Serve() }()
	t.Cleanup(func() {
		check(t, n.Close())
		check(t, <-served)
	})
	info := n.Info()
	client, err := minio.New(strings.TrimPrefix(info.Endpoint, "http://"), &minio.Options{Creds: miniocredentials.NewStaticV4(info.AccessKey, info.SecretKey, "")})
	check(t, err)
	check(t, client.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{}))
	return n, client
}

func TestTheDefaultPathUsesNetpollLanesParityDirectIOAndMirrors(t *testing.T) {
	n, client := startNode(t)
	data := bytes.Repeat([]byte("penstock"), 1<<20)
	var uploads sync.WaitGroup
	for i := range 16 {
		uploads.Go(func() {
			options := minio.PutObjectOptions{DisableContentSha256: true}
			if _, err := client.PutObject(t.Context(), "bucket", strconv.Itoa(i), bytes.NewReader(data), int64(len(data)), options); err != nil {
				t.Error(err)
			}
		})
	}
	uploads.Wait()
	for range 200 {
		_, err := client.StatObject(t.Context(), "bucket", "0", minio.StatObjectOptions{})
		check(t, err)
	}
	if n.s3.Stats().PolledRequests == 0 {
		t.Error("no request came through netpoll")
	}
	info := n.Info()
	if strings.Contains(info.Kernels, "MD5 AVX") && n.engine.Hashes.Stats().LaneBytes == 0 {
		t.Errorf("nothing was hashed in lanes, with %s", info.Kernels)
	}
	if runtime.GOOS == "linux" && info.DirectDrives != 6 {
		t.Errorf("%d of 6 drives are written with direct I/O", info.DirectDrives)
	}
	if mirrors := n.engine.Meta.Mirrors(); len(mirrors) != 3 {
		t.Errorf("the metadata has %d mirrors, want 3", len(mirrors))
	}

	for _, dir := range n.cfg.Drives[:2] {
		check(t, os.RemoveAll(filepath.Join(dir, "segments")))
	}
	object, err := client.GetObject(t.Context(), "bucket", "7", minio.GetObjectOptions{})
	check(t, err)
	defer object.Close()
	if got, err := io.ReadAll(object); err != nil || !bytes.Equal(got, data) {
		t.Errorf("without two drives, read %d bytes and error %v", len(got), err)
	}
}
