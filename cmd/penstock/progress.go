package main

import (
	"fmt"
	"io"
	"sync"
	"time"
)

// progressLine shows progress often on a terminal, and seldom in a log.
type progressLine struct {
	*statusLine
	next time.Time
}

func newProgressLine(out io.Writer) *progressLine {
	return &progressLine{statusLine: newStatusLine(out)}
}

// due reports whether it is time for another line.
func (p *progressLine) due() bool {
	now := time.Now()
	if now.Before(p.next) {
		return false
	}
	if p.next = now.Add(5 * time.Second); p.terminal {
		p.next = now.Add(pollInterval)
	}
	return true
}

// showWhileWorking shows what describe returns, with the time taken, until stop is called.
// Work that ends within one pollInterval shows nothing.
func showWhileWorking(out io.Writer, describe func() string) (stop func()) {
	progress, began, ended := newProgressLine(out), time.Now(), make(chan struct{})
	var showing sync.WaitGroup
	showing.Go(func() {
		defer progress.clear()
		for ticks := time.Tick(pollInterval); ; {
			select {
			case <-ended:
				return
			case <-ticks:
				if progress.due() {
					progress.show(fmt.Sprintf("%s, %v so far", describe(), time.Since(began).Round(time.Second)))
				}
			}
		}
	})
	return func() {
		close(ended)
		showing.Wait()
	}
}
