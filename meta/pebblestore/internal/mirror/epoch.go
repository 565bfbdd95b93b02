package mirror

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	formatVersion = 1
	recordMagic   = "PSTKMETA"
	recordName    = "epoch"

	recordHeadBytes = 32
	seatBytes       = 24
	maxRecordBytes  = 64 << 10
)

var errBadRecord = errors.New("the epoch record is damaged")

// record is the epoch record.
type record struct {
	promise, epoch uint64
	seats          []seat
}

// seat names one mirror.
type seat struct {
	drive uuid.UUID
	token uint64
}

func (r record) encode() []byte {
	p := binary.LittleEndian.AppendUint32([]byte(recordMagic), formatVersion)
	p = binary.LittleEndian.AppendUint32(p, uint32(len(r.seats)))
	p = binary.LittleEndian.AppendUint64(p, r.promise)
	p = binary.LittleEndian.AppendUint64(p, r.epoch)
	for _, s := range r.seats {
		p = binary.LittleEndian.AppendUint64(append(p, s.drive[:]...), s.token)
	}
	return binary.LittleEndian.AppendUint64(p, xxhash.Sum64(p))
}

func decodeRecord(p []byte) (record, error) {
	end := len(p) - 8
	if end < 12 || string(p[:8]) != recordMagic || binary.LittleEndian.Uint64(p[end:]) != xxhash.Sum64(p[:end]) {
		return record{}, errBadRecord
	}
	version := binary.LittleEndian.Uint32(p[8:])
	if version > formatVersion {
		return record{}, fmt.Errorf("%w: it has version %d, and this program reads %d", ErrNewerFormat, version, formatVersion)
	}
	if version == 0 || int64(end) != recordHeadBytes+seatBytes*int64(binary.LittleEndian.Uint32(p[12:])) {
		return record{}, errBadRecord
	}
	r := record{promise: binary.LittleEndian.Uint64(p[16:]), epoch: binary.LittleEndian.Uint64(p[24:])}
	for s := range slices.Chunk(p[recordHeadBytes:end], seatBytes) {
		r.seats = append(r.seats, seat{uuid.UUID(s[:16]), binary.LittleEndian.Uint64(s[16:])})
	}
	return r, nil
}

// readRecord returns the zero record for a drive that has none, or a damaged one.
func (d *drive) readRecord() (record, error) {
	file, err := d.disk.Open(filepath.Join(d.dir, recordName), disk.ReadOnly)
	if errors.Is(err, fs.ErrNotExist) {
		return record{}, nil
	}
	if err != nil {
		return record{}, err
	}
	defer func() { _ = file.Close() }()
	p, err := readAll(file, maxRecordBytes)
	if err != nil {
		return record{}, err
	}
	r, err := decodeRecord(p)
	if errors.Is(err, errBadRecord) {
		return record{}, nil
	}
	return r, err
}

func (d *drive) writeRecord(p []byte) error {
	if err := d.makeFolder(d.dir); err != nil {
		return err
	}
	name := filepath.Join(d.dir, recordName)
	if err := ignore(d.disk.Remove(name+".new"), fs.ErrNotExist); err != nil {
		return err
	}
	file, err := d.disk.Open(name+".new", disk.Create)
	if err != nil {
		return err
	}
	if err := errors.Join(writeAndSync(file, p, 0), file.Close()); err != nil {
		return err
	}
	if err := d.disk.Rename(name+".new", name); err != nil {
		return err
	}
	return d.disk.SyncDir(d.dir)
}

// stamp makes the present members the current ones, if there are enough of
// them and of drives. Only the goroutine that repairs may call it.
func (f *FS) stamp() {
	f.mu.Lock()
	changes, drives := f.changes, f.usableDrives()
	needed := f.stamped != changes && f.listedMembers() >= f.quorum() && len(drives) > f.parity()
	var seats []seat
	for _, m := range f.members {
		seats = append(seats, seat{m.drive.ID, m.token})
	}
	f.mu.Unlock()
	if !needed {
		return
	}

	f.record.promise++
	if drives = f.writeRecords(drives, f.record); len(drives) <= f.parity() {
		return
	}
	next := record{promise: f.record.promise, epoch: f.record.promise, seats: seats}
	if drives = f.writeRecords(drives, next); len(drives) <= f.parity() {
		return
	}
	f.record = next

	f.mu.Lock()
	f.stamped, f.generation = changes, next.epoch<<32
	if f.writable() {
		f.short = false
	}
	f.broadcast()
	f.mu.Unlock()
	f.sweep(drives, seats)
}

// writeRecords returns the drives that took the record.
func (f *FS) writeRecords(drives []*drive, r record) (took []*drive) {
	p := r.encode()
	_, errs := onEach(f, drives, func(d *drive) (none, error) { return none{}, d.writeRecord(p) })
	for i, d := range drives {
		if errs[i] == nil {
			took = append(took, d)
		} else {
			f.driveFailed(d, errs[i])
		}
	}
	return took
}
