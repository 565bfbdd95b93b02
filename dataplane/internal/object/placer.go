package object

import (
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// Placer is ILM, as requests meet it. No method blocks or keeps a slice.
type Placer interface {
	// Site says where to write an arrival, or refuses it.
	Site(b *Bucket, a Arrival) (Site, error)
	// Changed asks that a key's newest versions, or all, be judged soon.
	Changed(b *Bucket, key []byte, allVersions bool)
	// DueAt tells when age changes the place of a version that was just committed.
	DueAt(time.Time)
	UsesLastAccess(b *Bucket) bool
}

// Arrival is an object or a part that is about to be written.
type Arrival struct {
	Key []byte
	// SizeBytes is negative if it is unknown.
	SizeBytes      int64
	Tags, Metadata meta.Pairs
	Reduced        bool
}

// Site is where an arrival is written. The zero value is the direct write.
type Site struct {
	Placement  stripe.Placement
	RequireAll bool
	// Unsettled says that the object must be judged again after its commit.
	Unsettled bool
	// Until is when age calls for another place, or zero.
	Until time.Time
}

// SetPlacer has p decide about writes from now on. With nil, all are direct.
func (s *Store) SetPlacer(p Placer) {
	if p == nil {
		s.placer.Store(nil)
	} else {
		s.placer.Store(&p)
	}
}

func (s *Store) siteFor(b *Bucket, key []byte, sizeBytes int64, a *meta.Attributes, reduced bool) (Site, error) {
	p := s.placer.Load()
	if p == nil {
		return Site{}, nil
	}
	return (*p).Site(b, Arrival{key, sizeBytes, a.Tags, a.Metadata, reduced})
}

func (s *Store) stored(b *Bucket, key []byte, site Site) {
	if site.Unsettled {
		s.changed(b, key, false)
	} else if p := s.placer.Load(); p != nil && !site.Until.IsZero() {
		(*p).DueAt(site.Until)
	}
}

func (s *Store) changed(b *Bucket, key []byte, allVersions bool) {
	if p := s.placer.Load(); p != nil {
		(*p).Changed(b, key, allVersions)
	}
}
