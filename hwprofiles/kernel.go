package hwprofiles

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// kernel reads what Linux says in /proc and /sys. A file that is missing, as
// all are on other systems, reads as empty.
type kernel struct {
	root   fs.FS
	mounts []mount
}

// mount is a line of mountinfo, as proc(5) describes it.
type mount struct {
	device, subtree, point  string
	fsType, source, options string
}

func newKernel(root fs.FS) kernel {
	k := kernel{root: root}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace
	for line := range strings.Lines(k.text("/proc/self/mountinfo")) {
		before, after, _ := strings.Cut(line, " - ")
		if head, tail := strings.Fields(before), strings.Fields(after); len(head) >= 5 && len(tail) >= 3 {
			k.mounts = append(k.mounts, mount{head[2], unescape(head[3]), unescape(head[4]), tail[0], unescape(tail[1]), tail[2]})
		}
	}
	return k
}

func unrooted(name string) string { return strings.TrimPrefix(path.Clean(name), "/") }

func (k kernel) text(name string) string {
	data, _ := fs.ReadFile(k.root, unrooted(name))
	return strings.TrimSpace(string(data))
}

// positive returns zero for "max", "-1" and anything else that is no limit.
func positive(text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0
	}
	return max(0, n)
}

// below returns what follows dir in name, if name is dir or lies inside it.
func below(dir, name string) (string, bool) {
	return strings.CutPrefix(name+"/", strings.TrimSuffix(dir, "/")+"/")
}

func (k kernel) applyCgroupLimits(hw *Hardware) {
	// Version 1 spells "no limit" as a number near the largest.
	const unlimitedBytes = 1 << 62
	for _, dir := range k.cgroupDirs() {
		for _, file := range []string{"memory.max", "memory.high", "memory.limit_in_bytes"} {
			limit := positive(k.text(dir + "/" + file))
			if limit > 0 && limit < unlimitedBytes && (hw.MemoryBytes == 0 || limit < hw.MemoryBytes) {
				hw.MemoryBytes = limit
			}
		}
		quotaText, periodText, v2 := strings.Cut(k.text(dir+"/cpu.max"), " ")
		if !v2 {
			quotaText, periodText = k.text(dir+"/cpu.cfs_quota_us"), k.text(dir+"/cpu.cfs_period_us")
		}
		if quota, period := positive(quotaText), positive(periodText); quota > 0 && period > 0 {
			hw.CPUs = min(hw.CPUs, int((quota-1)/period+1))
		}
	}
}

// cgroupDirs returns the folders of the process's cgroups and of their
// ancestors, whose limits bind it too.
func (k kernel) cgroupDirs() (dirs []string) {
	for line := range strings.Lines(k.text("/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 {
			continue
		}
		controller, _, _ := strings.Cut(fields[1], ",")
		for _, m := range k.mounts {
			v1 := m.fsType == "cgroup" && slices.Contains(strings.Split(m.options, ","), controller)
			v2 := m.fsType == "cgroup2" && controller == ""
			// A container mounts only its own subtree.
			rest, visible := below(m.subtree, fields[2])
			if !visible || !v1 && !v2 {
				continue
			}
			for rest = path.Clean("/" + rest); rest != "/"; rest = path.Dir(rest) {
				dirs = append(dirs, m.point+rest)
			}
			dirs = append(dirs, m.point)
		}
	}
	return dirs
}

// drive describes the device under a path that has no symbolic links.
func (k kernel) drive(dir string) Drive {
	var holder mount
	for _, m := range k.mounts {
		if _, inside := below(m.point, dir); inside && len(m.point) >= len(holder.point) {
			holder = m
		}
	}
	device := k.wholeDisk("/sys/dev/block/" + holder.device)
	if device == "" && strings.HasPrefix(holder.source, "/dev/") {
		// btrfs has a device number of its own, but names its disk.
		device = k.wholeDisk("/sys/class/block/" + path.Base(k.follow(holder.source)))
	}
	if device == "" {
		return Drive{Path: dir, Kind: UnknownDrive}
	}
	const maxStackDepth = 8
	return Drive{
		Path: dir, Device: path.Base(device), Kind: k.kind(device, maxStackDepth),
		LogicalBlockBytes: int(positive(k.text(device + "/queue/logical_block_size"))),
	}
}

// follow resolves name if it is a relative symbolic link, as those in /sys are.
func (k kernel) follow(name string) string {
	target, err := fs.ReadLink(k.root, unrooted(name))
	if err != nil {
		return name
	}
	return path.Join(path.Dir(name), target)
}

// wholeDisk returns the sysfs folder of the disk that a link leads to, itself
// or by way of a partition. It returns "" if there is none.
func (k kernel) wholeDisk(link string) string {
	dir := k.follow(link)
	if k.text(dir+"/partition") != "" {
		dir = path.Dir(dir)
	}
	if k.text(dir+"/queue/rotational") == "" {
		return ""
	}
	return dir
}

func (k kernel) kind(device string, depth int) DriveKind {
	// LVM, RAID and encryption are as slow as their slowest member.
	if members, _ := fs.ReadDir(k.root, unrooted(device+"/slaves")); len(members) > 0 && depth > 0 {
		var kinds []DriveKind
		for _, member := range members {
			kinds = append(kinds, k.kind(k.wholeDisk(device+"/slaves/"+member.Name()), depth-1))
		}
		for _, kind := range []DriveKind{HardDisk, VirtualDrive, SSD, NVMe} {
			if slices.Contains(kinds, kind) {
				return kind
			}
		}
	}
	switch {
	case device == "":
		return UnknownDrive
	case strings.HasPrefix(path.Base(device), "nvme"):
		return NVMe
	case k.isVirtual(device):
		return VirtualDrive
	case k.text(device+"/queue/rotational") == "1":
		return HardDisk
	}
	return SSD
}

// isVirtual spots the disks that claim to rotate whatever lies behind them.
func (k kernel) isVirtual(device string) bool {
	for _, prefix := range []string{"vd", "xvd", "loop", "nbd", "rbd"} {
		if strings.HasPrefix(path.Base(device), prefix) {
			return true
		}
	}
	label := strings.ToLower(k.text(device+"/device/vendor") + " " + k.text(device+"/device/model"))
	return strings.Contains(device, "/virtio") ||
		slices.ContainsFunc([]string{"qemu", "vmware", "vbox", "virtual"}, func(word string) bool {
			return strings.Contains(label, word)
		})
}
