package netio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePageBytes = 2 << 20

// arena is anonymous memory on a huge-page boundary. It is mapped by hand
// because the Go heap promises no alignment, and would count the budget
// towards the next collection. Huge pages make it cheap for the kernel to pin
// a buffer for direct I/O.
type arena struct {
	bytes   []byte
	mapping []byte
}

func mapArena(sizeBytes int) (arena, error) {
	mapping, err := unix.Mmap(-1, 0, sizeBytes+hugePageBytes,
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return arena{}, err
	}
	skip := int(-uintptr(unsafe.Pointer(&mapping[0])) % hugePageBytes)
	aligned := mapping[skip : skip+sizeBytes]
	adviseHugePages(aligned)
	return arena{bytes: aligned, mapping: mapping}, nil
}

func (a arena) unmap() {
	_ = unix.Munmap(a.mapping) // fails only for a range that is not a mapping
}
