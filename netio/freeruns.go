package netio

import (
	"cmp"
	"slices"
)

// smallPages is the size up to which a piece counts as small: 256 KiB.
const smallPages = 64

// run is a stretch of consecutive pages.
type run struct{ first, pages uint32 }

func (r run) end() uint32 { return r.first + r.pages }

// freeRuns lists an arena's free pages by address, with neighbours merged.
//
// Large pieces come from the lowest address that fits and small ones from the
// highest. Small pieces thus do not split the room for large ones, and each
// kind stays packed at its end, so the middle of the arena is never touched
// unless the load needs it.
type freeRuns []run

func newFreeRuns(pages uint32) freeRuns {
	// Free and used pages can at worst alternate, so the list never grows.
	return append(make(freeRuns, 0, pages/2+1), run{pages: pages})
}

func (f *freeRuns) take(pages uint32) (first uint32, ok bool) {
	runs := *f
	if pages <= smallPages {
		for i := len(runs) - 1; i >= 0; i-- {
			if r := runs[i]; r.pages >= pages {
				f.shrink(i, run{first: r.first, pages: r.pages - pages})
				return r.end() - pages, true
			}
		}
		return 0, false
	}
	for i, r := range runs {
		if r.pages >= pages {
			f.shrink(i, run{first: r.first + pages, pages: r.pages - pages})
			return r.first, true
		}
	}
	return 0, false
}

func (f *freeRuns) shrink(i int, rest run) {
	if rest.pages == 0 {
		*f = slices.Delete(*f, i, i+1)
		return
	}
	(*f)[i] = rest
}

func (f *freeRuns) put(r run) {
	runs := *f
	i, _ := slices.BinarySearchFunc(runs, r.first, func(other run, first uint32) int {
		return cmp.Compare(other.first, first)
	})
	joinsLower := i > 0 && runs[i-1].end() == r.first
	joinsUpper := i < len(runs) && r.end() == runs[i].first
	switch {
	case joinsLower && joinsUpper:
		runs[i-1].pages += r.pages + runs[i].pages
		*f = slices.Delete(runs, i, i+1)
	case joinsLower:
		runs[i-1].pages += r.pages
	case joinsUpper:
		runs[i] = run{first: r.first, pages: r.pages + runs[i].pages}
	default:
		*f = slices.Insert(runs, i, r)
	}
}
