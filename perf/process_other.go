//go:build !linux

package perf

import (
	"errors"
	"syscall"
	"time"
)

var errNeedsLinux = errors.New("measuring a server's CPU time and memory needs Linux")

func childAttributes() *syscall.SysProcAttr { return nil }

func cpuTime(int) (time.Duration, error) { return 0, errNeedsLinux }

func familyCPUTime(int) (time.Duration, error) { return 0, errNeedsLinux }

func familyResidentBytes(int) (int64, error) { return 0, errNeedsLinux }

func peakResidentBytes(int) (int64, error) { return 0, errNeedsLinux }
