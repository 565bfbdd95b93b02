package api

func lifecycleOperations() []operation { return nil }
