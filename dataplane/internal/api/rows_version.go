package api

func versionOperations() []operation { return nil }
