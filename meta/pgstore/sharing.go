package pgstore

const (
	// shareAfter is the number of transactions that compare a row, with none
	// writing it, after which it is marked shared.
	shareAfter = 16
	// maxSharing bounds the keys that a writer keeps count of.
	maxSharing = 16384
)

// sharing counts, for each key, the transactions that only compared it. It is a
// guess at which rows need no lock: the mark on the row decides.
type sharing map[string]int

func (s sharing) likely(key string) bool { return s[key] >= shareAfter }

func (s sharing) set(key string, count int) {
	if len(s) >= maxSharing {
		clear(s)
	}
	s[key] = count
}
