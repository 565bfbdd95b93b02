package widegcm

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"errors"

	"github.com/klauspost/cpuid/v2"
)

// groupBytes is what the kernel takes in one step: four registers of four blocks.
const groupBytes = 256

var errAuthentication = errors.New("widegcm: message authentication failed")

// element is a member of POLYVAL's field, low word first. RFC 8452, appendix A,
// maps GHASH onto POLYVAL, which needs no bit reversal.
type element [2]uint64

// schedule is all that the kernel needs of a key. The assembly knows its layout.
type schedule struct {
	rounds [15][aes.BlockSize]byte
	// powers runs from the 16th power of the hash key down to the first.
	powers [16]element
}

//go:noescape
func expandKey(rounds *[15][aes.BlockSize]byte, key *[32]byte)

// multiply sets a to POLYVAL's product of a and b.
//
//go:noescape
func multiply(a, b *element)

// decrypt decrypts whole groups from the given counter block on, and returns
// the hash of their ciphertext in sum.
//
//go:noescape
func decrypt(s *schedule, counter *[aes.BlockSize]byte, dst, src []byte, sum *element)

type wide struct {
	cipher.AEAD
	block    cipher.Block
	schedule schedule
	// mask is a field because an argument of block's methods would escape.
	mask [aes.BlockSize]byte
}

func widen(plain cipher.AEAD, block cipher.Block, key *[32]byte) cipher.AEAD {
	if !cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512BW, cpuid.AVX512VL, cpuid.VAES, cpuid.VPCLMULQDQ) {
		return plain
	}
	w := &wide{AEAD: plain, block: block}
	expandKey(&w.schedule.rounds, key)
	block.Encrypt(w.mask[:], w.mask[:])
	powers := &w.schedule.powers
	powers[15] = timesX(element{binary.BigEndian.Uint64(w.mask[8:]), binary.BigEndian.Uint64(w.mask[:8])})
	for i := 14; i >= 0; i-- {
		powers[i] = powers[i+1]
		multiply(&powers[i], &powers[15])
	}
	return w
}

// timesX takes the same time for every element, which is secret.
func timesX(e element) element {
	carry := -(e[1] >> 63)
	return element{e[0]<<1 ^ carry&1, (e[1]<<1 | e[0]>>63) ^ carry&(0xc2<<56)}
}

// Open uses the kernel for whole groups that are opened in place.
func (w *wide) Open(dst, nonce, sealed, additional []byte) ([]byte, error) {
	n := len(sealed) - w.Overhead()
	inPlace := n > 0 && len(dst) == 0 && cap(dst) >= n && &dst[:1][0] == &sealed[0]
	if !inPlace || n%groupBytes != 0 || n >= 1<<32 || len(additional) > 0 || len(nonce) != w.NonceSize() {
		return w.AEAD.Open(dst, nonce, sealed, additional)
	}
	var counter, tag [aes.BlockSize]byte
	copy(counter[:], nonce)
	counter[15] = 1
	w.mask = counter
	w.block.Encrypt(w.mask[:], w.mask[:])

	var sum element
	counter[15] = 2
	decrypt(&w.schedule, &counter, dst[:n], sealed[:n], &sum)
	sum[0] ^= uint64(n) * 8
	multiply(&sum, &w.schedule.powers[15])
	binary.BigEndian.PutUint64(tag[:8], sum[1])
	binary.BigEndian.PutUint64(tag[8:], sum[0])
	subtle.XORBytes(tag[:], tag[:], w.mask[:])
	if subtle.ConstantTimeCompare(tag[:], sealed[n:]) != 1 {
		clear(dst[:n])
		return nil, errAuthentication
	}
	return dst[:n], nil
}
