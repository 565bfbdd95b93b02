package stripe

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// ErrPlacement reports a placement that contradicts itself or names an unknown
// pool of drives.
var ErrPlacement = errors.New("the placement is not valid")

// Placement says how and where bytes are to be kept. The zero value is the
// node's scheme on any drives.
type Placement struct {
	// Scheme is the node's if zero. With one data shard, each shard is a whole
	// copy. A small body is stored as m+1 packed copies.
	Scheme erasure.Scheme
	// Pool is a pool of drives; "" is all.
	Pool string
	// Cloud is a cloud pool that also, or only, has the bytes.
	Cloud string
	// NoDrives keeps the bytes only in Cloud. Scheme and Pool are then ignored.
	NoDrives bool
}

func (s *Store) schemeOf(p Placement) erasure.Scheme { return cmp.Or(p.Scheme, s.scheme) }

// label records in an extent what repair and Conforms need of its placement.
func (s *Store) label(e *meta.Extent, p Placement) {
	e.Pool, e.OwnScheme = p.Pool, s.schemeOf(p) != s.scheme
}

func (s *Store) checkPlacement(p Placement) error {
	if p.NoDrives {
		if p.Cloud == "" {
			return fmt.Errorf("%w: it has neither drives nor a cloud pool", ErrPlacement)
		}
		return nil
	}
	if err := s.schemeOf(p).Validate(); err != nil {
		return fmt.Errorf("%w: %w", ErrPlacement, err)
	}
	if _, known := s.drives.Pool(p.Pool); !known {
		return fmt.Errorf("%w: there is no pool of drives named %q", ErrPlacement, p.Pool)
	}
	return nil
}

func (s *Store) checkIngest(p Placement) error {
	if p.Cloud != "" {
		return fmt.Errorf("%w: new bytes go to drives, and are moved to a cloud pool later", ErrPlacement)
	}
	return s.checkPlacement(p)
}

// CanPlace returns nil if a Write of sizeBytes (negative if unknown) could put
// every shard where p says now. Otherwise its error is ErrPlacement,
// ErrUnavailable or ErrFull. RequireAll covers a drive that fails afterwards.
func (s *Store) CanPlace(p Placement, sizeBytes int64) error {
	if err := s.checkIngest(p); err != nil || sizeBytes == 0 {
		return err
	}
	scheme := s.schemeOf(p)
	if sizeBytes > 0 && s.isSmall(sizeBytes) {
		scheme.Data = 1
	}
	drives, _ := s.drives.Pool(p.Pool)
	serving := s.usable(drives, scheme, func(d *drive.Drive) bool { return d.Online() && !d.Draining() })
	free := s.usable(drives, scheme, takesData)
	switch {
	case serving < scheme.Shards():
		return fmt.Errorf("%w: %s needs %d, and the pool has %d", ErrUnavailable, scheme, scheme.Shards(), serving)
	case free < scheme.Shards():
		return ErrFull
	}
	return nil
}

// Conforms reports whether every extent is kept as p says. It reads records
// only, and returns ErrGone for an extent that was freed.
func (s *Store) Conforms(refs []meta.ExtentRef, p Placement) (bool, error) {
	if err := s.checkPlacement(p); err != nil {
		return false, err
	}
	for _, ref := range refs {
		if e, err := s.load(ref.ID, meta.ExtentLive); err != nil || !s.conforms(e, p) {
			return false, err
		}
	}
	return true, nil
}

func (s *Store) conforms(e *extent, p Placement) bool {
	if e.Cloud.Pool != p.Cloud || e.NoDrives != p.NoDrives {
		return false
	}
	return e.NoDrives || s.hasScheme(e, p) && s.inPool(e, p.Pool) && !s.needsCloudToHeal(e)
}

// hasScheme takes an earlier scheme of the node for the node's unless it has less
// parity, so that a change rewrites old data only to protect it better.
func (s *Store) hasScheme(e *extent, p Placement) bool {
	if p.Scheme == (erasure.Scheme{}) && !e.OwnScheme {
		return e.Parity >= s.scheme.Parity
	}
	want := s.schemeOf(p)
	return e.Scheme == want || e.packed() && e.Parity == want.Parity
}

// inPool leaves shards that are missing or away to repair.
func (s *Store) inPool(e *extent, pool string) bool {
	if pool == "" {
		return true
	}
	members, _ := s.drives.Pool(pool)
	for shard := range e.Locations {
		if d := s.driveOf(e, shard); d != nil && !slices.Contains(members, d) && d.Online() {
			return false
		}
	}
	return e.Pool == pool
}

// needsCloudToHeal reports whether more shards are gone for good than repair can
// compute, while a Move could make them anew from the cloud pool.
func (s *Store) needsCloudToHeal(e *extent) bool {
	gone := 0
	for _, l := range e.Locations {
		if l.Missing() || s.drives.Drive(l.Drive) == nil {
			gone++
		}
	}
	return gone > e.Parity && e.Cloud.Present()
}

// Places describes to an operator each different way in which the extents are kept.
func (s *Store) Places(refs []meta.ExtentRef) (places []string, err error) {
	for _, ref := range refs {
		e, err := s.load(ref.ID, meta.ExtentLive)
		if err != nil {
			return nil, err
		}
		place := fmt.Sprintf("%d+%d on any drives", e.Data, e.Parity)
		if e.Pool != "" {
			place = fmt.Sprintf("%d+%d in pool %q", e.Data, e.Parity, e.Pool)
		}
		if e.NoDrives {
			place = fmt.Sprintf("cloud pool %q", e.Cloud.Pool)
		} else if e.Cloud.Present() {
			place += fmt.Sprintf(", and cloud pool %q", e.Cloud.Pool)
		}
		if !slices.Contains(places, place) {
			places = append(places, place)
		}
	}
	return places, nil
}
