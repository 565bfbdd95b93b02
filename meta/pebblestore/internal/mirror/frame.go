package mirror

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

const (
	frameBytes   = 4096
	headerBytes  = 16
	payloadBytes = frameBytes - headerBytes

	// afterSync marks a frame whose predecessors were all durable.
	afterSync = 1
)

func frameSum(frame []byte, nonce uint64, position int64) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(nonce + uint64(position))
	_, _ = d.Write(frame[8:])
	return d.Sum64()
}

// appendFrames appends the payload as frames that will be stored from position
// on, after everything before them is durable. An empty payload gives one frame.
func appendFrames(dst, payload []byte, nonce uint64, position int64) []byte {
	for flags := uint16(afterSync); flags != 0 || len(payload) > 0; flags = 0 {
		n, start := min(len(payload), payloadBytes), len(dst)
		dst = binary.LittleEndian.AppendUint64(dst, 0)
		dst = binary.LittleEndian.AppendUint32(dst, uint32(position))
		dst = binary.LittleEndian.AppendUint16(dst, uint16(n))
		dst = binary.LittleEndian.AppendUint16(dst, flags)
		dst = append(dst, payload[:n]...)
		binary.LittleEndian.PutUint64(dst[start:], frameSum(dst[start:], nonce, position))
		payload, position = payload[n:], position+int64(headerBytes+n)
	}
	return dst
}

// validFrame returns the frame that p starts with, or nil if there is none that
// belongs at this position of this file.
func validFrame(p []byte, nonce uint64, position int64) []byte {
	if len(p) < headerBytes || binary.LittleEndian.Uint32(p[8:]) != uint32(position) {
		return nil
	}
	n := headerBytes + int(binary.LittleEndian.Uint16(p[12:]))
	if n > min(len(p), frameBytes) || binary.LittleEndian.Uint64(p) != frameSum(p[:n], nonce, position) {
		return nil
	}
	return p[:n]
}

// tableFrame returns the part of a run of table frames that starts at i.
func tableFrame(run []byte, i int) []byte { return run[i:min(i+frameBytes, len(run))] }

// validRun reports whether run consists of a table's frames from position on.
func validRun(run []byte, nonce uint64, position int64) bool {
	for i := 0; i < len(run); i += frameBytes {
		frame := tableFrame(run, i)
		if len(validFrame(frame, nonce, position+int64(i))) != len(frame) {
			return false
		}
	}
	return true
}

// tableBytes returns the payload that a table of this stored size holds.
func tableBytes(storedBytes int64) int64 {
	return storedBytes/frameBytes*payloadBytes + max(storedBytes%frameBytes-headerBytes, 0)
}

// mergedLog is the best that the copies of a log add up to.
type mergedLog struct {
	// image is what every mirror should store. That of a damaged log includes
	// the frames beyond the damage, so that a copy of it is no less damaged.
	image   []byte
	payload []byte
	damaged bool
}

// mergeLog takes each frame from the first copy in which it is valid.
func mergeLog(copies [][]byte, nonce uint64) mergedLog {
	var log mergedLog
	for {
		var frame []byte
		for _, c := range copies {
			if at := len(log.image); frame == nil && at < len(c) {
				frame = validFrame(c[at:], nonce, int64(at))
			}
		}
		if frame == nil {
			break
		}
		log.image = append(log.image, frame...)
		log.payload = append(log.payload, frame[headerBytes:]...)
	}
	end := len(log.image)
	for _, c := range copies {
		for at := end + 1; at+headerBytes <= len(c); at++ {
			if c[at+14]&afterSync != 0 && validFrame(c[at:], nonce, int64(at)) != nil {
				return mergedLog{image: append(log.image, c[end:]...), damaged: true}
			}
		}
	}
	return log
}
