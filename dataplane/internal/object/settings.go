package object

import (
	"errors"
	"sync/atomic"

	"github.com/penstock/penstock/meta"
)

// ErrNoSuchDocument reports that a bucket has no document of the kind.
var ErrNoSuchDocument = errors.New("the bucket has no such configuration")

// UpdateSettings changes a bucket's settings. It calls edit, perhaps more than
// once, with the settings as they are at the commit.
func (s *Store) UpdateSettings(b *Bucket, edit func(*meta.Settings) error) error {
	return s.reconfigure(b, func(_ *meta.Txn, settings *meta.Settings) error { return edit(settings) })
}

// SetDocument stores one of a bucket's documents, or with nil removes it. Any of
// judges may refuse, given the settings as they are at the commit.
func (s *Store) SetDocument(b *Bucket, kind meta.Document, document []byte, judges ...func(*meta.Settings) error) error {
	return s.reconfigure(b, func(tx *meta.Txn, settings *meta.Settings) error {
		for _, judge := range judges {
			if err := judge(settings); err != nil {
				return err
			}
		}
		stageDocument(tx, b, settings, kind, document)
		return nil
	})
}

func stageDocument(tx *meta.Txn, b *Bucket, settings *meta.Settings, kind meta.Document, document []byte) {
	settings.Revision++
	if document == nil {
		settings.Documents &^= 1 << kind
		tx.Frees()
		tx.Delete(b.ID.DocumentKey(kind))
	} else {
		settings.Documents |= 1 << kind
		tx.Put(b.ID.DocumentKey(kind), document)
	}
}

func (s *Store) reconfigure(b *Bucket, edit func(*meta.Txn, *meta.Settings) error) error {
	defer s.outwaitCaches()
	s.bucketTurn.Lock()
	defer s.bucketTurn.Unlock()
	defer s.buckets.evict(b.Name)
	b, err := s.refresh(b) // Or edit could refuse because of outdated settings.
	if err != nil {
		return err
	}
	return s.update(b, func(tx *meta.Txn, b *Bucket) error {
		next := b.Bucket
		if err := edit(tx, &next.Settings); err != nil {
			return err
		}
		record := next.Append(nil)
		tx.Put(b.key, record)
		tx.Put(meta.OwnedBucketKey(b.Owner, b.Name), record)
		return nil
	})
}

// Document returns one of a bucket's documents, or ErrNoSuchDocument.
func (s *Store) Document(b *Bucket, kind meta.Document) ([]byte, error) {
	if !b.Has(kind) {
		return nil, ErrNoSuchDocument
	}
	document, err := s.meta.Get(nil, b.ID.DocumentKey(kind))
	if errors.Is(err, meta.ErrNotFound) {
		return nil, ErrNoSuchDocument
	}
	return document, err
}

// compiledDocuments holds what Compiled made of each of a bucket's documents.
type compiledDocuments [meta.DocumentKinds]atomic.Value

// Compiled returns what compile makes of a bucket's document, or nil if there is
// none. It compiles once per revision, so a kind must always have the same T.
func Compiled[T any](s *Store, b *Bucket, kind meta.Document, compile func([]byte) (*T, error)) (*T, error) {
	if !b.Has(kind) {
		return nil, nil
	}
	if known, ok := b.compiled[kind].Load().(*T); ok {
		return known, nil
	}
	document, err := s.Document(b, kind)
	if errors.Is(err, ErrNoSuchDocument) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	compiled, err := compile(document)
	if err == nil {
		b.compiled[kind].Store(compiled)
	}
	return compiled, err
}
