//go:build !endurance

package endurance

import "time"

const (
	defaultRounds = 3
	defaultPairs  = 2
	defaultSoak   = 4 * time.Second
)
