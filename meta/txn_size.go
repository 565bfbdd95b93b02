package meta

// ReadBytes returns the size of the values that the commit depends on so far.
// It takes a step for each of them.
func (t *Txn) ReadBytes() (n int) {
	for i := range t.batch.Conditions {
		n += len(t.batch.Conditions[i].Value)
	}
	return n
}
