package erasure

import (
	"errors"
	"fmt"

	"github.com/klauspost/cpuid/v2"
	"github.com/klauspost/reedsolomon"
)

// errTooFewShards means that more shards are missing than there is parity.
var errTooFewShards = errors.New("erasure: too few shards to reconstruct")

// Coder computes and uses the parity of one scheme. It is safe for concurrent
// use, works in place on the calling goroutine, and keeps no reference to
// shards. Every method takes one block per shard, data first, of equal length.
type Coder struct {
	scheme Scheme
	codec  reedsolomon.Encoder
}

// NewCoder returns a coder for the scheme. Keep it: it caches the matrices that
// reconstruction inverts.
func NewCoder(s Scheme) (*Coder, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	codec, err := reedsolomon.New(s.Data, s.Parity, reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, fmt.Errorf("erasure scheme %v: %w", s, err)
	}
	return &Coder{scheme: s, codec: codec}, nil
}

// Encode overwrites the parity shards with the parity of the data shards.
//
// It allocates no payload memory. The library's vector kernels do allocate their
// matrix, under 1 KiB a call; its allocation-free primitives are slower.
func (c *Coder) Encode(shards [][]byte) error {
	if err := c.checkCount(shards); err != nil {
		return err
	}
	return c.wrap(c.codec.Encode(shards))
}

// Reconstruct rebuilds every missing shard. A missing shard has length 0 and is
// rebuilt within its capacity; one with too little is replaced by a new slice.
// Present shards are trusted, so verify their checksums first.
func (c *Coder) Reconstruct(shards [][]byte) error {
	if err := c.checkRecoverable(shards); err != nil {
		return err
	}
	return c.wrap(c.codec.Reconstruct(shards))
}

// ReconstructData is like Reconstruct but leaves missing parity missing.
func (c *Coder) ReconstructData(shards [][]byte) error {
	if err := c.checkRecoverable(shards); err != nil {
		return err
	}
	return c.wrap(c.codec.ReconstructData(shards))
}

func (c *Coder) checkCount(shards [][]byte) error {
	if len(shards) != c.scheme.Shards() {
		return fmt.Errorf("erasure scheme %v: given %d shards", c.scheme, len(shards))
	}
	return nil
}

func (c *Coder) checkRecoverable(shards [][]byte) error {
	if err := c.checkCount(shards); err != nil {
		return err
	}
	present := 0
	for _, shard := range shards {
		if len(shard) > 0 {
			present++
		}
	}
	if present < c.scheme.Data {
		return fmt.Errorf("%w: %d left of %v", errTooFewShards, present, c.scheme)
	}
	return nil
}

func (c *Coder) wrap(err error) error {
	if err != nil {
		return fmt.Errorf("erasure scheme %v: %w", c.scheme, err)
	}
	return nil
}

// Kernel names the instructions that coders use on this processor.
func Kernel() string {
	switch cpu := &cpuid.CPU; {
	case cpu.Supports(cpuid.AVX512F, cpuid.AVX512DQ, cpuid.GFNI):
		return "AVX-512 GFNI"
	case cpu.Supports(cpuid.AVX, cpuid.GFNI):
		return "AVX GFNI"
	case cpu.Supports(cpuid.AVX2):
		return "AVX2"
	case cpu.Supports(cpuid.SSSE3):
		return "SSSE3"
	case cpu.Supports(cpuid.SVE):
		return "SVE"
	case cpu.Supports(cpuid.ASIMD):
		return "NEON"
	}
	return "scalar"
}
