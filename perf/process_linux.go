package perf

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// childAttributes keeps Ctrl-C from reaching a child before the gate has heard
// it, and keeps a child from outliving a gate that was killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// cpuTime reads a process's CPU clock: the user and system time of all its
// threads. /proc counts in steps of 10 ms, too coarse for a short sample.
func cpuTime(pid int) (time.Duration, error) {
	// This is the identifier that clock_getcpuclockid(3) computes.
	const schedulerClock = 2
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &t); err != nil {
		return 0, fmt.Errorf("reading the server's CPU time: %w", err)
	}
	return time.Duration(t.Nano()), nil
}

func peakResidentBytes(pid int) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	var kib int64
	if err == nil {
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		_, err = fmt.Sscan(rest, &kib)
	}
	if err != nil {
		return 0, fmt.Errorf("reading the server's peak memory: %w", err)
	}
	return kib << 10, nil
}
