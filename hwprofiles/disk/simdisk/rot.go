package simdisk

import (
	"bytes"
	"maps"
	"slices"
)

// Damage tells which bytes were silently changed.
type Damage struct {
	Path        string
	Off, Length int64
}

// block is a page of a file that holds something other than zeros.
type block struct {
	path  string
	file  *inode
	index int64
	data  []byte // Without trailing zeros, which are padding more often than not.
}

func (v *Volume) blocks(match func(path string) bool) (found []block) {
	v.root.eachFile(v.path, func(path string, f *inode) {
		if match != nil && !match(path) {
			return
		}
		for _, index := range slices.Sorted(maps.Keys(f.live.pages)) {
			if data := bytes.TrimRight(f.live.pages[index][:], "\x00"); len(data) > 0 {
				found = append(found, block{path, f, index, data})
			}
		}
	})
	return found
}

// FlipBit flips one bit of the data written to the files that match, or to any
// file if match is nil. It reports false if there is no such data.
func (v *Volume) FlipBit(match func(path string) bool) (d Damage, done bool) {
	v.update(func() {
		blocks := v.blocks(match)
		if len(blocks) == 0 {
			return
		}
		b := blocks[v.rng.IntN(len(blocks))]
		off := b.index*pageBytes + v.rng.Int64N(int64(len(b.data)))
		v.flip(b.file, off)
		d, done = Damage{b.path, off, 1}, true
	})
	return d, done
}

// FlipBitAt flips one bit of the byte at off in a file on this volume. It
// reports false if nothing was written there.
func (v *Volume) FlipBitAt(name string, off int64) (done bool) {
	v.update(func() {
		v.root.eachFile(v.path, func(path string, f *inode) {
			if path == name && off >= 0 && off < f.live.sizeBytes && f.live.pages[off/pageBytes] != nil {
				v.flip(f, off)
				done = true
			}
		})
	})
	return done
}

func (v *Volume) flip(f *inode, off int64) {
	bit := byte(1) << v.rng.IntN(8)
	f.damage(off/pageBytes, func(p *page) { p[off%pageBytes] ^= bit })
}

// MisplaceBlock copies 4 KiB of written data over 4 KiB that differ, like a
// write that went astray. Both lie in files that match, or in any file if
// match is nil. It reports false if it finds no such pair.
func (v *Volume) MisplaceBlock(match func(path string) bool) (d Damage, done bool) {
	v.update(func() {
		blocks := v.blocks(match)
		if len(blocks) == 0 {
			return
		}
		victim := blocks[v.rng.IntN(len(blocks))]
		off := victim.index * pageBytes
		length := min(pageBytes, victim.file.live.sizeBytes-off)
		for _, i := range v.rng.Perm(len(blocks)) {
			stray := blocks[i].file.live.pages[blocks[i].index][:length]
			if !bytes.Equal(stray, victim.file.live.pages[victim.index][:length]) {
				victim.file.damage(victim.index, func(p *page) { copy(p[:], stray) })
				d, done = Damage{victim.path, off, length}, true
				return
			}
		}
	})
	return d, done
}
