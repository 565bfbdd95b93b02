package console

import (
	"maps"
	"net/netip"
	"sync"
	"time"
)

const (
	maxFailures   = 10
	failureWindow = time.Minute
	maxNetworks   = 4096
)

// attempts limits failed sign-ins by where they come from. A limit by access
// key would let anyone lock its holder out.
type attempts struct {
	mu        sync.Mutex
	byNetwork map[netip.Prefix]*window
}

type window struct {
	ends     time.Time
	failures int
}

// networkOf counts an IPv6 /64 as one client, since one machine often has it whole.
func networkOf(client netip.Addr) netip.Prefix {
	network, _ := client.Prefix(min(client.BitLen(), 64)) // The length is within the address.
	return network
}

// begin counts an attempt as failed until it is forgiven, so that parallel ones
// cannot pass the limit. It returns how long to wait, or zero to go ahead.
func (a *attempts) begin(client netip.Addr, now time.Time) time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byNetwork == nil {
		a.byNetwork = map[netip.Prefix]*window{}
	}
	w := a.byNetwork[networkOf(client)]
	if w == nil || !now.Before(w.ends) {
		maps.DeleteFunc(a.byNetwork, func(_ netip.Prefix, old *window) bool { return !now.Before(old.ends) })
		if len(a.byNetwork) >= maxNetworks {
			return failureWindow
		}
		w = &window{ends: now.Add(failureWindow)}
		a.byNetwork[networkOf(client)] = w
	}
	if w.failures >= maxFailures {
		return w.ends.Sub(now)
	}
	w.failures++
	return 0
}

func (a *attempts) forgive(client netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if w := a.byNetwork[networkOf(client)]; w != nil && w.failures > 0 {
		w.failures--
	}
}
