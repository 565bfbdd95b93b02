package stripe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/penstock/penstock/meta"
)

// A list holds references that are too many for one commit to add or to drop. It
// is a manifest that no version names: pages numbered from zero, and a mark
// under "xd" and the manifest's ID.
//
// A delete leaves a list behind. A large write or copy builds one ahead of its
// commit, which then takes the references over. The builder pins the list's ID,
// and Reclaim drops every list that nobody pins, so a crash needs no other care.
//
// The mark is a version (1 byte). Once dropping has begun, two numbers of 4 bytes
// follow: the first page that is left, and how many of its references are dropped.
const listTable meta.ExtentState = 'd'

const (
	listVersion = 1
	// commitRecordBytes is about the most of extents' records that one commit takes.
	commitRecordBytes = 1 << 20
	// listPageRefs is the most references on a page of a list that is built here.
	listPageRefs = 256
	// listsPerScan is how many lists Reclaim asks the other nodes about at once.
	listsPerScan = 256
)

// wholeMark is that of a list of which nothing has been dropped.
func wholeMark() []byte { return []byte{listVersion} }

// listPosition is the first reference that a list still holds.
type listPosition struct{ page, ref int }

func (p listPosition) mark() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(wholeMark(), uint32(p.page)), uint32(p.ref))
}

func parseMark(mark []byte) (listPosition, error) {
	switch {
	case bytes.Equal(mark, wholeMark()):
		return listPosition{}, nil
	case len(mark) == 9 && mark[0] == listVersion:
		return listPosition{int(binary.BigEndian.Uint32(mark[1:])), int(binary.BigEndian.Uint32(mark[5:]))}, nil
	}
	return listPosition{}, fmt.Errorf("%w: the mark %x", meta.ErrCorrupt, mark)
}

func markKey(list meta.ExtentID) []byte {
	key := list.Key(listTable)
	return key[:]
}

func pageKey(list meta.ExtentID, page int) []byte { return meta.ManifestID(list).PageKey(page) }

// stagePages adds pages to a list that has the given number, and returns how many it then has.
func stagePages(tx *meta.Txn, list meta.ExtentID, pages int, refs []meta.ExtentRef) int {
	var page []byte
	for run := range slices.Chunk(refs, listPageRefs) {
		page = meta.AppendPage(page[:0], []meta.Piece{{Extents: run}})
		tx.Put(pageKey(list, pages), page)
		pages++
	}
	return pages
}

// refsOfPage returns a page's references after the first skip.
func refsOfPage(page []byte, skip int) (refs []meta.ExtentRef, err error) {
	var p meta.Piece
	if err := meta.DecodePage(page, &p, func() { refs = append(refs, p.Extents...) }); err != nil {
		return nil, err
	}
	if skip > len(refs) {
		return nil, fmt.Errorf("%w: the mark lies beyond its page", meta.ErrCorrupt)
	}
	return refs[skip:], nil
}

// DropManifest lets go of a manifest that has pages, without reading any. The
// transaction must remove the record that names it.
func (s *Store) DropManifest(tx *meta.Txn, id meta.ManifestID) {
	s.drops.Add(1)
	tx.Put(markKey(meta.ExtentID(id)), wholeMark())
}

// draft is a list that is being built. The zero value is empty, and is not stored.
type draft struct {
	id          meta.ExtentID
	pages, refs int
}

// extend commits what add stages, with the references that it returns.
func (d *draft) extend(s *Store, add func(*meta.Txn) ([]meta.ExtentRef, error)) error {
	if d.id == (meta.ExtentID{}) {
		d.id = s.newID()
		s.pins.add(d.id, 1)
	}
	var pages int
	var refs []meta.ExtentRef
	err := meta.Update(s.meta, func(tx *meta.Txn) (err error) {
		if d.pages == 0 {
			tx.Put(markKey(d.id), wholeMark())
		} else {
			tx.Expect(markKey(d.id), wholeMark())
		}
		refs, err = add(tx)
		pages = stagePages(tx, d.id, d.pages, refs)
		return err
	})
	if err == nil {
		d.pages, d.refs = pages, d.refs+len(refs)
	}
	return err
}

