package sse

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"io"

	"github.com/penstock/penstock/meta"
)

var (
	// ErrKeyNeeded reports an object that is encrypted with a customer's key,
	// and a request without one.
	ErrKeyNeeded = errors.New("the object is encrypted with a customer-provided key, which the request must give")
	// ErrKeyUnwanted reports the opposite.
	ErrKeyUnwanted = errors.New("the object is not encrypted with a customer-provided key")
	// ErrWrongKey reports a key that is not the one that was used.
	ErrWrongKey = errors.New("the key is not the one that the object is encrypted with")
)

func derive(key []byte, purpose string, input []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(purpose))
	mac.Write(input)
	return mac.Sum(nil)
}

// NewManaged returns the record and the key of a new object with a managed key.
func (k *Keyring) NewManaged() (meta.Encryption, []byte, error) {
	e := meta.Encryption{Mode: meta.EncryptedByStore, StoreKey: uint32(len(k.keys) - 1)}
	return k.begin(e, k.keys[e.StoreKey])
}

// NewCustomer is NewManaged for a customer's key, of which it keeps nothing.
func (k *Keyring) NewCustomer(customerKey []byte) (meta.Encryption, []byte, error) {
	return k.begin(meta.Encryption{Mode: meta.EncryptedByCustomer}, customerKey)
}

func (k *Keyring) begin(e meta.Encryption, parent []byte) (meta.Encryption, []byte, error) {
	if _, err := io.ReadFull(k.random, e.Salt[:]); err != nil {
		return e, nil, err
	}
	key := derive(parent, "key", e.Salt[:])
	copy(e.Check[:], derive(key, "check", nil))
	return e, key, nil
}

// Key returns an object's key, or nil if it is not encrypted.
func (k *Keyring) Key(e *meta.Encryption, customerKey []byte) ([]byte, error) {
	parent := customerKey
	switch byCustomer := e.Mode == meta.EncryptedByCustomer; {
	case byCustomer && customerKey == nil:
		return nil, ErrKeyNeeded
	case !byCustomer && customerKey != nil:
		return nil, ErrKeyUnwanted
	case e.Mode == meta.NotEncrypted:
		return nil, nil
	case k.GivenUp(e):
		return nil, ErrKeyGivenUp
	case !byCustomer && int64(e.StoreKey) < int64(len(k.keys)):
		parent = k.keys[e.StoreKey]
	case !byCustomer:
		return nil, ErrWrongKey
	}
	key := derive(parent, "key", e.Salt[:])
	if !hmac.Equal(derive(key, "check", nil)[:len(e.Check)], e.Check[:]) {
		return nil, ErrWrongKey
	}
	return key, nil
}

// Mask returns what stands for an MD5 in the ETag of data under a customer's
// key. The MD5 itself would let anyone who can list confirm a guess at the data.
func Mask(key []byte, md5 [16]byte) [16]byte { return [16]byte(derive(key, "etag", md5[:])) }
