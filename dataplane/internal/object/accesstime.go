package object

import (
	"errors"

	"github.com/penstock/penstock/meta"
)

// accessGrainMillis is how old the recorded time of access must be for a read to renew it.
const accessGrainMillis = 60_000

// NoteAccess records that the version in o was read, if RecordsAccess says
// so. A read must not fail for it, so it gives up silently.
func (s *Store) NoteAccess(b *Bucket, key []byte, o *Object) {
	if !s.RecordsAccess(b) {
		return
	}
	now := s.now().UnixMilli()
	if now-o.AccessedMillis < accessGrainMillis {
		return
	}
	_, _ = s.amend(b, key, o.VersionID().Append(nil), nil, meta.EventSilent, func(fresh *meta.Object) error {
		if fresh.Sequence != o.Sequence || now-fresh.AccessedMillis < accessGrainMillis {
			return errors.New("a rival was first")
		}
		fresh.AccessedMillis = now
		return nil
	})
	s.changed(b, key, !o.IsCurrent)
}

// RecordsAccess reports whether the bucket or its ILM policy asks for times of access.
func (s *Store) RecordsAccess(b *Bucket) bool {
	p := s.placer.Load()
	return b.LastAccessTime || p != nil && (*p).UsesLastAccess(b)
}

// noteCopied is NoteAccess for the source of a copy.
func (s *Store) noteCopied(source *Source) {
	if !s.RecordsAccess(source.Bucket) {
		return
	}
	var o Object
	if s.load(source.Bucket, source.Key, source.Found.Append(nil), &o) == nil {
		s.NoteAccess(source.Bucket, source.Key, &o)
	}
}
