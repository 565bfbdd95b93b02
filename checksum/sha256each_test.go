package checksum

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"testing"
)

func TestSHA256EachMatchesTheStandardLibrary(t *testing.T) {
	data := make([]byte, 400_000)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	sizes := []int{64 << 10, 64<<10 + 55, 190_001}
	for size := range 200 {
		sizes = append(sizes, size)
	}
	for _, size := range sizes {
		for _, count := range []int{1, 2, 3, minSHA256Lanes, 16, 19} {
			var messages [][]byte
			for i := range count {
				messages = append(messages, data[1001*i:][:size])
			}
			messages = append(messages, data[:size+1])
			sums := make([][sha256.Size]byte, len(messages))
			SHA256Each(sums, messages)
			for i, message := range messages {
				if sums[i] != sha256.Sum256(message) {
					t.Fatalf("wrong sum for message %d of %d, of %d bytes", i, count, size)
				}
			}
		}
	}
}

func BenchmarkSHA256Each(b *testing.B) {
	const chunkBytes = 64 << 10
	data := make([]byte, SHA256Batch*chunkBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	var messages [SHA256Batch][]byte
	var sums [SHA256Batch][sha256.Size]byte
	for i := range messages {
		messages[i] = data[i*chunkBytes:][:chunkBytes]
	}
	for _, count := range []int{1, 2, minSHA256Lanes, SHA256Batch} {
		b.Run(fmt.Sprint("messages=", count), func(b *testing.B) {
			b.SetBytes(int64(count * chunkBytes))
			for b.Loop() {
				SHA256Each(sums[:], messages[:count])
			}
		})
	}
}
