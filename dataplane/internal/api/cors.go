package api

func (c *call) writeCORS() {}
