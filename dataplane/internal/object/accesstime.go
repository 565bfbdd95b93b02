package object

import (
	"errors"

	"github.com/penstock/penstock/meta"
)

// accessGrainMillis is how old the recorded time of access must be for a read to renew it.
const accessGrainMillis = 60_000

// NoteAccess records that the version in o was read, if the bucket asks for
// that. A read must not fail for it, so it gives up silently.
func (s *Store) NoteAccess(b *Bucket, key []byte, o *Object) {
	if !b.LastAccessTime {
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
}
