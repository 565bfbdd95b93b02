package stripe

import (
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/netio"
)

const (
	// memoryWait is how long a request waits for a buffer before ErrBusy.
	memoryWait = 20 * time.Second
	// smallShare of the budget is kept for buffers up to smallBufferBytes, so
	// that small requests never queue behind large uploads.
	smallShare       = 8
	smallBufferBytes = 136 << 10
)

// memory is the budget that all payload buffers come from. Nothing waits for a
// buffer while it holds one that only it can release.
type memory struct {
	small, large           *netio.Pool
	smallBytes, largeBytes int64
}

// buffer is aligned memory, the holder's until release.
type buffer struct {
	bytes []byte
	lease netio.Buffer
}

func (b *buffer) release() {
	b.lease.Release()
	*b = buffer{}
}

func newMemory(budgetBytes int64) (*memory, error) {
	m := &memory{smallBytes: budgetBytes / smallShare}
	m.largeBytes = budgetBytes - m.smallBytes
	var err error
	if m.small, err = netio.NewPool(m.smallBytes, memoryWait); err != nil {
		return nil, err
	}
	if m.large, err = netio.NewPool(m.largeBytes, memoryWait); err != nil {
		m.small.Close()
		return nil, err
	}
	return m, nil
}

// Memory returns how much of the budget for payload buffers is in use.
func (s *Store) Memory() (usedBytes, budgetBytes int64) {
	m := s.memory
	return m.small.InUseBytes() + m.large.InUseBytes(), m.smallBytes + m.largeBytes
}

func (m *memory) poolFor(n int) *netio.Pool {
	if n <= smallBufferBytes && int64(n) <= m.smallBytes/2 {
		return m.small
	}
	return m.large
}

// get waits for a buffer. A stripe that was written under a far larger budget
// must still be readable, so one that could never fit comes from the heap.
func (m *memory) get(n int) (buffer, error) {
	if int64(n) > m.largeBytes/2 {
		return buffer{bytes: disk.AlignedBytes(n)}, nil
	}
	lease, err := m.poolFor(n).Get(n)
	if err != nil {
		return buffer{}, ErrBusy
	}
	return buffer{lease.Bytes(), lease}, nil
}

// spare returns a buffer for reading ahead, if memory is plentiful.
func (m *memory) spare(n int) (buffer, bool) {
	if m.large.InUseBytes()+int64(n) > m.largeBytes/2 {
		return buffer{}, false
	}
	lease, ok := m.large.TryGet(n)
	return buffer{lease.Bytes(), lease}, ok
}

// atOnce returns a buffer to a caller that holds others, and so must not wait.
// It prefers the pool, whose huge pages make a direct write twice as fast.
func (m *memory) atOnce(n int) buffer {
	if buf, ok := m.spare(n); ok {
		return buf
	}
	return buffer{bytes: disk.AlignedBytes(n)}
}

func (m *memory) close() {
	m.small.Close()
	m.large.Close()
}
