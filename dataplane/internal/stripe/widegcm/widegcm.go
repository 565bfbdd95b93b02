// Package widegcm is AES-256-GCM that decrypts four blocks per instruction where
// the processor has VAES and AVX-512. crypto/cipher takes one, which makes it a
// quarter of the cost of an encrypted GET. All encryption, and every message that
// the kernel does not suit, is left to crypto/cipher.
package widegcm

import (
	"crypto/aes"
	"crypto/cipher"
)

// New returns the cipher for key. It is for one goroutine at a time.
func New(key *[32]byte) cipher.AEAD {
	block, _ := aes.NewCipher(key[:]) // Neither fails for a key of this size.
	plain, _ := cipher.NewGCM(block)
	return widen(plain, block, key)
}
