package widegcm

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"math/rand/v2"
	"testing"
)

// message returns random bytes, sealed by crypto/cipher.
func message(random *rand.ChaCha8, n int) (key *[32]byte, nonce, plain, sealed []byte) {
	key, nonce, plain = new([32]byte), make([]byte, 12), make([]byte, n)
	for _, b := range [][]byte{key[:], nonce, plain} {
		_, _ = random.Read(b)
	}
	return key, nonce, plain, standard(key).Seal(nil, nonce, plain, nil)
}

func standard(key *[32]byte) cipher.AEAD {
	block, _ := aes.NewCipher(key[:])
	aead, _ := cipher.NewGCM(block)
	return aead
}

func TestOpensWhatTheStandardLibrarySeals(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	// The last two carry into the counter's second and third bytes.
	for _, n := range []int{0, 1, 255, 256, 257, 512, 768, 4000, 4096, 2 << 20} {
		for range 20 {
			key, nonce, plain, sealed := message(random, n)
			got, err := New(key).Open(sealed[:0], nonce, sealed, nil)
			if err != nil || !bytes.Equal(got, plain) {
				t.Fatalf("%d bytes: wrong plaintext, or %v", n, err)
			}
		}
	}
}

func TestEveryFlippedBitIsRefusedAndLeavesNoPlaintext(t *testing.T) {
	key, nonce, plain, sealed := message(rand.NewChaCha8([32]byte{2}), 512)
	aead := New(key)
	for bit := range len(sealed) * 8 {
		damaged := bytes.Clone(sealed)
		damaged[bit/8] ^= 1 << (bit % 8)
		if _, err := aead.Open(damaged[:0], nonce, damaged, nil); err == nil {
			t.Fatalf("bit %d: accepted", bit)
		}
		if bytes.Equal(damaged[:16], plain[:16]) || bytes.Equal(damaged[496:512], plain[496:]) {
			t.Fatalf("bit %d: plaintext is left in the buffer", bit)
		}
	}
	nonce[11]++
	if _, err := aead.Open(sealed[:0], nonce, sealed, nil); err == nil {
		t.Fatal("another block's nonce is accepted")
	}
}

func BenchmarkOpen(b *testing.B) {
	key, nonce, _, sealed := message(rand.NewChaCha8([32]byte{}), 256<<10)
	for name, aead := range map[string]cipher.AEAD{"standard": standard(key), "wide": New(key)} {
		b.Run(name, func(b *testing.B) {
			buf := bytes.Clone(sealed)
			b.SetBytes(int64(len(buf)))
			for b.Loop() {
				copy(buf, sealed)
				if _, err := aead.Open(buf[:0], nonce, buf, nil); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
