//go:build large

package large

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"os"
	"strconv"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

const residentLimitBytes = 300 << 20

var suite harness.Suite

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }

func TestFiveGiBGoInAndOutInBoundedMemory(t *testing.T) {
	roundTrips(t, 1, 5<<30)
}

func TestSixtyFourUploadsAtOnceFitInBoundedMemory(t *testing.T) {
	roundTrips(t, 64, 64<<20)
}

func roundTrips(t *testing.T, clients int, size int64) {
	server := suite.Start(t, harness.Config{DefaultProfile: true})
	bucket := server.NewBucket(t)
	// A stream cannot be read twice, so it goes without a digest up front.
	client := server.AWS(s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware), func(o *s3.Options) {
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
	})
	for _, step := range []func(context.Context, *s3.Client, string, string, int64) error{upload, verify} {
		var group sync.WaitGroup
		for i := range clients {
			group.Go(func() {
				if err := step(t.Context(), client, bucket, strconv.Itoa(i), size); err != nil {
					t.Errorf("client %d: %v", i, err)
				}
			})
		}
		group.Wait()
	}
	peak := server.PeakResidentBytes(t)
	t.Logf("peak resident memory: %d MiB", peak>>20)
	if peak >= residentLimitBytes {
		t.Errorf("want under %d MiB", residentLimitBytes>>20)
	}
	server.Stop(t)
}

func upload(ctx context.Context, client *s3.Client, bucket, key string, size int64) error {
	sum := md5.New()
	body := io.TeeReader(harness.Stream(key, size), sum)
	result, err := client.PutObject(ctx, &s3.PutObjectInput{Bucket: &bucket, Key: &key, Body: body, ContentLength: &size})
	if err != nil {
		return err
	}
	if got, want := aws.ToString(result.ETag), fmt.Sprintf(`"%x"`, sum.Sum(nil)); got != want {
		return fmt.Errorf("the ETag is %s, want %s", got, want)
	}
	return nil
}

func verify(ctx context.Context, client *s3.Client, bucket, key string, size int64) error {
	object, err := client.GetObject(ctx, &s3.GetObjectInput{Bucket: &bucket, Key: &key})
	if err != nil {
		return err
	}
	defer object.Body.Close()
	if length := aws.ToInt64(object.ContentLength); length != size {
		return fmt.Errorf("the object has %d bytes, want %d", length, size)
	}
	source, got, want := harness.Stream(key, size), make([]byte, 1<<20), make([]byte, 1<<20)
	for offset := int64(0); offset < size; offset += int64(len(got)) {
		n := min(int64(len(got)), size-offset)
		if _, err := io.ReadFull(object.Body, got[:n]); err != nil {
			return fmt.Errorf("at offset %d: %w", offset, err)
		}
		if _, err := io.ReadFull(source, want[:n]); err != nil {
			return err
		}
		if !bytes.Equal(got[:n], want[:n]) {
			return fmt.Errorf("wrong bytes in the MiB at offset %d", offset)
		}
	}
	return nil
}
