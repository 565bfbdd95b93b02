package ilm

// HighestParity returns the highest m that the active policy gives any data, apart
// from that of the node's scheme.
func (s *Service) HighestParity() int { return s.state.Load().file.HighestParity() }
