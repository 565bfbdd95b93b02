package dataplane

import (
	"errors"
	"fmt"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/meta/pgstore"
)

type (
	// Loss names a version that cannot be read, or an upload that cannot be finished.
	Loss = engine.Loss
	// LossSearch is the argument of AdminClient.FindLosses, for which its functions may be nil.
	LossSearch = engine.LossSearch
	// MasterKeyLoss hears what a store loses with its master key, and says whether to give that up.
	MasterKeyLoss = engine.MasterKeyLoss
)

// ForgetNodeMasterKey names all that the master key of the stopped single node in the given
// folders protects. If confirmed, it then lets the node start without that key, or with another.
func ForgetNodeMasterKey(drives []string, loss MasterKeyLoss) error {
	return engine.ForgetNodeMasterKey(stoppedNode(drives), loss)
}

// ForgetClusterMasterKey is ForgetNodeMasterKey for the stopped cluster at a postgres:// URL.
func ForgetClusterMasterKey(url string, loss MasterKeyLoss) error {
	return withDatabase(url, func(store *pgstore.Store) error {
		err := engine.ForgetClusterMasterKey(stoppedNode(nil), store, loss)
		if errors.Is(err, cluster.ErrRunning) {
			return fmt.Errorf("%w; stop them all first", err)
		}
		return err
	})
}
