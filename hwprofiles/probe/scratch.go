package probe

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"syscall"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	// scratchPrefix starts with a dot, so that a blank drive still counts as blank.
	scratchPrefix = ".penstock-probe-"
	// freeShare is the part of a volume's free space that scratch files may take.
	freeShare = 4
)

// scratch is one drive's nameless file.
type scratch struct {
	dir       string
	file      disk.File
	sizeBytes int64
	// next is the offset of the first block that no worker has claimed.
	next atomic.Int64
}

type scratchSet struct {
	files         []*scratch
	directRefused []string
}

func openScratch(spec Spec) (*scratchSet, error) {
	if spec.FS == nil {
		spec.FS = disk.OS{}
	}
	sizes, err := scratchSizes(spec)
	if err != nil {
		return nil, err
	}
	set := &scratchSet{}
	for i, dir := range spec.Drives {
		if err := set.add(spec, dir, sizes[i]); err != nil {
			set.close()
			return nil, fmt.Errorf("drive %s: %w", dir, err)
		}
	}
	return set, nil
}

// scratchSizes shares each volume's allowance among the folders on it.
func scratchSizes(spec Spec) ([]int64, error) {
	volumes, folders := make([]disk.Volume, len(spec.Drives)), map[uint64]int64{}
	for i, dir := range spec.Drives {
		var err error
		if volumes[i], err = spec.FS.Volume(dir); err != nil {
			return nil, fmt.Errorf("drive %s: %w", dir, err)
		}
		folders[volumes[i].Device]++
	}
	sizes, block := make([]int64, len(volumes)), int64(spec.BlockBytes)
	for i, v := range volumes {
		room := v.FreeBytes / freeShare / folders[v.Device]
		if room < block {
			return nil, fmt.Errorf("drive %s: %d free bytes are too few to measure blocks of %d: %w",
				spec.Drives[i], v.FreeBytes, block, syscall.ENOSPC)
		}
		sizes[i] = max(block, min(room, cmp.Or(spec.ScratchBytes, defaultScratchBytes))/block*block)
	}
	return sizes, nil
}

func (set *scratchSet) add(spec Spec, dir string, sizeBytes int64) error {
	name, flags := filepath.Join(dir, scratchPrefix+rand.Text()), disk.Create|disk.Direct
	if spec.Cached {
		flags = disk.Create
	}
	file, err := spec.FS.Open(name, flags)
	if errors.Is(err, disk.ErrNoDirectIO) {
		set.directRefused = append(set.directRefused, dir)
		file, err = spec.FS.Open(name, disk.Create)
	}
	if err != nil {
		return err
	}
	set.files = append(set.files, &scratch{dir: dir, file: file, sizeBytes: sizeBytes})
	if err := spec.FS.Remove(name); err != nil {
		return err
	}
	if err := file.Allocate(sizeBytes); err != nil {
		return err
	}
	// Otherwise the first measured sync would pay for the allocation.
	return file.Sync()
}

func (set *scratchSet) smallestBytes() int64 {
	smallest := set.files[0].sizeBytes
	for _, s := range set.files {
		smallest = min(smallest, s.sizeBytes)
	}
	return smallest
}

func (set *scratchSet) close() {
	for _, s := range set.files {
		_ = s.file.Close() // Nothing in it is wanted.
	}
}
