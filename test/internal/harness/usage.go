package harness

import (
	"fmt"
	"os"
	"strconv"
	"testing"
)

// PeakResidentBytes returns the running process's VmHWM. It needs Linux.
func (s *Server) PeakResidentBytes(t testing.TB) int64 {
	t.Helper()
	return s.statusBytes(t, "VmHWM")
}

// ResidentBytes returns the running process's VmRSS. It needs Linux.
func (s *Server) ResidentBytes(t testing.TB) int64 {
	t.Helper()
	return s.statusBytes(t, "VmRSS")
}

func (s *Server) statusBytes(t testing.TB, field string) int64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Process.Pid))
	Check(t, err)
	kib, err := strconv.ParseInt(capture(field+`:\s+(\d+) kB`, string(status)), 10, 64)
	Check(t, err)
	return kib << 10
}

// Descriptors counts the running process's open files. It needs Linux.
func (s *Server) Descriptors(t testing.TB) int64 {
	t.Helper()
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.process.Process.Pid))
	Check(t, err)
	return int64(len(entries))
}

// PID returns the running process's number.
func (s *Server) PID() int { return s.process.Process.Pid }
