package object

import (
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/meta"
)

// Encrypt is the encryption that a write asks for. With neither field set, the
// bucket's and the node's defaults apply.
type Encrypt struct {
	Managed bool
	// CustomerKey is the 32 bytes of an SSE-C key, or nil.
	CustomerKey []byte
}

func (e *Encrypt) isSet() bool { return e.Managed || e.CustomerKey != nil }

// secret is how a version or an upload is encrypted, with its key if it is.
type secret struct {
	meta.Encryption
	key []byte
}

func (s *Store) modeFor(b *Bucket, e *Encrypt) meta.EncryptionMode {
	switch {
	case e.CustomerKey != nil:
		return meta.EncryptedByCustomer
	case e.Managed || s.EncryptsByDefault(b):
		return meta.EncryptedByStore
	}
	return meta.NotEncrypted
}

// EncryptsByDefault reports whether a bucket's new objects get a managed key without asking for one.
func (s *Store) EncryptsByDefault(b *Bucket) bool { return b.Encrypt || s.encryptAll }

// newSecret makes the key of a new version or upload.
func (s *Store) newSecret(b *Bucket, e *Encrypt) (sec secret, err error) {
	mode := s.modeFor(b, e)
	if err := checkReplicable(b, mode); err != nil {
		return sec, err
	}
	switch mode {
	case meta.EncryptedByCustomer:
		sec.Encryption, sec.key, err = s.keys.NewCustomer(e.CustomerKey)
	case meta.EncryptedByStore:
		sec.Encryption, sec.key, err = s.keys.NewManaged()
	case meta.NotEncrypted:
	}
	return sec, err
}

// unlock finds the key of a stored version or upload.
func (s *Store) unlock(e *meta.Encryption, customerKey []byte) (secret, error) {
	if e.Mode == meta.NotEncrypted && customerKey == nil {
		return secret{}, nil
	}
	key, err := s.keys.Key(e, customerKey)
	return secret{*e, key}, err
}

// etag returns what stands for data with the given MD5 in an ETag.
func (sec *secret) etag(md5 [16]byte) [16]byte {
	if sec.Mode == meta.EncryptedByCustomer {
		return sse.Mask(sec.key, md5)
	}
	return md5
}
