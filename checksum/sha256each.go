package checksum

import (
	"encoding/binary"

	"github.com/minio/sha256-simd"
)

// SHA256Batch is the number of messages that SHA256Each hashes most cheaply.
const SHA256Batch = maxLanes

// minSHA256Lanes is the number of messages from which sixteen lanes beat pairs.
const minSHA256Lanes = 9

// SHA256Each sets sums[i] to the SHA-256 of messages[i]. Neighbours of the same
// length are hashed together where the processor can.
func SHA256Each(sums [][sha256.Size]byte, messages [][]byte) {
	for len(messages) > 0 {
		n := 1
		for n < min(len(messages), maxLanes) && len(messages[n]) == len(messages[0]) {
			n++
		}
		switch {
		case n >= minSHA256Lanes && hasSHA256Lanes():
			sumLanes(sums, messages[:n])
		case n > 1:
			pair := sumPair(messages[0], messages[1])
			n = copy(sums, pair[:])
		default:
			sums[0] = sha256.Sum256(messages[0])
		}
		sums, messages = sums[n:], messages[n:]
	}
}

func sumLanes(sums [][sha256.Size]byte, messages [][]byte) {
	var words [8][maxLanes]uint32
	for word, at := range pairOrder {
		for lane := range maxLanes {
			words[word][lane] = sha256Start[at]
		}
	}
	var inputs [maxLanes]*byte
	whole, last := len(messages[0])&^(sha256.BlockSize-1), len(messages)-1
	for at := 0; at < whole; at += sliceBytes {
		for lane := range inputs {
			inputs[lane] = &messages[min(lane, last)][at]
		}
		sha256Lanes(&words, &sha256Rounds, &inputs, min(sliceBytes, whole-at))
	}
	var tails [maxLanes][2 * sha256.BlockSize]byte
	var tailBytes int
	for lane := range inputs {
		inputs[lane], tailBytes = &tails[lane][0], padTail(&tails[lane], messages[min(lane, last)])
	}
	sha256Lanes(&words, &sha256Rounds, &inputs, tailBytes)
	for lane := range messages {
		for word := range words {
			binary.BigEndian.PutUint32(sums[lane][4*word:], words[word][lane])
		}
	}
}
