package bench

import (
	"math"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sizesOf(t *testing.T, text string) Sizes {
	t.Helper()
	sizes, err := ParseSizes(text)
	check(t, err)
	return sizes
}

func TestSizesFollowTheirDistribution(t *testing.T) {
	for _, c := range []struct {
		text  string
		limit int64
		share float64
	}{
		{"1.5 MiB", 1572864, 1}, {"1.5MiB", 1572863, 0}, {"10kb", 10_000, 1}, {"0-1", 0, 0.63},
		{"1KiB-1MiB", 32 << 10, 0.5}, {"4KiB:9, 1MiB-8MiB", 4096, 0.9},
	} {
		sizes, within := sizesOf(t, c.text), 0.0
		for i := range uint64(10_000) {
			if sizes.pick(scramble(i)) <= c.limit {
				within += 1e-4
			}
		}
		if math.Abs(within-c.share) > 0.02 {
			t.Errorf("%.2f of %s are at most %d, want %.2f", within, c.text, c.limit, c.share)
		}
	}
}

func TestMalformedSizesAreRefused(t *testing.T) {
	for _, text := range []string{"", "KiB", "-1", "2-1", "1-2-3", "1,", "1:0", "1:x", "4XB", "6TiB", "1e3", "NaN"} {
		if _, err := ParseSizes(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzParseSizes(f *testing.F) {
	f.Add("4KiB:9,0-5TiB:1", uint64(1))
	f.Add("1.5 mb", uint64(0))
	f.Fuzz(func(t *testing.T, text string, random uint64) {
		sizes, err := ParseSizes(text)
		if err != nil {
			return
		}
		smallest, largest := sizes.bounds()
		if size := sizes.pick(random); smallest < 0 || size < smallest || size > largest || largest > maxObjectBytes {
			t.Errorf("%q gives %d, with the bounds %d and %d", text, size, smallest, largest)
		}
	})
}
