package meta

// SizeBytes returns the size of the conditions and writes so far. It takes a step for each.
func (t *Txn) SizeBytes() (n int) {
	for _, c := range t.batch.Conditions {
		n += len(c.Key) + len(c.Value)
	}
	for _, w := range t.batch.Writes {
		n += len(w.Key) + len(w.Value)
	}
	return n
}
