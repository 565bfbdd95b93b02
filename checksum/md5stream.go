package checksum

import (
	"crypto/md5"
	"encoding"
	"encoding/binary"
	"hash"

	md5simd "github.com/minio/md5-simd"
)

// The state that crypto/md5 marshals, which Go keeps readable across releases:
// a 4-byte tag, four words, a partial block and the length, all big-endian.
const (
	stateWordsOffset  = 4
	stateLengthOffset = stateWordsOffset + md5.Size + md5.BlockSize
	stateBytes        = stateLengthOffset + 8
)

// writesAloneAfterVainWait is how many writes a stream hashes alone after one
// that waited and met no other, so that a fast upload among slow ones stays fast.
const writesAloneAfterVainWait = 4

type resumableHash interface {
	hash.Hash
	encoding.BinaryAppender
	encoding.BinaryUnmarshaler
}

// md5Stream is the MD5 of one stream. Its state rests in crypto/md5 and is lent
// to the scheduler for one write at a time. Without a scheduler, the stream may
// instead take an md5-simd hasher at its first write and stay there.
type md5Stream struct {
	engine *Engine
	scalar resumableHash
	pooled md5simd.Hasher

	writtenBytes int64
	seen         period
	writesAlone  int

	job       laneJob
	submitted []byte // from the first block given to job to the end of the write
	state     [stateBytes]byte
}

func newMD5Stream(e *Engine) md5Stream {
	return md5Stream{
		engine: e,
		scalar: md5.New().(resumableHash),
		job:    laneJob{done: make(chan struct{}, 1)},
	}
}

func (m *md5Stream) open(sizeBytes int64) {
	m.scalar.Reset()
	m.writtenBytes, m.writesAlone = 0, 0
	if sizeBytes >= minLaneBytes {
		m.engine.census.touch(&m.seen)
	}
}

func (m *md5Stream) close() {
	m.engine.census.leave(&m.seen)
	if m.pooled != nil {
		m.engine.simdPool.put(m.pooled)
		m.pooled = nil
	}
}

// submit queues p for lanes if they are likely to pay. If it returns true the
// caller must await, and otherwise write p.
func (m *md5Stream) submit(p []byte) bool {
	if len(p) < minLaneBytes {
		return false
	}
	e := m.engine
	busyStreams := e.census.touch(&m.seen)
	switch {
	case busyStreams < e.minStreams:
	case e.simdPool != nil && m.writtenBytes == 0:
		m.pooled = e.simdPool.take()
	case m.writesAlone > 0:
		m.writesAlone--
	case e.scheduler != nil:
		toBoundary := -m.writtenBytes & (md5.BlockSize - 1)
		m.write(p[:toBoundary])
		m.submitted = p[toBoundary:]
		m.job.blocks = m.submitted[:wholeBlockBytes(m.submitted)]
		m.lendState()
		e.scheduler.submit(&m.job, busyStreams)
		return true
	}
	return false
}

// await completes a submitted write, hashing whatever the lanes left.
func (m *md5Stream) await() {
	<-m.job.done
	hashedBytes := wholeBlockBytes(m.submitted) - len(m.job.blocks)
	if hashedBytes == 0 {
		m.writesAlone = writesAloneAfterVainWait
	}
	m.writtenBytes += int64(hashedBytes)
	m.restoreState()
	m.write(m.submitted[hashedBytes:])
	m.submitted, m.job.blocks = nil, nil
}

func (m *md5Stream) write(p []byte) {
	m.writtenBytes += int64(len(p))
	if m.pooled != nil {
		m.pooled.Write(p)
		m.engine.pooledBytes.Add(int64(len(p)))
		return
	}
	m.scalar.Write(p)
	m.engine.scalarBytes.Add(int64(len(p)))
}

func (m *md5Stream) appendSum(dst []byte) []byte {
	if m.pooled != nil {
		return m.pooled.Sum(dst)
	}
	return m.scalar.Sum(dst)
}

func (m *md5Stream) lendState() {
	if state, err := m.scalar.AppendBinary(m.state[:0]); err != nil || len(state) != stateBytes {
		panic("checksum: crypto/md5 marshals an unknown state")
	}
	for i := range m.job.words {
		m.job.words[i] = binary.BigEndian.Uint32(m.state[stateWordsOffset+4*i:])
	}
}

func (m *md5Stream) restoreState() {
	for i, word := range m.job.words {
		binary.BigEndian.PutUint32(m.state[stateWordsOffset+4*i:], word)
	}
	binary.BigEndian.PutUint64(m.state[stateLengthOffset:], uint64(m.writtenBytes))
	if err := m.scalar.UnmarshalBinary(m.state[:]); err != nil {
		panic("checksum: crypto/md5 refuses its own state: " + err.Error())
	}
}

func wholeBlockBytes(p []byte) int { return len(p) &^ (md5.BlockSize - 1) }
