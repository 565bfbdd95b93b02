package checksum

import (
	"encoding/binary"
	"math"

	"github.com/minio/sha256-simd"
)

// pairState is two SHA-256 states, each in the order that the SHA extensions
// use: F, E, B, A, then H, G, D, C.
type pairState [2][8]uint32

// pairOrder gives the position in a pairState of the words A to H.
var pairOrder = [8]int{3, 2, 7, 6, 1, 0, 5, 4}

// SHA-256's constants are the fractions of the roots of the first primes.
var sha256Rounds, sha256Start = func() (rounds [64]uint32, start [8]uint32) {
	fraction := func(x float64) uint32 { return uint32((x - math.Floor(x)) * (1 << 32)) }
	for i, n := 0, 2; i < len(rounds); n++ {
		prime := true
		for d := 2; d*d <= n; d++ {
			prime = prime && n%d != 0
		}
		if !prime {
			continue
		}
		if rounds[i] = fraction(math.Cbrt(float64(n))); i < len(start) {
			start[pairOrder[i]] = fraction(math.Sqrt(float64(n)))
		}
		i++
	}
	return rounds, start
}()

// sumPair returns the SHA-256 of a and of b. Where they have the same length
// and the processor has the SHA extensions, that costs little more than one of
// them: each round waits for the one before, which leaves room for another stream.
func sumPair(a, b []byte) (sums [2][sha256.Size]byte) {
	if len(a) != len(b) || !hasPairKernel() {
		return [2][sha256.Size]byte{sha256.Sum256(a), sha256.Sum256(b)}
	}
	state := pairState{sha256Start, sha256Start}
	whole := len(a) &^ (sha256.BlockSize - 1)
	for at := 0; at < whole; at += sliceBytes {
		sha256Pair(&state, &sha256Rounds, &a[at], &b[at], min(sliceBytes, whole-at))
	}
	var tails [2][2 * sha256.BlockSize]byte
	padTail(&tails[0], a)
	sha256Pair(&state, &sha256Rounds, &tails[0][0], &tails[1][0], padTail(&tails[1], b))
	for i := range sums {
		for word, at := range pairOrder {
			binary.BigEndian.PutUint32(sums[i][4*word:], state[i][at])
		}
	}
	return sums
}

// padTail writes what follows a message's whole blocks into a zeroed tail, and returns its length.
func padTail(tail *[2 * sha256.BlockSize]byte, message []byte) int {
	rest := copy(tail[:], message[len(message)&^(sha256.BlockSize-1):])
	tailBytes := (rest + 8 + sha256.BlockSize) &^ (sha256.BlockSize - 1)
	tail[rest] = 0x80
	binary.BigEndian.PutUint64(tail[tailBytes-8:], 8*uint64(len(message)))
	return tailBytes
}
