package metatest

import "testing"

func TestTheStoreForTestsKeepsTheContract(t *testing.T) { Run(t, Open) }
