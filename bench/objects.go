package bench

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"iter"
	"math/rand/v2"
	"sync"

	"github.com/cespare/xxhash/v2"
)

const (
	// An object is made of blocks, each a slice of the pool that begins at any
	// byte. Two blocks are thus equal once in poolBytes times.
	blockBytes = 64 << 10
	poolBytes  = 8 << 20
	// variants is how many contents there are when nobody will check them.
	variants = 4
)

// scramble is SplitMix64's step: a permutation of the numbers that looks random.
func scramble(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// span is a run of the bytes that a seed stands for.
type span struct {
	seed           uint64
	offset, length int64
}

func (s span) cut(offset, length int64) span {
	return span{s.seed, s.offset + offset, min(length, s.length-offset)}
}

// blocks yields the span's share of each block that it touches.
func (s span) blocks() iter.Seq[span] {
	return func(yield func(span) bool) {
		for s.length > 0 {
			block := s.cut(0, blockBytes-s.offset%blockBytes)
			if !yield(block) {
				return
			}
			s = s.cut(block.length, s.length)
		}
	}
}

type object struct {
	key string
	span
}

// catalog derives objects from their numbers.
type catalog struct {
	prefix string
	salt   uint64
	sizes  Sizes
	pool   []byte
	// repeats is set when a few contents serve all objects, so that digests
	// need to be computed only once.
	repeats bool
	digests sync.Map
}

func newCatalog(cfg Config) *catalog {
	_, largest := cfg.Sizes.bounds()
	c := &catalog{
		prefix: cfg.Prefix + "/", salt: xxhash.Sum64String(cfg.Prefix), sizes: cfg.Sizes,
		pool: make([]byte, poolBytes+blockBytes),
		// The limit on size bounds the table of digests.
		repeats: !cfg.Verify && !cfg.Keep && cfg.Sizes.discrete() && largest <= 1<<30,
	}
	if cfg.selects() {
		c.prefix += "csv-" // Apart from kept objects of random bytes.
	}
	// The seed is fixed so that a later run can verify what this one keeps.
	_, _ = rand.NewChaCha8([32]byte{}).Read(c.pool)
	return c
}

// object scatters consecutive numbers over the key space, since keys in
// ascending order would flatter a sorted index.
func (c *catalog) object(number uint64) object {
	id := scramble(number)
	var raw [8]byte
	var name [16]byte
	binary.BigEndian.PutUint64(raw[:], id)
	hex.Encode(name[:], raw[:])
	seed := id ^ c.salt
	if c.repeats {
		seed %= variants
	}
	return object{c.prefix + string(name[:]), span{seed: scramble(seed), length: c.sizes.pick(id)}}
}

// bytes returns the content of a span within one block. It is never written to.
func (c *catalog) bytes(block span) []byte {
	start := scramble(block.seed+uint64(block.offset/blockBytes)) % poolBytes
	return c.pool[int64(start)+block.offset%blockBytes:][:block.length]
}

// digest returns the SHA-256 of a span in hexadecimal.
func (c *catalog) digest(s span) string {
	if c.repeats {
		if known, ok := c.digests.Load(s); ok {
			return known.(string)
		}
	}
	hash := sha256.New()
	for block := range s.blocks() {
		hash.Write(c.bytes(block))
	}
	digest := hex.EncodeToString(hash.Sum(nil))
	if c.repeats {
		c.digests.Store(s, digest)
	}
	return digest
}

// compare checks that got, which is as long as the span, is its content.
func (c *catalog) compare(s span, got []byte) error {
	for block := range s.blocks() {
		if want := c.bytes(block); !bytes.Equal(got[:len(want)], want) {
			i := 0
			for got[i] == want[i] {
				i++
			}
			return fmt.Errorf("wrong content at byte %d", block.offset+int64(i))
		}
		got = got[block.length:]
	}
	return nil
}
