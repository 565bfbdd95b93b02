package disk

import "unsafe"

// pageBytes satisfies direct I/O on every supported device.
const pageBytes = 4096

// AlignedBytes returns n zero bytes on the heap, starting on a 4 KiB boundary
// as Direct files require.
//
//go:noinline
func AlignedBytes(n int) []byte {
	// Only unsafe tells an address. Were this inlined, the bytes could land on
	// a stack, and stacks move.
	buf := make([]byte, n+pageBytes)
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(buf))) % pageBytes)
	return buf[skip : skip+n : skip+n]
}
