package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// MaxCallBytes bounds a named call's request, and its answer.
	MaxCallBytes = 16 << 20
	// MaxPayloadBytes bounds the payload of a data request, and of its reply.
	MaxPayloadBytes = 4 << 20
	// maxHeadBytes bounds the arguments that come before a payload.
	maxHeadBytes = 255
	headerBytes  = 8
	// maxInFlight is how many requests a connection carries at once.
	maxInFlight = 256
)

var errFrame = errors.New("malformed frame")

type kind uint8

const (
	kindPing kind = iota
	// kindCall has a name for its head, and kindData the data handler's arguments.
	kindCall
	kindData
	kindReply
	// kindFailure has an error's text for its payload.
	kindFailure
	kinds
)

// header begins a frame: kind, length of the head, slot (2 bytes) and length of
// the payload (4 bytes), big-endian. A reply names its request's slot.
type header struct {
	kind                    kind
	slot                    uint16
	headBytes, payloadBytes int
}

func (h header) append(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint16(append(dst, byte(h.kind), byte(h.headBytes)), h.slot)
	return binary.BigEndian.AppendUint32(dst, uint32(h.payloadBytes))
}

func parseHeader(p [headerBytes]byte) (header, error) {
	h := header{kind: kind(p[0]), headBytes: int(p[1]), slot: binary.BigEndian.Uint16(p[2:])}
	size, limit := binary.BigEndian.Uint32(p[4:]), uint32(MaxCallBytes)
	switch h.kind {
	case kindPing:
		limit = 0
	case kindData:
		limit = MaxPayloadBytes
	}
	if h.kind >= kinds || h.slot >= maxInFlight || size > limit {
		return header{}, fmt.Errorf("%w: %x", errFrame, p)
	}
	h.payloadBytes = int(size)
	return h, nil
}
