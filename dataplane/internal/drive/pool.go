package drive

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"github.com/google/uuid"
)

// Pool is a set of drives. Pools may overlap.
type Pool struct {
	Drives []uuid.UUID
	// Folders are patterns of filepath.Match. They are held against the folder
	// that a drive is in service at, so a replacement joins by itself.
	Folders []string
}

// SetPools replaces the named pools. Their slices must not change afterwards.
func (s *Set) SetPools(pools map[string]Pool) error {
	for name, p := range pools {
		if name == "" {
			return errors.New("a pool of drives needs a name")
		}
		for _, pattern := range p.Folders {
			if _, err := filepath.Match(pattern, ""); err != nil {
				return fmt.Errorf("pool %q, folder %q: %w", name, pattern, err)
			}
		}
	}
	pools = maps.Clone(pools)
	s.pools.Store(&pools)
	return nil
}

// Pool returns the members that are in a pool now, and whether there is such a
// pool. The name "" is all members. The slice must not be changed.
func (s *Set) Pool(name string) (drives []*Drive, known bool) {
	if name == "" {
		return s.Drives(), true
	}
	pools := s.pools.Load()
	if pools == nil {
		return nil, false
	}
	p, known := (*pools)[name]
	for _, d := range s.Drives() {
		if slices.Contains(p.Drives, d.id) || p.hasFolder(d.Dir()) {
			drives = append(drives, d)
		}
	}
	return drives, known
}

func (p Pool) hasFolder(dir string) bool {
	return dir != "" && slices.ContainsFunc(p.Folders, func(pattern string) bool {
		folder := filepath.Clean(dir)
		if filepath.IsAbs(pattern) {
			folder, _ = filepath.Abs(dir) // On failure it is "", which is not absolute.
		}
		matched, _ := filepath.Match(filepath.Clean(pattern), folder)
		return matched
	})
}
