package hwprofiles

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// Hardware is what a node has to work with.
type Hardware struct {
	// CPUs counts the processors that the process may use, after any cgroup quota.
	CPUs int `json:"cpus"`
	// MemoryBytes is the machine's memory or the cgroup's limit, whichever is
	// less. It is zero if neither is known.
	MemoryBytes int64 `json:"memory_bytes"`
	// Drives is in the order given to Detect.
	Drives []Drive `json:"drives"`
}

// Drive describes the device under a drive's folder.
type Drive struct {
	Path string `json:"path"`
	// Device is the kernel's name for the whole disk, such as nvme0n1, or empty
	// if it is not known.
	Device string    `json:"device"`
	Kind   DriveKind `json:"kind"`
	// LogicalBlockBytes is the least that direct I/O can move, or zero if it is
	// not known.
	LogicalBlockBytes int `json:"logical_block_bytes"`
}

// DriveKind is the sort of device that a drive is, in words for a report.
type DriveKind string

// The kinds of drive. A virtual disk does not tell what lies behind it.
const (
	UnknownDrive DriveKind = "unknown"
	VirtualDrive DriveKind = "virtual"
	HardDisk     DriveKind = "hard disk"
	SSD          DriveKind = "SSD"
	NVMe         DriveKind = "NVMe"
)

// Detect picks the built-in profile nearest to this machine and these drive
// folders, scaled down where the machine is smaller. The folders need not
// exist. What it cannot find out, it leaves unknown: the profile is always valid.
func Detect(drives []string) (Profile, Hardware) {
	resolved := make([]string, len(drives))
	for i, dir := range drives {
		resolved[i] = nearestExisting(dir)
	}
	hw := inspect(os.DirFS("/"), runtime.NumCPU(), installedMemoryBytes(), resolved)
	for i, dir := range drives {
		hw.Drives[i].Path = dir
	}
	return hw.profile(), hw
}

// nearestExisting returns the real path of dir, or of the folder it would be made in.
func nearestExisting(dir string) string {
	dir, _ = filepath.Abs(dir)
	for {
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			return resolved
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			return dir
		}
		dir = parent
	}
}

// inspect reads /proc and /sys under root.
func inspect(root fs.FS, cpus int, memoryBytes int64, drives []string) Hardware {
	hw := Hardware{CPUs: cpus, MemoryBytes: memoryBytes}
	k := newKernel(root)
	k.applyCgroupLimits(&hw)
	for _, dir := range drives {
		hw.Drives = append(hw.Drives, k.drive(dir))
	}
	return hw
}

// Nearest names the built-in profile for the hardware. It counts devices, not
// folders, since several folders may share one.
func (hw Hardware) Nearest() string {
	devices, seen := map[DriveKind]int{}, map[string]bool{}
	for _, d := range hw.Drives {
		if !seen[d.Device] {
			seen[d.Device] = true
			devices[d.Kind]++
		}
	}
	switch {
	case devices[HardDisk] >= 36:
		return "hdd-60"
	case devices[HardDisk] > 0: // A stripe waits for its slowest drive.
		return "hdd-12"
	case devices[NVMe] >= 8 && hw.CPUs >= 32:
		return "nvme-48core"
	case hw.CPUs >= 8 && hw.MemoryBytes >= 12*gib:
		return "ssd-server"
	}
	return "small-vm"
}

func (hw Hardware) profile() Profile {
	const (
		cpusPerPoller  = 4
		minBudgetBytes = 16 * mib
		minBlockBytes  = 64 * kib
		maxStripeWidth = 32
	)
	base := builtin(hw.Nearest()).Profile
	p := base
	p.Pollers = min(p.Pollers, max(1, hw.CPUs/cpusPerPoller))
	if hw.MemoryBytes > 0 {
		// The rest is for the page cache, memtables and the garbage collector.
		p.MemoryBudgetBytes = min(p.MemoryBudgetBytes, max(minBudgetBytes, hw.MemoryBytes/4/mib*mib))
		p.MetadataCacheBytes = min(p.MetadataCacheBytes, max(mib, hw.MemoryBytes/16/mib*mib))
	}
	// The budget has to carry two uploads at full speed, or one blocks all others.
	blocks := int64(2 * p.StripesInFlight * min(len(hw.Drives), maxStripeWidth))
	for p.BlockBytes > minBlockBytes && blocks*int64(p.BlockBytes) > p.MemoryBudgetBytes {
		p.BlockBytes /= 2
	}
	if p != base {
		p.Name += " (scaled down)"
	}
	// Lookups cost the same at any number of objects only while their records fit
	// the cache, which takes memory as it fills.
	p.MetadataCacheBytes = min(max(p.MetadataCacheBytes, hw.MemoryBytes/32/mib*mib), 64*gib)
	return p
}
