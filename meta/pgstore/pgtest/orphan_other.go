//go:build !linux

package pgtest

import "syscall"

// endWithParent has no equivalent here.
func endWithParent(*syscall.SysProcAttr) {}
