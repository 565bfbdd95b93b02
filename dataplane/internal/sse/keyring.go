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
	keys    [][]byte
	givenUp []givenUp
	random  io.Reader
}

// keyringRecord is stored as JSON.
type keyringRecord struct {
	Generated []byte `json:"generated_master_key,omitempty"`
	// Sealed is the store keys under the master key: nonce, then AES-256-GCM.
	Sealed  []byte    `json:"sealed_store_keys"`
	GivenUp []givenUp `json:"given_up,omitempty"`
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
		var keys []byte
		stored, err := tx.Get(meta.NodeKey(keyringName))
		current := false
		if err == nil {
			keys, current, err = k.unsealRecord(stored, masters)
		}
		if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		if !current {
			if keys, err = k.extend(tx, keys, masters.Current); err != nil {
				return err
			}
		}
		k.keys = slices.Collect(slices.Chunk(keys, KeyBytes))
		return nil
	})
	return k, err
}

func decodeRecord(stored []byte) (r keyringRecord, err error) {
	if err := json.Unmarshal(stored, &r); err != nil {
		return r, fmt.Errorf("%w: keyring: %w", meta.ErrCorrupt, err)
	}
	return r, nil
}

const lostMasterAdvice = "if it is lost, 'penstock admin metadata forget-master-key' shows what that costs, and lets the store start without it"

// unsealRecord also reports whether the keys are sealed as they should be.
func (k *Keyring) unsealRecord(stored []byte, masters Masters) (keys []byte, current bool, err error) {
	r, err := decodeRecord(stored)
	if err != nil {
		return nil, false, err
	}
	if r.Generated == nil && masters.Current == nil {
		return nil, false, errors.New("this store is sealed with a master key: give --master-key-file or PENSTOCK_MASTER_KEY; " + lostMasterAdvice)
	}
	keys, opener := unsealKeys(r.Sealed, masters.Current, r.Generated, masters.Previous)
	if keys == nil {
		return nil, false, errors.New("the master key is not this store's; to rotate, also give the old one with --previous-master-key-file; " + lostMasterAdvice)
	}
	k.givenUp = regain(keys, r.GivenUp, masters)
	return keys, (opener == 0 || masters.Current == nil) && len(k.givenUp) == len(r.GivenUp), nil
}

// unsealKeys returns the keys and the index of the first master key that opens them, or nil.
func unsealKeys(sealed []byte, masters ...[]byte) (keys []byte, opener int) {
	for i, master := range masters {
		if len(master) != KeyBytes {
			continue
		}
		if keys, err := sealer(master).Open(nil, nil, sealed, nil); err == nil && len(keys) > 0 && len(keys)%KeyBytes == 0 {
			return keys, i
		}
	}
	return nil, 0
}

// extend adds a store key, stages the new record, and returns the keys.
func (k *Keyring) extend(tx *meta.Txn, keys, master []byte) (extended []byte, err error) {
	fresh := make([]byte, 2*KeyBytes)
	if _, err := io.ReadFull(k.random, fresh); err != nil {
		return nil, err
	}
	r := keyringRecord{GivenUp: k.givenUp}
	if master == nil {
		master, r.Generated = fresh[KeyBytes:], fresh[KeyBytes:]
	}
	if len(master) != KeyBytes {
		return nil, fmt.Errorf("a master key has %d bytes, not %d", KeyBytes, len(master))
	}
	extended = append(keys, fresh[:KeyBytes]...)
	r.Sealed = sealer(master).Seal(nil, nil, extended, nil)
	record, err := json.Marshal(r)
	tx.Frees()
	tx.Put(meta.NodeKey(keyringName), record)
	return extended, err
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
