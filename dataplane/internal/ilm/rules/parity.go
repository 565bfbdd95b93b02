package rules

// HighestParity returns the highest m that any rule of the file asks for by itself.
func (f *File) HighestParity() (parity int) {
	for _, policy := range f.policies {
		for _, rule := range policy.rules {
			for _, p := range rule.periods {
				parity = max(parity, p.Layout.Scheme.Parity)
			}
		}
	}
	return parity
}
