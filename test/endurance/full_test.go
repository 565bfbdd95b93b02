//go:build endurance

package endurance

import "time"

const (
	defaultRounds = 200
	defaultPairs  = 15
	defaultSoak   = 15 * time.Minute
)
