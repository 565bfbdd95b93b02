package simdisk

import (
	"maps"
	"slices"
)

// node is a file, if file is set, or else a folder.
type node struct {
	file          *inode
	live, durable map[string]*node
}

func newFolder() *node { return &node{live: map[string]*node{}, durable: map[string]*node{}} }

// clone returns a durable copy of the live tree.
func (n *node) clone() *node {
	if n == nil {
		return nil
	}
	if n.file != nil {
		return &node{file: newInode(n.file.live)}
	}
	folder := newFolder()
	for name, child := range n.live {
		folder.live[name] = child.clone()
	}
	maps.Copy(folder.durable, folder.live)
	return folder
}

// revert forgets the names that are not durable.
func (n *node) revert() {
	if n == nil {
		return
	}
	n.live = maps.Clone(n.durable)
	for _, child := range n.live {
		child.revert()
	}
}

func (n *node) names() []string { return slices.Sorted(maps.Keys(n.live)) }

// eachFile visits the live files in a fixed order, as replay by seed needs.
func (n *node) eachFile(path string, visit func(path string, f *inode)) {
	if n == nil {
		return
	}
	if n.file != nil {
		visit(path, n.file)
	}
	for _, name := range n.names() {
		n.live[name].eachFile(path+"/"+name, visit)
	}
}

// slot is a name in a folder. Without a name it stands for all of them.
type slot struct {
	folder *node
	name   string
}

func (s slot) node() *node { return s.folder.live[s.name] }

// nameChange moves a node between slots. A creation has no from, and a removal
// no to.
type nameChange struct {
	from, to slot
	node     *node
	// after holds more slots whose earlier changes must land first, lest a
	// rename lose its file in a folder that is not there.
	after []slot
}

func (c nameChange) apply(entries func(*node) map[string]*node) {
	if c.from.folder != nil {
		delete(entries(c.from.folder), c.from.name)
	}
	if c.to.folder != nil {
		entries(c.to.folder)[c.to.name] = c.node
	}
}

func (v *Volume) changeName(c nameChange) {
	c.apply(func(n *node) map[string]*node { return n.live })
	v.pending = append(v.pending, c)
}

// commitNames makes the chosen changes durable, with the earlier ones that
// they build on.
func (v *Volume) commitNames(chosen func(nameChange) bool) {
	needed := map[slot]bool{}
	isNeeded := func(s slot) bool { return s.folder != nil && (needed[s] || needed[slot{folder: s.folder}]) }
	var commit, rest []nameChange
	for _, c := range slices.Backward(v.pending) {
		if !chosen(c) && !isNeeded(c.from) && !isNeeded(c.to) {
			rest = append(rest, c)
			continue
		}
		commit = append(commit, c)
		needed[c.from], needed[c.to] = true, true
		for _, s := range c.after {
			needed[s] = true
		}
	}
	for _, c := range slices.Backward(commit) {
		c.apply(func(n *node) map[string]*node { return n.durable })
	}
	slices.Reverse(rest)
	v.pending = rest
}

// unlink notes that a node has lost its name.
func (v *Volume) unlink(n *node) {
	if n != nil && n.file != nil {
		n.file.removed = true
		v.freeIfUnused(n.file)
	}
}

func (v *Volume) freeIfUnused(f *inode) {
	if f.removed && f.handles == 0 {
		v.usedPages -= f.live.held.total()
	}
}
