package drive

import (
	"path/filepath"
	"slices"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// site is where a folder lies among the machine's file systems.
type site struct {
	device             uint64
	onRoot, mountPoint bool
}

func siteOf(fsys disk.FS, dir string, volume disk.Volume) site {
	root, rootErr := fsys.Volume(string(filepath.Separator))
	parent, parentErr := fsys.Volume(filepath.Join(dir, ".."))
	return site{
		device:     volume.Device,
		onRoot:     rootErr == nil && root.Device == volume.Device,
		mountPoint: parentErr == nil && parent.Device != volume.Device,
	}
}

// looksUnmounted reports whether a blank folder is the bare place of a drive
// that is not mounted: unlike all the other drives, it is on the root file
// system, or is no mount point. Rebuilding into it would fill the system's disk.
func (s site) looksUnmounted(others []site) bool {
	return len(others) > 0 &&
		(s.onRoot && !slices.ContainsFunc(others, func(o site) bool { return o.onRoot }) ||
			!s.mountPoint && !slices.ContainsFunc(others, func(o site) bool { return !o.mountPoint }))
}
