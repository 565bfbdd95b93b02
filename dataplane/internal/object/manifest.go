package object

import (
	"errors"
	"fmt"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

const (
	// inlineItems is the number of pieces and extents that an object's own
	// record may hold. Every HEAD and listing reads past them.
	inlineItems = 24
	// pageItems is the number at which a page is closed: about 6 KiB.
	pageItems = 256
)

// cutIntoPieces groups the extents of an object that has no parts.
func cutIntoPieces(pieces []meta.Piece, refs []meta.ExtentRef) []meta.Piece {
	for run := range slices.Chunk(refs, pageItems) {
		pieces = append(pieces, meta.Piece{Extents: run})
	}
	return pieces
}

// writeManifest returns the manifest of the pieces, and stages its pages if it
// needs any.
func (s *Store) writeManifest(tx *meta.Txn, pieces []meta.Piece) (m meta.Manifest, err error) {
	items := len(pieces)
	for i := range pieces {
		items += len(pieces[i].Extents)
	}
	if items == 0 {
		return m, nil
	}
	if items <= inlineItems {
		return meta.Manifest{Inline: meta.AppendPage(make([]byte, 0, 24*items), pieces)}, nil
	}
	if err := s.fillRandom(m.ID[:]); err != nil {
		return m, err
	}
	var page []byte
	for len(pieces) > 0 {
		var span meta.PageSpan
		for items = 0; items < pageItems && span.Pieces < len(pieces); span.Pieces++ {
			items += 1 + len(pieces[span.Pieces].Extents)
			span.SizeBytes += pieces[span.Pieces].SizeBytes()
		}
		page = meta.AppendPage(page[:0], pieces[:span.Pieces])
		tx.Put(m.ID.PageKey(len(m.Pages)), page)
		m.Pages, pieces = append(m.Pages, span), pieces[span.Pieces:]
	}
	return m, nil
}

// place is where a piece or a page begins in its object.
type place struct {
	offset int64
	piece  int
}

// eachPiece reads into p the pieces of those pages that wanted accepts, and
// calls visit after each. A nil wanted accepts all.
func (s *Store) eachPiece(m *meta.Manifest, p *meta.Piece, wanted func(start, end place) bool, visit func(at place)) error {
	var start, at place
	step := func() {
		visit(at)
		at = place{at.offset + p.SizeBytes(), at.piece + 1}
	}
	if m.Inline != nil {
		return meta.DecodePage(m.Inline, p, step)
	}
	var page []byte
	for i, span := range m.Pages {
		end := place{start.offset + span.SizeBytes, start.piece + span.Pieces}
		if at = start; wanted == nil || wanted(start, end) {
			var err error
			if page, err = s.meta.Get(page[:0], m.ID.PageKey(i)); errors.Is(err, meta.ErrNotFound) {
				return errOvertaken
			} else if err != nil {
				return err
			}
			if err := meta.DecodePage(page, p, step); err != nil {
				return err
			}
			if at != end {
				return fmt.Errorf("%w: page %d of manifest %x", meta.ErrCorrupt, i, m.ID)
			}
		}
		start = end
	}
	return nil
}

// loadPieces returns all of a manifest's pieces.
func (s *Store) loadPieces(m *meta.Manifest) (pieces []meta.Piece, err error) {
	var p meta.Piece
	err = s.eachPiece(m, &p, nil, func(place) {
		pieces = append(pieces, p)
		p.Extents = slices.Clone(p.Extents)
	})
	return pieces, err
}

// dropManifest lets go of a manifest's extents. One that has pages is dropped in
// the background, so a commit costs the same whatever the size of the object.
func (s *Store) dropManifest(tx *meta.Txn, m *meta.Manifest) error {
	if len(m.Pages) > 0 {
		s.stripes.DropManifest(tx, m.ID)
		return nil
	}
	var p meta.Piece
	var refs []meta.ExtentRef
	if err := s.eachPiece(m, &p, nil, func(place) { refs = append(refs, p.Extents...) }); err != nil {
		return err
	}
	return s.stripes.Drop(tx, refs)
}

// walkLists counts the pages and references that belong to no version any more, or not yet.
func (a *audit) walkLists() error {
	pages, err := stripe.AuditLists(a.meta, func(ref meta.ExtentRef) { a.Reference(ref) }, a.Fault)
	a.pages += pages
	return err
}
