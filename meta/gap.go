package meta

// Gap is the error of a scan that has met records which are damaged beyond repair.
// Those that follow them may still be readable.
type Gap interface {
	error
	// End takes the first key that the scan has not passed, and returns the key from
	// which another scan can go on. That is nil if the gap reaches the scan's upper bound.
	End(from []byte) ([]byte, error)
}
