// Package erasure lays an extent's bytes out in stripes and protects each
// stripe with Reed-Solomon parity.
//
// The code is a stored format. It works in GF(2^8) with the polynomial 0x11d.
// Its matrix is the Vandermonde matrix with element (r, c) = r^c, multiplied by
// the inverse of its top square so that data shards hold the payload unchanged.
// With one data shard, every parity shard is an exact copy.
package erasure

import (
	"fmt"
	"strconv"
	"strings"
)

// MaxShards is the most shards, data and parity together, that a scheme has.
const MaxShards = 32

// Scheme is a k+m layout: any Data of its Data+Parity shards restore the rest.
type Scheme struct{ Data, Parity int }

// ParseScheme reads a valid scheme in the form "4+2".
func ParseScheme(text string) (Scheme, error) {
	dataText, parityText, _ := strings.Cut(text, "+")
	data, dataErr := strconv.ParseUint(strings.TrimSpace(dataText), 10, 16)
	parity, parityErr := strconv.ParseUint(strings.TrimSpace(parityText), 10, 16)
	if dataErr != nil || parityErr != nil {
		return Scheme{}, fmt.Errorf("erasure scheme %q: want DATA+PARITY, such as 4+2", text)
	}
	s := Scheme{Data: int(data), Parity: int(parity)}
	if err := s.Validate(); err != nil {
		return Scheme{}, err
	}
	return s, nil
}

// DefaultScheme picks a scheme for a number of drives. It spans all of them up
// to sixteen, beyond which a wider stripe saves little and slows every repair.
func DefaultScheme(drives int) Scheme {
	shards := min(max(drives, 1), 16)
	var parity int
	switch {
	case shards >= 12:
		parity = 4
	case shards >= 9:
		parity = 3
	case shards >= 4:
		parity = 2
	case shards >= 2:
		parity = 1
	}
	return Scheme{Data: shards - parity, Parity: parity}
}

// String returns the form that ParseScheme reads.
func (s Scheme) String() string { return strconv.Itoa(s.Data) + "+" + strconv.Itoa(s.Parity) }

// Shards returns the number of data and parity shards together.
func (s Scheme) Shards() int { return s.Data + s.Parity }

// Validate reports why the scheme cannot be used, or nil.
func (s Scheme) Validate() error {
	switch {
	case s.Data < 1:
		return fmt.Errorf("erasure scheme %v: needs at least one data shard", s)
	case s.Parity < 0:
		return fmt.Errorf("erasure scheme %v: parity cannot be negative", s)
	case s.Parity > MaxShards-s.Data:
		return fmt.Errorf("erasure scheme %v: more than %d shards", s, MaxShards)
	}
	return nil
}
