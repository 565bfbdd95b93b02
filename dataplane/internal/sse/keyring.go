// Package sse holds the keys of server-side encryption.
//
// A master key seals the store keys, in one metadata record. Each object's key
// is derived from a store key, or from its customer's key, and a random salt
// that the object's record keeps. So rotating the master key rewrites one record.
package sse

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/penstock/penstock/meta"
)

// KeyBytes is the size of every key.
const KeyBytes = 32

const keyringName = "keyring"

// Masters are the operator's master keys. Without Current, a generated one is
// kept beside the store keys. Previous is needed once, to rotate.
type Masters struct{ Current, Previous []byte }

// Keyring holds the store keys, oldest first. It is safe for concurrent use.
type Keyring struct {
	keys   [][]byte
	random io.Reader
}

// keyringRecord is stored as JSON.
type keyringRecord struct {
	Generated []byte `json:"generated_master_key,omitempty"`
	// Sealed is the store keys under the master key: nonce, then AES-256-GCM.
	Sealed []byte `json:"sealed_store_keys"`
}

// ParseMasterKey reads 32 bytes in hex or base64, as a file or a variable has them.
func ParseMasterKey(text []byte) ([]byte, error) {
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("a master key is ASCII text; this is UTF-16 or binary")
	}
	text = bytes.TrimSpace(bytes.TrimPrefix(text, []byte("\ufeff")))
	if key, err := hex.AppendDecode(nil, text); err == nil && len(key) == KeyBytes {
		return key, nil
	}
	if key, err := base64.StdEncoding.AppendDecode(nil, text); err == nil && len(key) == KeyBytes {
		return key, nil
	}
	return nil, errors.New("a master key is 32 bytes in hex or base64; make one with: openssl rand -hex 32")
}

// OpenKeyring unseals the store keys, and makes them on first use. If the master
// key has changed, it seals them anew and adds a key, so that a leaked old master
// key opens nothing that is stored from then on.
func OpenKeyring(store meta.Store, masters Masters, random io.Reader) (*Keyring, error) {
	k := &Keyring{random: random}
	err := meta.Update(store, func(tx *meta.Txn) error {
		key := meta.NodeKey(keyringName)
		var keys []byte
		stored, err := tx.Get(key)
		current := false
		if err == nil {
			keys, current, err = unsealRecord(stored, masters)
		}
		if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		if !current {
			if keys, stored, err = k.extend(keys, masters.Current); err != nil {
				return err
			}
			tx.Frees()
			tx.Put(key, stored)
		}
		k.keys = slices.Collect(slices.Chunk(keys, KeyBytes))
		return nil
	})
	return k, err
}

// unsealRecord also reports whether the keys are sealed as they should be.
func unsealRecord(stored []byte, masters Masters) (keys []byte, current bool, err error) {
	var r keyringRecord
	if err := json.Unmarshal(stored, &r); err != nil {
		return nil, false, fmt.Errorf("%w: keyring: %w", meta.ErrCorrupt, err)
	}
	if r.Generated == nil && masters.Current == nil {
		return nil, false, errors.New("this store is sealed with a master key: give --master-key-file or PENSTOCK_MASTER_KEY")
	}
	for i, master := range [][]byte{masters.Current, r.Generated, masters.Previous} {
		if len(master) != KeyBytes {
			continue
		}
		if keys, err := sealer(master).Open(nil, nil, r.Sealed, nil); err == nil && len(keys) > 0 && len(keys)%KeyBytes == 0 {
			return keys, i == 0 || masters.Current == nil, nil
		}
	}
	return nil, false, errors.New("the master key is not this store's; to rotate, also give the old one with --previous-master-key-file")
}

// extend adds a store key, and returns the keys and their new record.
func (k *Keyring) extend(keys, master []byte) (extended, record []byte, err error) {
	fresh := make([]byte, 2*KeyBytes)
	if _, err := io.ReadFull(k.random, fresh); err != nil {
		return nil, nil, err
	}
	var r keyringRecord
	if master == nil {
		master, r.Generated = fresh[KeyBytes:], fresh[KeyBytes:]
	}
	if len(master) != KeyBytes {
		return nil, nil, fmt.Errorf("a master key has %d bytes, not %d", KeyBytes, len(master))
	}
	extended = append(keys, fresh[:KeyBytes]...)
	r.Sealed = sealer(master).Seal(nil, nil, extended, nil)
	record, err = json.Marshal(r)
	return extended, record, err
}

// sealer cannot fail for a key of KeyBytes.
func sealer(key []byte) cipher.AEAD {
	block, _ := aes.NewCipher(key)
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

// Seal encrypts a secret for storing. Unseal needs the same purpose.
func (k *Keyring) Seal(purpose string, secret []byte) ([]byte, error) {
	e, key, err := k.NewManaged()
	if err != nil {
		return nil, err
	}
	return sealer(key).Seal(e.Append(nil), nil, secret, []byte(purpose)), nil
}

// Unseal is the inverse of Seal. It refuses anything that Seal did not make.
func (k *Keyring) Unseal(purpose string, sealed []byte) ([]byte, error) {
	var e meta.Encryption
	if len(sealed) < meta.EncryptionBytes || e.Decode(sealed[:meta.EncryptionBytes]) != nil || e.Mode != meta.EncryptedByStore {
		return nil, ErrWrongKey
	}
	key, err := k.Key(&e, nil)
	if err != nil {
		return nil, err
	}
	return sealer(key).Open(nil, nil, sealed[meta.EncryptionBytes:], []byte(purpose))
}
