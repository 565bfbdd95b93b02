package ilm

import (
	"errors"

	"github.com/penstock/penstock/meta"
)

var errActivated = errors.New("a policy has been activated")

// EnforceBuiltin has passes apply the built-in policy to what is stored, as they do
// after a reset. It leaves a policy that was activated before as it is.
func (s *Service) EnforceBuiltin() error {
	err := s.change(func(_ *meta.Txn, r *record) error {
		if !r.ActivatedAt.IsZero() {
			return errActivated
		}
		r.ActivatedAt = s.cfg.Now().UTC()
		return nil
	})
	if errors.Is(err, errActivated) {
		return nil
	}
	return err
}
