package checksum

import "github.com/klauspost/cpuid/v2"

func hasLaneKernel() bool { return cpuid.CPU.Supports(cpuid.AVX512F) }

// md5Lanes hashes runBytes, a positive multiple of 64, from each input into its
// lane of words. It is assembly because md5-simd must first copy every stream
// into its own buffer and pass it on in 32 KiB pieces; BenchmarkMD5UnderLoad
// shows what that costs.
//
//go:noescape
func md5Lanes(words *laneWords, inputs *[maxLanes]*byte, runBytes int)

func hasPairKernel() bool { return cpuid.CPU.Has(cpuid.SHA) && cpuid.CPU.Has(cpuid.SSSE3) }

// sha256Pair hashes runBytes, a positive multiple of 64, from each of two inputs.
// BenchmarkSHA256Each compares it with hashing them one after the other.
//
//go:noescape
func sha256Pair(state *pairState, rounds *[64]uint32, a, b *byte, runBytes int)

func hasSHA256Lanes() bool { return hasLaneKernel() && cpuid.CPU.Has(cpuid.AVX512BW) }

// sha256Lanes is md5Lanes for SHA-256. BenchmarkSHA256Each compares it with pairs.
//
//go:noescape
func sha256Lanes(words *[8][maxLanes]uint32, rounds *[64]uint32, inputs *[maxLanes]*byte, runBytes int)
