//go:build !amd64

package checksum

func hasLaneKernel() bool { return false }

func md5Lanes(*laneWords, *[maxLanes]*byte, int) {
	panic("checksum: no MD5 lane kernel for this processor")
}

func hasPairKernel() bool { return false }

func sha256Pair(*pairState, *[64]uint32, *byte, *byte, int) {
	panic("checksum: no SHA-256 pair kernel for this processor")
}

func hasSHA256Lanes() bool { return false }

func sha256Lanes(*[8][maxLanes]uint32, *[64]uint32, *[maxLanes]*byte, int) {
	panic("checksum: no SHA-256 lane kernel for this processor")
}
