//go:build !amd64

package checksum

func hasLaneKernel() bool { return false }

func md5Lanes(*laneWords, *[maxLanes]*byte, int) {
	panic("checksum: no MD5 lane kernel for this processor")
}
