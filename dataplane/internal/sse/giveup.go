package sse

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/penstock/penstock/meta"
)

// sealOverheadBytes is the nonce and the tag around sealed store keys.
const sealOverheadBytes = 12 + 16

var (
	// ErrKeyGivenUp is an ErrWrongKey. It reports data under a store key whose master key was lost.
	ErrKeyGivenUp = fmt.Errorf("%w: its master key was given up", ErrWrongKey)

	errNoMaster = errors.New("this store is not sealed with a master key of yours, so there is none to give up")
)

// givenUp is store keys whose master key was lost. They are kept as they were sealed, in
// case it is found. Meanwhile the keyring has random keys in their places, which open
// nothing. Zeros would not do: anyone could forge a session token under those.
type givenUp struct {
	Sealed []byte `json:"sealed_store_keys"`
	// Numbers are those of the keys in Sealed that did not themselves stand in for lost ones.
	Numbers []int `json:"numbers"`
}

func isGivenUp(all []givenUp, number int) bool {
	return slices.ContainsFunc(all, func(g givenUp) bool { return slices.Contains(g.Numbers, number) })
}

// GivenUp reports whether an object cannot be decrypted because of GiveUpMaster.
func (k *Keyring) GivenUp(e *meta.Encryption) bool {
	return e.Mode == meta.EncryptedByStore && isGivenUp(k.givenUp, int(e.StoreKey))
}

// CheckMaster returns an error unless the store has a master key that GiveUpMaster could give up.
func CheckMaster(store meta.Store) error {
	_, err := sealedByOperator(store.Get(nil, meta.NodeKey(keyringName)))
	return err
}

func sealedByOperator(stored []byte, readErr error) (keyringRecord, error) {
	if errors.Is(readErr, meta.ErrNotFound) {
		return keyringRecord{}, errNoMaster
	}
	if readErr != nil {
		return keyringRecord{}, readErr
	}
	r, err := decodeRecord(stored)
	if err == nil && r.Generated != nil {
		err = errNoMaster
	}
	return r, err
}

// GiveUpMaster lets the store start without its master key, or with any other. What the
// store keys sealed is unreadable from then on, until OpenKeyring is given that key again.
func GiveUpMaster(store meta.Store, random io.Reader) error {
	return meta.Update(store, func(tx *meta.Txn) error {
		r, err := sealedByOperator(tx.Get(meta.NodeKey(keyringName)))
		if err != nil {
			return err
		}
		lost, count := givenUp{Sealed: r.Sealed}, max(0, len(r.Sealed)-sealOverheadBytes)/KeyBytes
		for number := range count {
			if !isGivenUp(r.GivenUp, number) {
				lost.Numbers = append(lost.Numbers, number)
			}
		}
		standIns := make([]byte, count*KeyBytes)
		if _, err := io.ReadFull(random, standIns); err != nil {
			return err
		}
		k := &Keyring{random: random, givenUp: append(r.GivenUp, lost)}
		_, err = k.extend(tx, standIns, nil)
		return err
	})
}

// regain puts the keys that one of the master keys opens back in their places,
// and returns those that stay given up.
func regain(keys []byte, all []givenUp, masters Masters) []givenUp {
	return slices.DeleteFunc(slices.Clone(all), func(g givenUp) bool {
		found, _ := unsealKeys(g.Sealed, masters.Current, masters.Previous)
		for _, number := range g.Numbers {
			if at := number * KeyBytes; at >= 0 && at < min(len(found), len(keys)) {
				copy(keys[at:at+KeyBytes], found[at:])
			}
		}
		return found != nil
	})
}
