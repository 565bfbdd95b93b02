package main

import (
	"fmt"
	"os"
	"sync"
)

// auditFile appends to a path, and can let go of a file that was rotated away.
type auditFile struct {
	path string
	mu   sync.Mutex
	file *os.File
}

// open makes the file at the path the one that is written. If that fails, the old one stays.
func (a *auditFile) open() error {
	file, err := os.OpenFile(a.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("--audit-log: %w", err)
	}
	a.mu.Lock()
	old := a.file
	a.file = file
	a.mu.Unlock()
	if old == nil {
		return nil
	}
	return old.Close()
}

func (a *auditFile) Write(lines []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.file.Write(lines)
}

func (a *auditFile) Close() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.file.Close()
}
