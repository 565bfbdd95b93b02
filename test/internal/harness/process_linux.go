package harness

import "syscall"

// dieWithParent keeps a server from outliving tests that panic or time out.
func dieWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
