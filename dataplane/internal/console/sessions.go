package console

import (
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"sync"
	"time"
)

const (
	sessionLifetime = 12 * time.Hour
	idleTimeout     = 30 * time.Minute
	maxSessions     = 1024
	maxKeySessions  = 16
)

// session is a signed-in browser, which proves itself with a cookie and a token.
// Browsers share a host's cookies among its ports, but keep the token to the origin.
type session struct {
	cookie, token string
	// ticketKey signs the addresses of downloads.
	ticketKey         string
	accessKey, tenant string
	// secretSum tells the key from a later one of the same name.
	secretSum [sha256.Size]byte
	began     time.Time
	// used is guarded by the mutex of sessions.
	used time.Time
}

func (s *session) expired(now time.Time) bool {
	return now.Sub(s.began) >= sessionLifetime || now.Sub(s.used) >= idleTimeout
}

// sessions holds a node's sessions in memory.
type sessions struct {
	mu       sync.Mutex
	byCookie map[string]*session
}

func (all *sessions) begin(accessKey, secret, tenant string, now time.Time) *session {
	s := &session{
		cookie: rand.Text(), token: rand.Text(), ticketKey: rand.Text(),
		accessKey: accessKey, tenant: tenant, secretSum: sha256.Sum256([]byte(secret)), began: now, used: now,
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byCookie == nil {
		all.byCookie = map[string]*session{}
	}
	maps.DeleteFunc(all.byCookie, func(_ string, old *session) bool { return old.expired(now) })
	all.trim(maxKeySessions, func(old *session) bool { return old.accessKey == accessKey })
	if len(all.byCookie) >= maxSessions {
		// The tenant with the most gives way, so that none can sign the others out.
		counts, most := map[string]int{}, tenant
		for _, old := range all.byCookie {
			if counts[old.tenant]++; counts[old.tenant] > counts[most] {
				most = old.tenant
			}
		}
		all.trim(1, func(old *session) bool { return old.tenant == most })
	}
	all.byCookie[s.cookie] = s
	return s
}

// trim ends the least recently used of the matching sessions, if there are limit of them.
func (all *sessions) trim(limit int, matches func(*session) bool) {
	var oldest *session
	for _, s := range all.byCookie {
		if !matches(s) {
			continue
		}
		if limit--; oldest == nil || s.used.Before(oldest.used) {
			oldest = s
		}
	}
	if limit <= 0 {
		delete(all.byCookie, oldest.cookie)
	}
}

// use returns the cookie's session if it is alive and proven accepts it, or nil.
func (all *sessions) use(cookie string, now time.Time, proven func(*session) bool) *session {
	all.mu.Lock()
	defer all.mu.Unlock()
	s := all.byCookie[cookie]
	if s == nil || s.expired(now) || !proven(s) {
		return nil
	}
	s.used = now
	return s
}

func (all *sessions) end(s *session) {
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.byCookie, s.cookie)
}
