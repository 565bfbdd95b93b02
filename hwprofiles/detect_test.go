package hwprofiles

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

// fakeRoot builds a tree from "name=content" and "name->target" lines.
func fakeRoot(mountinfo string, lines ...string) fstest.MapFS {
	root := fstest.MapFS{"proc/self/mountinfo": {Data: []byte(mountinfo)}}
	for _, line := range lines {
		if name, target, isLink := strings.Cut(line, "->"); isLink {
			root[name] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte(target)}
		} else {
			name, content, _ := strings.Cut(line, "=")
			root[name] = &fstest.MapFile{Data: []byte(content + "\n")}
		}
	}
	return root
}

func fakeDisk(number, dir, rotational string) []string {
	return []string{
		"sys/dev/block/" + number + "->../../devices/" + dir,
		"sys/class/block/" + path.Base(dir) + "->../../devices/" + dir,
		"sys/devices/" + dir + "/queue/rotational=" + rotational,
		"sys/devices/" + dir + "/queue/logical_block_size=512",
	}
}

func TestDrivesAreTracedToTheirDisks(t *testing.T) {
	root := fakeRoot(`1 0 254:0 / / rw - ext4 /dev/vda rw
2 1 8:1 / /hard\040disk rw shared:1 - xfs /dev/sda1 rw
3 1 259:0 / /nvme rw - xfs /dev/nvme0n1 rw
4 1 0:40 / /btrfs rw - btrfs /dev/sdb rw
5 1 253:0 / /lvm rw - xfs /dev/mapper/vg-lv rw
6 1 8:32 / /vmware rw - xfs /dev/sdc rw
7 1 8:48 / /scsi rw - xfs /dev/sdd rw
8 3 0:41 / /nvme/tmp rw - tmpfs tmpfs rw`, slices.Concat(
		fakeDisk("254:0", "pci/virtio1/block/vda", "1"), fakeDisk("8:0", "pci/ata1/block/sda", "1"),
		fakeDisk("259:0", "pci/nvme/nvme0/nvme0n1", "0"), fakeDisk("8:16", "pci/ata2/block/sdb", "0"),
		fakeDisk("253:0", "virtual/block/dm-0", "1"), fakeDisk("8:32", "pci/host2/block/sdc", "1"),
		fakeDisk("8:48", "pci/virtio2/host3/block/sdd", "1"),
		[]string{
			"sys/dev/block/8:1->../../devices/pci/ata1/block/sda/sda1",
			"sys/devices/pci/ata1/block/sda/sda1/partition=1",
			"sys/devices/virtual/block/dm-0/slaves/vda->../../../../pci/virtio1/block/vda",
			"sys/devices/pci/host2/block/sdc/device/vendor=VMware",
		})...)
	for _, want := range []Drive{
		{"/nvme2", "vda", VirtualDrive, 512}, {"/hard disk/d", "sda", HardDisk, 512},
		{"/nvme", "nvme0n1", NVMe, 512}, {"/btrfs/d", "sdb", SSD, 512}, {"/lvm", "dm-0", VirtualDrive, 512},
		{"/vmware", "sdc", VirtualDrive, 512}, {"/scsi", "sdd", VirtualDrive, 512}, {"/nvme/tmp/d", "", UnknownDrive, 0},
	} {
		if got := inspect(root, 1, gib, []string{want.Path}).Drives[0]; got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestTheTightestCgroupLimitBinds(t *testing.T) {
	const v2 = "1 0 0:1 / /cg rw - cgroup2 cgroup2 rw"
	const v1 = "1 0 0:1 /docker/c /cg/memory rw - cgroup cgroup rw,memory\n2 0 0:2 /docker/c /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct"
	const inV1 = "proc/self/cgroup=4:memory:/docker/c\n3:cpu,cpuacct:/docker/c"
	for name, c := range map[string]struct {
		root        fs.FS
		cpus        int
		memoryBytes int64
	}{
		"no /proc":     {fstest.MapFS{}, 16, 64 * gib},
		"v2 unlimited": {fakeRoot(v2, "proc/self/cgroup=0::/", "cg/memory.max=max", "cg/cpu.max=max 100000"), 16, 64 * gib},
		"v2 ancestor": {fakeRoot(v2, "proc/self/cgroup=0::/a/b", "cg/a/memory.max=1073741824",
			"cg/a/b/memory.max=2147483648", "cg/a/b/cpu.max=150000 100000"), 2, gib},
		"v1 container": {fakeRoot(v1, inV1, "cg/memory/memory.limit_in_bytes=1073741824",
			"cg/cpu/cpu.cfs_quota_us=300000", "cg/cpu/cpu.cfs_period_us=100000"), 3, gib},
		"v1 unlimited": {fakeRoot(v1, inV1, "cg/memory/memory.limit_in_bytes=9223372036854771712",
			"cg/cpu/cpu.cfs_quota_us=-1", "cg/cpu/cpu.cfs_period_us=100000"), 16, 64 * gib},
	} {
		if hw := inspect(c.root, 16, 64*gib, nil); hw.CPUs != c.cpus || hw.MemoryBytes != c.memoryBytes {
			t.Errorf("%s: got %+v", name, hw)
		}
	}
}

func devices(n int, kind DriveKind) (drives []Drive) {
	for i := range n {
		drives = append(drives, Drive{Device: fmt.Sprint(kind, i), Kind: kind})
	}
	return drives
}

func TestTheNearestProfileIsChosen(t *testing.T) {
	for _, c := range []struct {
		hw   Hardware
		want string
	}{
		{Hardware{2, 8 * gib, devices(6, VirtualDrive)}, "small-vm"},
		{Hardware{16, 0, nil}, "small-vm"},
		{Hardware{16, 64 * gib, devices(6, SSD)}, "ssd-server"},
		{Hardware{48, 256 * gib, devices(12, NVMe)}, "nvme-48core"},
		{Hardware{48, 256 * gib, slices.Repeat(devices(1, NVMe), 12)}, "ssd-server"},
		{Hardware{8, 64 * gib, devices(12, HardDisk)}, "hdd-12"},
		{Hardware{32, 256 * gib, devices(60, HardDisk)}, "hdd-60"},
		{Hardware{2, gib, devices(60, HardDisk)}, "hdd-60 (scaled down)"},
	} {
		if got := c.hw.profile().Name; got != c.want {
			t.Errorf("%d CPUs, %d drives: got %s, want %s", c.hw.CPUs, len(c.hw.Drives), got, c.want)
		}
	}
}

func TestADetectedProfileFitsTheMemory(t *testing.T) {
	for memory := int64(64 * mib); memory < tib; memory = memory*3 + 1 {
		for _, kind := range []DriveKind{HardDisk, NVMe, VirtualDrive} {
			p := Hardware{48, memory, devices(60, kind)}.profile()
			if p.Validate() != nil || p.MemoryBudgetBytes+p.MetadataCacheBytes > memory/2 || int64(p.BlockBytes)*60 > p.MemoryBudgetBytes {
				t.Errorf("%d bytes, %s: %+v", memory, kind, p)
			}
		}
	}
}

func TestDetectTakesFoldersThatDoNotExist(t *testing.T) {
	dir := t.TempDir()
	p, hw := Detect([]string{dir, dir + "/a/b"})
	want := hw.Drives[0]
	want.Path += "/a/b"
	if p.Validate() != nil || hw.CPUs < 1 || hw.MemoryBytes <= 0 || hw.Drives[1] != want {
		t.Errorf("%+v, %+v", p, hw)
	}
	t.Logf("%s on %+v", p.Name, hw)
	if _, err := os.Stat(dir + "/a"); err == nil {
		t.Error("Detect made a folder")
	}
}
