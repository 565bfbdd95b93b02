package api

func settingOperations() []operation { return nil }
