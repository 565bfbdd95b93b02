package checksum

import (
	"crypto/sha256"
	"math/rand/v2"
	"testing"
)

func TestSHA256PairMatchesTheStandardLibrary(t *testing.T) {
	data := make([]byte, 400_000)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	sizes := []int{64 << 10, 64<<10 + 55, 190_001}
	for size := range 200 {
		sizes = append(sizes, size)
	}
	for _, size := range sizes {
		for _, other := range []int{size, size + 1} {
			a, b := data[1:1+size], data[200_003:200_003+other]
			if got := SHA256Pair(a, b); got[0] != sha256.Sum256(a) || got[1] != sha256.Sum256(b) {
				t.Fatalf("wrong sums for %d and %d bytes", size, other)
			}
		}
	}
}

func BenchmarkSHA256Pair(b *testing.B) {
	x, y := make([]byte, 64<<10), make([]byte, 64<<10)
	for name, hash := range map[string]func(){
		"together": func() { SHA256Pair(x, y) },
		"in turn":  func() { sha256.Sum256(x); sha256.Sum256(y) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(x) + len(y)))
			for b.Loop() {
				hash()
			}
		})
	}
}
