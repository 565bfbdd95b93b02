package meta

import (
	"encoding/binary"
	"fmt"
)

// EncryptionMode says whose key an object's key is derived from.
type EncryptionMode uint8

// The modes. Their numbers are stored.
const (
	NotEncrypted EncryptionMode = iota
	EncryptedByStore
	EncryptedByCustomer
)

// Encryption is what it takes, besides the parent key, to derive an object's key:
//
//	mode (1 byte), number of the store key (4 bytes), salt (24), check (16)
type Encryption struct {
	Mode     EncryptionMode
	StoreKey uint32
	Salt     [24]byte
	// Check tells the right parent key from a wrong one.
	Check [16]byte
}

// EncryptionBytes is the size of an Encryption as it is stored.
const EncryptionBytes = 1 + 4 + 24 + 16

// Append appends the stored form to dst, which is empty for NotEncrypted.
func (e *Encryption) Append(dst []byte) []byte {
	if e.Mode == NotEncrypted {
		return dst
	}
	dst = binary.BigEndian.AppendUint32(append(dst, byte(e.Mode)), e.StoreKey)
	return append(append(dst, e.Salt[:]...), e.Check[:]...)
}

// Decode reads the stored form of an encrypted mode.
func (e *Encryption) Decode(p []byte) error {
	if len(p) != EncryptionBytes || p[0] != byte(EncryptedByStore) && p[0] != byte(EncryptedByCustomer) {
		return fmt.Errorf("%w: encryption", ErrCorrupt)
	}
	*e = Encryption{EncryptionMode(p[0]), binary.BigEndian.Uint32(p[1:]), [24]byte(p[5:]), [16]byte(p[29:])}
	return nil
}

func (d *decoder) encryption() (e Encryption) {
	if e.Decode(d.take(len(d.rest))) != nil {
		d.fail()
	}
	return e
}
