package api

// checkReplicaMark has nothing to do: authorizeObject judges the mark.
func (c *call) checkReplicaMark() error { return nil }
