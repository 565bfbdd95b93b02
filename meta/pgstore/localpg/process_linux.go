package localpg

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
)

func endWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGQUIT }

// Kill ends all of the server's processes as kill -9 does.
func (s *Server) Kill() error {
	// Stopped, it can neither start children nor reap one whose number is about to be used.
	if err := s.process.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	children, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", s.PID()))
	for _, child := range strings.Fields(string(children)) {
		if pid, err := strconv.Atoi(child); err == nil {
			_ = syscall.Kill(pid, syscall.SIGKILL) // It may have ended already.
		}
	}
	err = errors.Join(err, s.process.Kill())
	<-s.ended
	return err
}
