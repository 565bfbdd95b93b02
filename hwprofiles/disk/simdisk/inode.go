package simdisk

// inode is a file: what reads see, what the medium holds, and the changes that
// lead from the second to the first.
type inode struct {
	live, durable content
	pending       []fileChange
	handles       int
	removed       bool
}

// fileChange is an unsynced write of the bytes from off up to end, or, if
// reshape is set, an unsynced allocation, punch or truncation.
type fileChange struct {
	off, end int64
	pages    []*page // As the write left them.
	reshape  func(*content)
}

func newInode(c content) *inode {
	if c.pages == nil {
		c.pages = map[int64]*page{}
	}
	return &inode{live: c.clone(), durable: c.clone()}
}

// write stores the first sizeBytes of the buffers.
func (f *inode) write(bufs [][]byte, off, sizeBytes int64) {
	if end := off + sizeBytes; end > off {
		f.pending = append(f.pending, fileChange{off: off, end: end, pages: f.live.write(bufs, off, end)})
	}
}

func (f *inode) reshape(change func(*content)) {
	change(&f.live)
	f.pending = append(f.pending, fileChange{reshape: change})
}

// flush moves the lucky changes to the medium and forgets the others.
func (f *inode) flush(l luck) {
	for _, change := range f.pending {
		if change.reshape == nil {
			f.flushWrite(change, l)
		} else if l.keeps() {
			change.reshape(&f.durable)
		}
	}
	f.pending = nil
}

func (f *inode) flushWrite(w fileChange, l luck) {
	const perPage = pageBytes / sectorBytes
	first, end := w.off/sectorBytes, (w.end+sectorBytes-1)/sectorBytes
	keeps := l.sectors(end - first)
	for i, written := range w.pages {
		index := w.off/pageBytes + int64(i)
		kept := make([]int64, 0, perPage)
		for sector := max(first, index*perPage); sector < min(end, (index+1)*perPage); sector++ {
			if keeps(sector - first) {
				kept = append(kept, sector%perPage*sectorBytes)
			}
		}
		if len(kept) == 0 {
			continue
		}
		merged := written
		if len(kept) < perPage {
			merged = copyPage(f.durable.pages[index])
			for _, at := range kept {
				copy(merged[at:at+sectorBytes], written[at:])
			}
		}
		f.durable.pages[index] = merged
		f.durable.held.add(index, index+1)
	}
	// The size is recorded apart from the bytes: either can land alone.
	if l.keeps() {
		f.durable.sizeBytes = max(f.durable.sizeBytes, w.end)
	}
}

// flushBadly is a failed sync: the journal keeps the file's shape, but its
// writes count as clean whether or not they landed.
func (f *inode) flushBadly(l luck) {
	for _, change := range f.pending {
		if change.reshape == nil {
			f.flushWrite(change, l)
		} else {
			change.reshape(&f.durable)
		}
	}
	f.pending = nil
}

// evict empties the page cache, so that reads see the medium.
func (f *inode) evict() {
	f.durable.truncate(f.durable.sizeBytes)
	f.live = f.durable.clone()
}

// damage changes one page in every state of the file.
func (f *inode) damage(index int64, change func(*page)) {
	damaged := func(p *page) *page {
		p = copyPage(p)
		change(p)
		return p
	}
	for _, c := range []*content{&f.live, &f.durable} {
		if p := c.pages[index]; p != nil {
			c.pages[index] = damaged(p)
		}
	}
	for _, w := range f.pending {
		if i := index - w.off/pageBytes; i >= 0 && i < int64(len(w.pages)) {
			w.pages[i] = damaged(w.pages[i])
		}
	}
}
