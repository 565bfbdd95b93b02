package dataplane_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/penstock/penstock/dataplane"
)

// A node embedded in a test gives it a real S3 endpoint on a free port.
func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	drive, err := os.MkdirTemp("", "penstock-example-") // in a test, t.TempDir()
	check(err)
	defer os.RemoveAll(drive)

	node, err := dataplane.Open(dataplane.Config{
		Drives:      []string{drive},
		Listen:      "127.0.0.1:0",
		AdminListen: "127.0.0.1:0",
		Logger:      slog.New(slog.DiscardHandler),
	})
	check(err)
	defer node.Close()
	go func() { check(node.Serve()) }()

	info := node.Info()
	client, err := minio.New(strings.TrimPrefix(info.Endpoint, "http://"), &minio.Options{
		Creds: credentials.NewStaticV4(info.AccessKey, info.SecretKey, ""),
	})
	check(err)

	ctx, body := context.Background(), strings.NewReader("hello, drives")
	check(client.MakeBucket(ctx, "demo", minio.MakeBucketOptions{}))
	_, err = client.PutObject(ctx, "demo", "greeting", body, body.Size(), minio.PutObjectOptions{})
	check(err)
	object, err := client.GetObject(ctx, "demo", "greeting", minio.GetObjectOptions{})
	check(err)
	defer object.Close()
	text, err := io.ReadAll(object)
	check(err)
	fmt.Println(string(text))
	// Output: hello, drives
}
