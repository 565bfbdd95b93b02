package bench

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

const (
	maxObjectBytes = 5 << 40
	maxSizeClasses = 64
	maxSizeWeight  = 1_000_000
)

// Sizes is a distribution of object sizes, made by ParseSizes.
type Sizes struct {
	text    string
	classes []sizeClass
	weight  uint64
}

type sizeClass struct {
	minBytes, maxBytes int64
	weight             uint64
}

// ParseSizes reads a size ("4KiB"), a log-uniform range ("1KiB-1MiB"), or a
// list of either with optional weights ("4KiB:9,1MiB-8MiB:1").
func ParseSizes(text string) (Sizes, error) {
	if strings.Count(text, ",") >= maxSizeClasses {
		return Sizes{}, fmt.Errorf("a list of sizes has at most %d entries", maxSizeClasses)
	}
	s := Sizes{text: text}
	for entry := range strings.SplitSeq(text, ",") {
		class, err := parseSizeClass(entry)
		if err != nil {
			return Sizes{}, err
		}
		s.classes = append(s.classes, class)
		s.weight += class.weight
	}
	return s, nil
}

func parseSizeClass(entry string) (c sizeClass, err error) {
	span, weight, weighted := strings.Cut(entry, ":")
	c.weight = 1
	if weighted {
		c.weight, err = strconv.ParseUint(strings.TrimSpace(weight), 10, 64)
		if err != nil || c.weight < 1 || c.weight > maxSizeWeight {
			return c, fmt.Errorf("weight %q is not a whole number from 1 to %d", weight, maxSizeWeight)
		}
	}
	low, high, ranged := strings.Cut(span, "-")
	if !ranged {
		high = low
	}
	if c.minBytes, err = ParseBytes(low); err != nil {
		return c, err
	}
	if c.maxBytes, err = ParseBytes(high); err != nil {
		return c, err
	}
	if c.minBytes > c.maxBytes {
		return c, fmt.Errorf("the range %q runs backwards", span)
	}
	return c, nil
}

// ParseBytes reads one size, such as "512", "4KiB", "1.5MiB" or "10MB".
func ParseBytes(text string) (int64, error) {
	text = strings.TrimSpace(text)
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(text[:len(text)-len(unit)], 64)
	scale, known := map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}[strings.ToLower(strings.TrimSpace(unit))]
	if err != nil || !known {
		return 0, fmt.Errorf("%q is not a size such as 512, 4KiB or 1.5MiB", text)
	}
	if number*scale > maxObjectBytes {
		return 0, fmt.Errorf("%q is more than the 5TiB that an object can hold", text)
	}
	return int64(math.Round(number * scale)), nil
}

// String returns the text that the sizes were parsed from.
func (s Sizes) String() string { return s.text }

// pick turns a random number into a size.
func (s Sizes) pick(random uint64) int64 {
	ticket, i := random%s.weight, 0
	for ; ticket >= s.classes[i].weight; i++ {
		ticket -= s.classes[i].weight
	}
	c := s.classes[i]
	if c.minBytes == c.maxBytes {
		return c.minBytes
	}
	// Shifting by one lets a range begin at zero, and makes its top reachable.
	low, high := float64(c.minBytes+1), float64(c.maxBytes+2)
	fraction := float64(scramble(random)>>11) / (1 << 53)
	return min(int64(low*math.Pow(high/low, fraction))-1, c.maxBytes)
}

func (s Sizes) bounds() (smallest, largest int64) {
	smallest = maxObjectBytes
	for _, c := range s.classes {
		smallest, largest = min(smallest, c.minBytes), max(largest, c.maxBytes)
	}
	return smallest, largest
}

// discrete reports whether there is no range among the sizes.
func (s Sizes) discrete() bool {
	for _, c := range s.classes {
		if c.minBytes != c.maxBytes {
			return false
		}
	}
	return true
}
