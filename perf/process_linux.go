package perf

import (
	"errors"
	"fmt"
	"os"
	"strconv"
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

// family returns a process and its children.
func family(pid int) ([]int, error) {
	entries, err := os.ReadDir("/proc")
	members := []int{pid}
	for _, entry := range entries {
		if other, err := strconv.Atoi(entry.Name()); err == nil && statField(other, parentField) == int64(pid) {
			members = append(members, other)
		}
	}
	return members, err
}

// Fields of /proc/PID/stat, numbered as in proc(5). Times are in ticks of 10 ms.
const parentField, endedChildrenUserField, endedChildrenSystemField = 4, 16, 17

// statField returns 0 for a process that has ended.
func statField(pid, field int) int64 {
	const firstAfterName = 3
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	if field-firstAfterName >= len(fields) {
		return 0
	}
	value, _ := strconv.ParseInt(fields[field-firstAfterName], 10, 64)
	return value
}

// familyCPUTime is the CPU time of a process and its children, ended ones included.
func familyCPUTime(pid int) (time.Duration, error) {
	members, err := family(pid)
	total := time.Duration(statField(pid, endedChildrenUserField)+statField(pid, endedChildrenSystemField)) * 10 * time.Millisecond
	for _, member := range members {
		cpu, memberErr := cpuTime(member)
		if memberErr != nil && member == pid {
			return 0, memberErr
		}
		total += cpu
	}
	return total, err
}

// familyResidentBytes adds proportional set sizes, so that shared memory counts once.
func familyResidentBytes(pid int) (total int64, err error) {
	members, err := family(pid)
	for _, member := range members {
		rollup, readErr := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", member))
		_, rest, _ := strings.Cut(string(rollup), "Pss:")
		var kib int64
		if _, scanErr := fmt.Sscan(rest, &kib); scanErr != nil && member == pid {
			return 0, fmt.Errorf("reading the database's memory: %w", errors.Join(readErr, scanErr))
		}
		total += kib << 10
	}
	return total, err
}
