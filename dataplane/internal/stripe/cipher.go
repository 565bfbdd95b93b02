package stripe

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/penstock/penstock/dataplane/internal/stripe/widegcm"
	"github.com/penstock/penstock/meta"
)

// ErrDecrypt reports stored bytes that are intact, and yet not what the key
// encrypted.
var ErrDecrypt = errors.New("the data fails authentication")

// blockCipher encrypts the data blocks of one extent with AES-256-GCM. Its key
// is derived from the object's key and the extent's ID, which is never used
// twice, so a block's number serves as its nonce. The tags go into the extent's
// record: ciphertext is as long as plaintext, and repair needs no key.
type blockCipher struct {
	aead  cipher.AEAD
	nonce [12]byte
}

// newBlockCipher returns nil for a nil key.
func newBlockCipher(key []byte, id meta.ExtentID) *blockCipher {
	if key == nil {
		return nil
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte("extent"))
	mac.Write(id[:])
	return &blockCipher{aead: widegcm.New((*[32]byte)(mac.Sum(nil)))}
}

func (c *blockCipher) nonceOf(block int) []byte {
	binary.BigEndian.PutUint64(c.nonce[4:], uint64(block))
	return c.nonce[:]
}

// seal encrypts the payload of the extent's next stripe into dst, in blocks of
// blockLen, and adds their tags to e. dst needs room for one more tag.
func (c *blockCipher) seal(e *meta.Extent, dst, payload []byte, blockLen int) {
	for at := 0; at < len(payload); at += blockLen {
		plain := payload[at:min(at+blockLen, len(payload))]
		sealed := c.aead.Seal(dst[at:at], c.nonceOf(len(e.Tags)/meta.TagBytes), plain, nil)
		e.Tags = append(e.Tags, sealed[len(plain):]...)
	}
}

// open decrypts a data block's payload, in place if it has room for its tag.
func (c *blockCipher) open(e *extent, stripe, index int, block []byte) ([]byte, error) {
	return c.openPayload(e, stripe*e.Data+index, block[:min(len(block), e.DataBytes(stripe)-index*len(block))])
}

func (c *blockCipher) openPayload(e *extent, number int, payload []byte) ([]byte, error) {
	sealed := append(payload, e.Tags[number*meta.TagBytes:][:meta.TagBytes]...)
	plain, err := c.aead.Open(sealed[:0], c.nonceOf(number), sealed, nil)
	if err != nil {
		return nil, fmt.Errorf("%w: extent %x, block %d", ErrDecrypt, e.id, number)
	}
	return plain, nil
}
