package history

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// The mark's file has two slots, in blocks of their own, which are overwritten in
// turn. So a torn write leaves the mark before, and a full drive can take the next.
const (
	markMagic = "PSTKMRK1"
	markBytes = len(markMagic) + 16 + 4*8 + 8
	slotBytes = 4096
	slots     = 2
)

// mark is a point in a store's history. The zero mark is that of a drive which has seen none.
type mark struct {
	// node is uuid.Nil for a single node.
	node uuid.UUID
	// incarnation counts the times that an operator has confirmed a loss.
	incarnation uint64
	// run is random, and new at each start. Two copies of a store that have both
	// been started therefore differ in it, whatever their numbers.
	run    uint64
	number uint64
	// atMillis is only shown to the operator.
	atMillis int64
}

func (m mark) compare(other mark) int {
	return cmp.Or(cmp.Compare(m.incarnation, other.incarnation), cmp.Compare(m.number, other.number))
}

func (m mark) timeText() string { return timeText(m.atMillis) }

func timeText(millis int64) string {
	return time.UnixMilli(millis).UTC().Format("2006-01-02 15:04:05 MST")
}

func (m mark) encode() []byte {
	p := append([]byte(markMagic), m.node[:]...)
	for _, n := range []uint64{m.incarnation, m.run, m.number, uint64(m.atMillis)} {
		p = binary.LittleEndian.AppendUint64(p, n)
	}
	return binary.LittleEndian.AppendUint64(p, xxhash.Sum64(p))
}

// decodeMark returns the zero mark for a slot that is empty or damaged.
func decodeMark(slot []byte) mark {
	const end = markBytes - 8
	if len(slot) < markBytes || string(slot[:len(markMagic)]) != markMagic || binary.LittleEndian.Uint64(slot[end:]) != xxhash.Sum64(slot[:end]) {
		return mark{}
	}
	fields := slot[len(markMagic):]
	number := func(i int) uint64 { return binary.LittleEndian.Uint64(fields[16+8*i:]) }
	return mark{uuid.UUID(fields[:16]), number(0), number(1), number(2), int64(number(3))}
}

// readMark returns the later of a folder's two marks, and the slot that the next one takes.
func readMark(files disk.FS) (latest mark, nextSlot int, err error) {
	file, err := disk.ReadFile(files, drive.MarkName)
	if errors.Is(err, fs.ErrNotExist) {
		return mark{}, 0, nil
	}
	for slot := range slots {
		if m := decodeMark(file[min(slot*slotBytes, len(file)):]); m.compare(latest) > 0 {
			latest, nextSlot = m, (slot+1)%slots
		}
	}
	return latest, nextSlot, err
}

func writeMark(files disk.FS, m mark, slot int) error {
	file, err := files.Open(drive.MarkName, 0)
	if errors.Is(err, fs.ErrNotExist) {
		whole := make([]byte, slots*slotBytes)
		copy(whole, m.encode())
		return disk.WriteFile(files, drive.MarkName, whole)
	}
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(m.encode(), int64(slot)*slotBytes); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// witness is a drive and the mark that it holds.
type witness struct {
	drive *drive.Drive
	dir   string
	mark  mark
}

// Marks is what a node's drives have seen.
type Marks []witness

// ReadMarks asks the drives that are in service. One that cannot answer leaves service,
// because it could be the one that knows better than the metadata.
func ReadMarks(drives []*drive.Drive) (marks Marks, err error) {
	for _, d := range drives {
		found := make(chan witness, 1)
		err := d.InFolder(func(files disk.FS) error {
			m, _, err := readMark(files)
			found <- witness{d, d.Dir(), m}
			return err
		})
		switch {
		case err == nil:
			marks = append(marks, <-found)
		case disk.OutOfDescriptors(err):
			return nil, err
		default:
			d.Fail(err)
		}
	}
	return marks, nil
}

// Majority parts the drives into the largest group that was in one run, and the others.
func (marks Marks) Majority() (most, others []*drive.Drive) {
	votes := map[uint64]int{}
	for _, w := range marks {
		if w.mark != (mark{}) {
			votes[w.mark.run]++
		}
	}
	if len(marks) == 0 {
		return nil, nil
	}
	leader := slices.MaxFunc(marks, func(a, b witness) int {
		return cmp.Or(cmp.Compare(votes[a.mark.run], votes[b.mark.run]), a.mark.compare(b.mark))
	})
	for _, w := range marks {
		if w.mark.run == leader.mark.run {
			most = append(most, w.drive)
		} else {
			others = append(others, w.drive)
		}
	}
	return most, others
}

// highest returns the highest incarnation and the highest number, which may be of different marks.
func (marks Marks) highest() (incarnation, number uint64) {
	for _, w := range marks {
		incarnation, number = max(incarnation, w.mark.incarnation), max(number, w.mark.number)
	}
	return incarnation, number
}
