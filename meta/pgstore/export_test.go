package pgstore

import "time"

// LookNext has the next read look how far the database has come, as after a pause.
func (s *Store) LookNext() {
	s.witness.mu.Lock()
	defer s.witness.mu.Unlock()
	s.witness.nextLook = time.Time{}
}

// DropConnections has the next call make a new one.
func (s *Store) DropConnections() {
	_ = s.pool.with(func(c *conn) error { return c.note(errSuperseded) })
}
