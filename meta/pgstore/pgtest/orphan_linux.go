package pgtest

import "syscall"

// endWithParent keeps a test that times out from leaving a server running.
func endWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGQUIT }
