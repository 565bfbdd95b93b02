package drive

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"syscall"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// op is what a node asks of another node's drive. None names a path.
type op uint8

const (
	// opMeasure answers with the period, total bytes, free bytes and the
	// alignment that writes need. With period 0 it is taken in any period.
	opMeasure op = iota
	opCreate
	opWrite
	// opWriteSync saves a pack its second round trip.
	opWriteSync
	opSync
	opClose
	opRead
	opReadDevice
	// opList answers with segments from the ID in the offset on, 8 bytes each.
	opList
	// opStat answers with the size and the allocated bytes.
	opStat
	// opPunch has spans for its payload, as pairs of 8 bytes.
	opPunch
	opRemove
	ops
)

var (
	errProtocol = errors.New("malformed request or answer between nodes")
	errDraining = errors.New("drive is being drained")
)

// request is an op (1 byte), a drive (16) and four numbers (8 each), big-endian.
type request struct {
	op    op
	drive uuid.UUID
	// period names the owner's period of service. So no sync can vouch for a
	// write from before a fault or a restart.
	period         uint64
	segment        SegmentID
	offset, length int64
}

const requestBytes = 1 + 16 + 4*8

func (r request) encode() []byte {
	p := append(append(make([]byte, 0, requestBytes), byte(r.op)), r.drive[:]...)
	return appendNumbers(p, int64(r.period), int64(r.segment), r.offset, r.length)
}

func parseRequest(p []byte) (request, error) {
	const maxBytes = 1 << 48
	if len(p) != requestBytes {
		return request{}, errProtocol
	}
	n := p[17:]
	r := request{op(p[0]), uuid.UUID(p[1:17]), uint64(number(n, 0)), SegmentID(number(n, 1)), number(n, 2), number(n, 3)}
	if r.op >= ops || uint64(r.length) > maxBytes || r.op != opList && uint64(r.offset) > maxBytes {
		return request{}, errProtocol
	}
	return r, nil
}

func appendNumbers(p []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		p = binary.BigEndian.AppendUint64(p, uint64(n))
	}
	return p
}

func number(p []byte, index int) int64 { return int64(binary.BigEndian.Uint64(p[8*index:])) }

// answer is a code (1 byte) and four numbers, then a payload. Any code but 0 is
// an error, whose text is the payload.
type answer struct {
	numbers [4]int64
	payload []byte
}

const answerBytes = 1 + 4*8

// codedErrors is the errors that keep their meaning between nodes, by code.
func codedErrors() [9]error {
	return [...]error{nil, ErrOffline, syscall.ENOSPC, fs.ErrNotExist, io.EOF, errors.ErrUnsupported, errDraining, syscall.EMFILE, errReadOnly}
}

func (a answer) encode(err error) (head, payload []byte) {
	head = appendNumbers(make([]byte, 1, answerBytes), a.numbers[:]...)
	if err == nil {
		return head, a.payload
	}
	payload = []byte(err.Error())
	if isFull(err) || errors.Is(err, ErrFull) {
		err = syscall.ENOSPC
	} else if disk.OutOfDescriptors(err) {
		err = syscall.EMFILE
	}
	head[0] = 0xff
	for code, known := range codedErrors() {
		if errors.Is(err, known) {
			head[0] = byte(code)
			break
		}
	}
	return head, payload
}

// ownerError is an error of the node that has the drive.
type ownerError struct {
	text string
	kind error
}

func (e ownerError) Error() string { return e.text }
func (e ownerError) Unwrap() error { return e.kind }

func parseAnswer(head, payload []byte) (a answer, err error) {
	if len(head) != answerBytes {
		return a, errProtocol
	}
	if code, known := int(head[0]), codedErrors(); code >= len(known) {
		return a, ownerError{text: string(payload)}
	} else if code != 0 {
		return a, ownerError{string(payload), known[code]}
	}
	for i := range a.numbers {
		a.numbers[i] = number(head[1:], i)
	}
	a.payload = payload
	return a, nil
}
