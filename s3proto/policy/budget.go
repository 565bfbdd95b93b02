package policy

// A step is about ten nanoseconds of work. The most costly policy can therefore
// hold a request for some tens of milliseconds, while an ordinary one of the
// largest size judges a batch of 1,000 keys with room to spare.
const (
	maxSteps             = 4 << 20
	comparedBytesPerStep = 256
	searchedBytesPerStep = 4
	// strings.Index finds a text of up to shortTextBytes with vector instructions.
	shortTextBytes, skimmedBytesPerStep = 32, 16
)

// Budget bounds the matching that is done for one request, over all its policies
// and keys. The zero value is a full one.
type Budget struct{ steps int }

// Exhausted reports whether the bound was passed. Every decision from then on is Deny.
func (b *Budget) Exhausted() bool { return b.steps > maxSteps }

// spend counts one step and any extra ones, and reports whether to go on.
func (b *Budget) spend(extraSteps int) bool {
	b.steps += 1 + extraSteps
	return !b.Exhausted()
}
