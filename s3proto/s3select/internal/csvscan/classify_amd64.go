package csvscan

import "github.com/klauspost/cpuid/v2"

// classify fills blocks from text, which has blockBytes for each.
func classify(blocks []block, text []byte, m *marks) {
	if len(blocks) == 0 || !cpuid.CPU.Has(cpuid.AVX2) {
		classifyPortable(blocks, text, m)
		return
	}
	classifyAVX2(&blocks[0], &text[:len(blocks)*blockBytes][0], len(blocks), m)
}

//go:noescape
func classifyAVX2(blocks *block, text *byte, count int, m *marks)
