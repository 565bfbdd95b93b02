package simdisk

import (
	"maps"
	"math"
	"slices"
)

const (
	sectorBytes = 512
	pageBytes   = 4096
)

// page never changes once a content holds it, so that the live and durable
// states, pending writes and snapshots can share it.
type page [pageBytes]byte

// copyPage returns a page that may be changed. Nil stands for zeros.
func copyPage(p *page) *page {
	fresh := new(page)
	if p != nil {
		*fresh = *p
	}
	return fresh
}

// pagesFor rounds a size up to pages.
func pagesFor(sizeBytes int64) int64 { return (sizeBytes + pageBytes - 1) / pageBytes }

// content is one state of a file. Only written pages take memory.
type content struct {
	sizeBytes int64
	pages     map[int64]*page
	held      spans // The pages that take space on the volume.
}

func (c *content) clone() content {
	return content{c.sizeBytes, maps.Clone(c.pages), slices.Clone(c.held)}
}

func (c *content) read(p []byte, off int64) int {
	p = p[:max(0, min(int64(len(p)), c.sizeBytes-off))]
	for rest := p; len(rest) > 0; {
		n := min(len(rest), pageBytes-int(off%pageBytes))
		if stored := c.pages[off/pageBytes]; stored != nil {
			copy(rest[:n], stored[off%pageBytes:])
		} else {
			clear(rest[:n])
		}
		rest, off = rest[n:], off+int64(n)
	}
	return len(p)
}

// write fills the bytes from off up to end from the buffers, and returns the
// pages that they now lie in.
func (c *content) write(bufs [][]byte, off, end int64) []*page {
	c.sizeBytes = max(c.sizeBytes, end)
	first := off / pageBytes
	c.held.add(first, pagesFor(end))
	written := make([]*page, pagesFor(end)-first)
	for i := range written {
		index := first + int64(i)
		written[i] = copyPage(c.pages[index])
		c.pages[index] = written[i]
	}
	for _, buf := range bufs {
		for buf = buf[:min(int64(len(buf)), end-off)]; len(buf) > 0; {
			n := copy(written[off/pageBytes-first][off%pageBytes:], buf)
			buf, off = buf[n:], off+int64(n)
		}
	}
	return written
}

func (c *content) allocate(sizeBytes int64) {
	c.sizeBytes = max(c.sizeBytes, sizeBytes)
	c.held.add(0, pagesFor(sizeBytes))
}

func (c *content) truncate(sizeBytes int64) {
	c.sizeBytes = sizeBytes
	c.punch(sizeBytes, math.MaxInt64)
}

// punch zeroes the bytes from off up to end, and frees the whole pages there.
func (c *content) punch(off, end int64) {
	first, last := pagesFor(off), end/pageBytes
	c.zeroWithinPage(off, min(end, first*pageBytes))
	c.zeroWithinPage(max(off, last*pageBytes), end)
	c.held.remove(first, last)
	if last-first > int64(len(c.pages)) {
		maps.DeleteFunc(c.pages, func(i int64, _ *page) bool { return first <= i && i < last })
		return
	}
	for i := first; i < last; i++ {
		delete(c.pages, i)
	}
}

func (c *content) zeroWithinPage(off, end int64) {
	if stored := c.pages[off/pageBytes]; stored != nil && off < end {
		fresh := copyPage(stored)
		clear(fresh[off%pageBytes:][:end-off])
		c.pages[off/pageBytes] = fresh
	}
}

// spans is a set of page numbers, as sorted ranges that do not touch.
type spans []span

type span struct{ first, end int64 }

func (s spans) total() int64 { return s.within(0, math.MaxInt64) }

func (s spans) within(first, end int64) (pages int64) {
	for _, r := range s {
		pages += max(0, min(r.end, end)-max(r.first, first))
	}
	return pages
}

// touching returns the bounds of the ranges that overlap or adjoin first..end.
func (s spans) touching(first, end int64) (i, j int) {
	for i < len(s) && s[i].end < first {
		i++
	}
	for j = i; j < len(s) && s[j].first <= end; {
		j++
	}
	return i, j
}

func (s *spans) add(first, end int64) {
	if first >= end {
		return
	}
	i, j := s.touching(first, end)
	if i < j {
		first, end = min(first, (*s)[i].first), max(end, (*s)[j-1].end)
	}
	*s = slices.Replace(*s, i, j, span{first, end})
}

func (s *spans) remove(first, end int64) {
	i, j := s.touching(first, end)
	if first >= end || i == j {
		return
	}
	edges := []span{{(*s)[i].first, first}, {end, (*s)[j-1].end}}
	edges = slices.DeleteFunc(edges, func(r span) bool { return r.first >= r.end })
	*s = slices.Replace(*s, i, j, edges...)
}
