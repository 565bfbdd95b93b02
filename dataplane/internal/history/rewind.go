package history

import (
	"maps"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
)

// A drive that was only away lacks no shard that a record names on it. One that is put
// back from a snapshot may, and nothing but its mark shows that without reading it all.

// rewound reports whether a drive has lost a mark that it had taken.
func (l *line) rewound(w witness) bool { return w.mark.number < l.Noted[w.drive.ID()] }

// noteDrives records what the members have seen, and returns the folders of those that were rewound.
func (l *line) noteDrives(marks Marks, members *drive.Set) (rewound []string) {
	if l.Noted == nil {
		l.Noted = map[uuid.UUID]uint64{}
	}
	for _, w := range marks {
		if l.rewound(w) {
			l.Rewinds, l.RewoundMillis, rewound = l.Rewinds+1, l.AtMillis, append(rewound, w.dir)
		}
		l.Noted[w.drive.ID()] = w.mark.number
	}
	maps.DeleteFunc(l.Noted, func(id uuid.UUID, _ uint64) bool { return members.Drive(id) == nil })
	return rewound
}

// Setbacks counts the events after which records may name data that the drives lack:
// losses that were confirmed, and drives that were put back from a copy.
func (g *Guard) Setbacks() uint64 {
	p, _, _ := g.known()
	return p.Incarnation + p.lines[uuid.Nil].Rewinds
}

// RecentlyRewound reports whether a drive was put back from a copy within the time of
// a quarantine. What the drives lack may then still be on its original.
func (g *Guard) RecentlyRewound() bool {
	if g == nil {
		return false
	}
	p, _, _ := g.known()
	l := p.lines[uuid.Nil]
	return l.Rewinds > 0 && g.cfg.Now().Sub(time.UnixMilli(l.RewoundMillis)) < QuarantineTime
}
