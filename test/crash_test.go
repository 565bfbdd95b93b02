package test

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

func loadObject(key string) []byte {
	sizes := []int{0, 100, 5000, harness.SmallObjectBytes - 1, harness.BlockBytes + 1, stripeBytes + 999}
	return harness.Bytes(key, sizes[crc32.ChecksumIEEE([]byte(key))%uint32(len(sizes))])
}

// killUnderLoad kills the server while clients upload, and returns the keys it acknowledged.
func killUnderLoad(b bucket, prefix string) (acknowledged []string) {
	const clients, uploadsBeforeKill = 8, 60
	client, keys := b.server.AWS(), make(chan string)
	var killed atomic.Bool
	var writers sync.WaitGroup
	for writer := range clients {
		writers.Go(func() {
			for n := 0; ; n++ {
				key := fmt.Sprintf("%s/%d/%d", prefix, writer, n)
				_, err := client.PutObject(b.t.Context(), &s3.PutObjectInput{Bucket: &b.name, Key: &key, Body: bytes.NewReader(loadObject(key))})
				if err != nil {
					if !killed.Load() {
						b.t.Errorf("before the kill: %v", err)
					}
					return
				}
				keys <- key
			}
		})
	}
	go func() {
		writers.Wait()
		close(keys)
	}()
	for key := range keys {
		if acknowledged = append(acknowledged, key); len(acknowledged) == uploadsBeforeKill {
			killed.Store(true)
			b.server.Kill()
		}
	}
	return acknowledged
}

func TestAcknowledgedObjectsSurviveKill(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{})
	b := newBucket(t, server)
	var acknowledged []string
	for round := range 3 {
		acknowledged = append(acknowledged, killUnderLoad(b, strconv.Itoa(round))...)
		if round == 2 {
			harness.Check(t, errors.Join(os.RemoveAll(server.Drives[0]), os.RemoveAll(server.Drives[1])))
		}
		server.Start(t)
		b = b.on(t, server)

		// An upload that was never answered may be there or not, but only whole.
		stored := b.list("").Keys
		for _, key := range stored {
			b.wantObject(key, loadObject(key))
		}
		for _, key := range acknowledged {
			if !slices.Contains(stored, key) {
				t.Fatalf("round %d lost %s", round, key)
			}
		}
	}
}

func TestPartsAndDeletionsSurviveKill(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{})
	b, data := newBucket(t, server), harness.Bytes("part", mib)
	u := b.startUpload("k", nil)
	sent := u.putPart(1, data)
	b.put("deleted", data)
	b.do("DELETE", "deleted", request{}).Want(t, 204)

	server.Kill()
	server.Start(t)
	u.bucket = b.on(t, server)
	u.wantAbsent("deleted")
	u.put("later", harness.Bytes("later", 2*mib))
	u.complete(nil, sent).Want(t, 200)
	u.wantObject("k", data)
}