// takeOver makes the references the transaction's own. Its commit fails if any
// has been dropped, as happens once the builder's session has ended.
func (d *draft) takeOver(tx *meta.Txn) {
	if d.pages == 0 {
		return
	}
	tx.Expect(markKey(d.id), wholeMark())
	tx.Delete(markKey(d.id))
	for page := range d.pages {
		tx.Delete(pageKey(d.id, page))
	}
}

// release leaves the list to Reclaim, unless a commit has taken it over.
func (d *draft) release(s *Store) {
	if d.id != (meta.ExtentID{}) {
		s.pins.add(d.id, -1)
		s.drops.Add(1)
		*d = draft{}
	}
}

// DropLists drops the references of every list that is not being built, in
// commits of a bounded size. It passes over a list that is damaged.
func (s *Store) DropLists(pace Pace) error {
	for after := (meta.ExtentID{}); ; {
		var lists []*extent
		err := pace(func() (err error) {
			lists, err = s.listsAfter(after)
			return err
		})
		if err != nil || len(lists) == 0 {
			return err
		}
		elsewhere, err := s.pinnedElsewhere(lists)
		if err != nil {
			return err
		}
		for _, list := range lists {
			if elsewhere[list.id] || s.pins.add(list.id, 0) > 0 {
				continue
			}
			if err := s.dropList(pace, list.id); errors.Is(err, meta.ErrCorrupt) {
				s.log.Warn("the space of a deleted object cannot be given back", "manifest", fmt.Sprintf("%x", list.id), "error", err)
			} else if err != nil {
				return err
			}
		}
		after = lists[len(lists)-1].id
	}
}

// listsAfter returns lists as extents that have only an ID, since they are pinned alike.
func (s *Store) listsAfter(after meta.ExtentID) (lists []*extent, err error) {
	_, upper := listTable.Range()
	it, err := s.meta.Scan(append(markKey(after), 0), upper)
	if err != nil {
		return nil, err
	}
	for err == nil && len(lists) < listsPerScan && it.Next() {
		list := new(extent)
		list.id, _, err = meta.ParseExtentKey(it.Key())
		lists = append(lists, list)
	}
	return lists, errors.Join(err, it.Close())
}

func (s *Store) dropList(pace Pace, list meta.ExtentID) (err error) {
	for done := false; !done && err == nil; {
		err = pace(func() error {
			return meta.Update(s.meta, func(tx *meta.Txn) (err error) {
				done, err = dropFromList(tx, list)
				return err
			})
		})
	}
	return err
}

// dropFromList stages the next step of dropping a list, and reports whether it is the last.
func dropFromList(tx *meta.Txn, list meta.ExtentID) (done bool, err error) {
	mark, err := tx.Get(markKey(list))
	if errors.Is(err, meta.ErrNotFound) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	at, err := parseMark(mark)
	if err != nil {
		return false, err
	}
	tx.Frees()
	page, err := tx.Get(pageKey(list, at.page))
	if errors.Is(err, meta.ErrNotFound) {
		tx.Delete(markKey(list))
		return true, nil
	} else if err != nil {
		return false, err
	}
	refs, err := refsOfPage(page, at.ref)
	if err != nil {
		return false, err
	}
	dropped, err := addReferences(tx, refs, -1, commitRecordBytes)
	at.ref += dropped
	if dropped == len(refs) {
		tx.Delete(pageKey(list, at.page))
		at = listPosition{page: at.page + 1}
	}
	tx.Put(markKey(list), at.mark())
	return false, err
}

// AuditLists visits the references that lists hold in a store that nobody is
// changing, and returns the number of their pages. A damaged list is a fault.
func AuditLists(store meta.Store, visit func(meta.ExtentRef), fault func(error)) (pages int64, err error) {
	it, err := store.Scan(listTable.Range())
	if err != nil {
		return 0, err
	}
	for it.Next() {
		list, _, badKey := meta.ParseExtentKey(it.Key())
		at, badMark := parseMark(it.Value())
		err := errors.Join(badKey, badMark)
		for ; err == nil; at = (listPosition{page: at.page + 1}) {
			var page []byte
			if page, err = store.Get(nil, pageKey(list, at.page)); err != nil {
				break
			}
			pages++
			var refs []meta.ExtentRef
			refs, err = refsOfPage(page, at.ref)
			for _, ref := range refs {
				visit(ref)
			}
		}
		if !errors.Is(err, meta.ErrNotFound) {
			fault(fmt.Errorf("the list of references %x: %w", list, err))
		}
	}
	return pages, it.Close()
}
