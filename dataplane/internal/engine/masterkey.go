package engine

import (
	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/meta"
)

// MasterKeyLoss hears what a stopped store loses with its master key. Both functions are required.
type MasterKeyLoss struct {
	// Data is told of each encrypted version and upload, and Secret of each stored secret.
	Data   func(Loss)
	Secret func(what string)
	// Confirm gives them up once they have been named. Without it nothing changes.
	Confirm bool
}

// ForgetNodeMasterKey lets a stopped single node start without its master key.
func ForgetNodeMasterKey(cfg Config, loss MasterKeyLoss) error {
	return stopped(cfg, func(e *Engine) error {
		return forgetMasterKey(cfg, e.mirrored, loss)
	})
}

// ForgetClusterMasterKey does that for a cluster. It fails with cluster.ErrRunning if it is confirmed while a node runs.
func ForgetClusterMasterKey(cfg Config, store meta.Store, loss MasterKeyLoss) error {
	if err := meta.CheckRestored(store); err != nil {
		return err
	}
	return forgetMasterKey(cfg, cluster.Stopped(store), loss)
}

func forgetMasterKey(cfg Config, store meta.Store, loss MasterKeyLoss) error {
	if err := sse.CheckMaster(store); err != nil {
		return err
	}
	err := object.New(object.Config{Meta: store}).WalkHoldings("", func(batch []object.Holding) error {
		for _, h := range batch {
			if h.Encryption.Mode == meta.EncryptedByStore {
				loss.Data(Loss(h.Holder))
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := accounts.EachSealed(store, loss.Secret); err != nil {
		return err
	}
	if err := ilm.EachSealed(store, loss.Secret); err != nil || !loss.Confirm {
		return err
	}
	return sse.GiveUpMaster(store, cfg.Random)
}
