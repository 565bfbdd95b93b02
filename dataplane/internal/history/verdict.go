package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"strings"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

// standing is what the metadata can say of a drive's mark.
type standing uint8

const (
	// unmarked drives are new, or were last used by a release without marks.
	unmarked standing = iota
	// seen marks are part of the metadata's history.
	seen
	// bygone marks are too old to tell, or from before a loss that was confirmed.
	bygone
	// ahead marks prove that there is other metadata, with commits that this lacks.
	ahead
)

// past is what the metadata knows of its history at one moment. It is not modified.
type past struct {
	state
	// lines has the node's own, and the one from before it joined a cluster.
	lines map[uuid.UUID]*line
	// restored is nil unless a restore awaits confirmation.
	restored *restoration
}

func readPast(store meta.Store, node uuid.UUID) (*past, error) {
	p := &past{lines: map[uuid.UUID]*line{node: {}, uuid.Nil: {}}}
	for id, l := range p.lines {
		if err := load(store, lineKey(id), l); err != nil {
			return nil, err
		}
	}
	// A confirmation changes both of these at once. In this order, a reader that
	// finds the restore confirmed also finds the new incarnation.
	switch record, err := store.Get(nil, RestoredKey()); {
	case err == nil:
		p.restored = &restoration{Number: math.MaxUint64}
		_ = json.Unmarshal(record, p.restored) // Any other value allows for every mark.
	case !errors.Is(err, meta.ErrNotFound):
		return nil, err
	}
	return p, load(store, stateKey(), &p.state)
}

func (p *past) judge(m mark) standing {
	l := p.lines[m.node]
	if l == nil {
		l = new(line)
	}
	switch i := l.find(m.run); {
	case m == mark{}:
		return unmarked
	case i >= 0 && m.number <= l.Runs[i].Last, p.restored != nil && m.number <= p.restored.Number:
		return seen
	case m.incarnation < p.Incarnation, i < 0 && m.incarnation == p.Incarnation && m.number <= l.Forgotten:
		return bygone
	}
	return ahead
}

// Verdict is how some metadata compares with a node's drives.
type Verdict struct {
	// Restored is set while the metadata is that of an unconfirmed restore.
	Restored bool
	// Dissent is empty if no drive speaks against the metadata. Otherwise it
	// says which drives do, as a sentence without its full stop.
	Dissent string
}

// Judge compares a single node's metadata with the marks.
func (marks Marks) Judge(store meta.Store) (Verdict, error) {
	p, err := readPast(store, uuid.Nil)
	if err != nil {
		return Verdict{}, err
	}
	return Verdict{Restored: p.restored != nil, Dissent: p.dissent(marks, uuid.Nil)}, nil
}

func (p *past) dissent(marks Marks, node uuid.UUID) string {
	by := map[standing]Marks{}
	for _, w := range marks {
		s := p.judge(w.mark)
		by[s] = append(by[s], w)
	}
	against := by[ahead]
	// A single node's metadata comes from its drives. That of one stray drive could
	// pass all the others off as bygone, so most of them must be in its history.
	if node == uuid.Nil && len(by[bygone]) >= len(by[seen]) {
		against = append(against, by[bygone]...)
	}
	if len(against) == 0 {
		return ""
	}
	var dirs []string
	var latest mark
	for _, w := range against {
		if dirs = append(dirs, w.dir); w.mark.atMillis >= latest.atMillis {
			latest = w.mark
		}
	}
	known := "holds no history at all"
	if at := max(p.lines[node].AtMillis, p.lines[uuid.Nil].AtMillis); at != 0 {
		known = "ends at " + timeText(at)
	}
	return fmt.Sprintf("%d of the %d drives (%s) took part in writes that the metadata lacks: they were last used at %s, and the metadata %s",
		len(against), len(marks), someOf(dirs), latest.timeText(), known)
}

func someOf(names []string) string {
	const most = 8
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// with returns the same past with one line replaced.
func (p *past) with(node uuid.UUID, l *line) *past {
	next := *p
	next.lines = maps.Clone(p.lines)
	next.lines[node] = l
	return &next
}
