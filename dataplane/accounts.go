package dataplane

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto/policy"
)

func (n *Node) openAccounts(file []byte) (err error) {
	n.engine.Objects.SetAdmission(accounts.AdmitBucket)
	var sharedLifetime time.Duration
	if n.engine.Cluster != nil {
		sharedLifetime = engine.CacheLifetime
	}
	n.accounts, err = accounts.Open(accounts.Config{
		Meta: n.engine.Meta, Keys: n.engine.Keys, Now: time.Now, Random: rand.Reader, Usage: n.tenantUsage,
		RootAccessKey: n.credentials.accessKey, RootSecretKey: n.credentials.secretKey, SharedLifetime: sharedLifetime, Logger: n.cfg.Logger,
	})
	if err != nil || file == nil {
		return err
	}
	provision := sync.OnceValue(func() error {
		if err := n.accounts.Provision(file); err != nil {
			return fmt.Errorf("%s: %w", n.cfg.AccountsFile, err)
		}
		return nil
	})
	if n.engine.History.Held() == nil {
		return provision()
	}
	n.engine.WhileFree(func(context.Context) {
		if err := provision(); err != nil {
			n.cfg.Logger.Error("provisioning the accounts", "error", err)
		}
	})
	return nil
}

// tenantUsage counts the parts of unfinished uploads too, or they could fill the drives.
func (n *Node) tenantUsage(tenant string) (bytes int64, buckets int, err error) {
	owned, _, err := n.engine.Objects.ListBuckets(object.BucketQuery{Owner: tenant})
	if err != nil {
		return 0, 0, err
	}
	for _, b := range owned {
		usage, err := n.engine.Objects.Usage(b)
		if err != nil {
			return 0, 0, err
		}
		bytes += usage.DataBytes + usage.PartBytes
	}
	return bytes, len(owned), nil
}

// readAccounts returns nil without a file. It finds most mistakes before any drive is touched.
func (c Config) readAccounts() ([]byte, error) {
	if c.AccountsFile == "" {
		return nil, nil
	}
	text, err := readText(c.AccountsFile)
	if err != nil {
		return nil, err
	}
	if err := accounts.CheckFile(text); err != nil {
		return nil, fmt.Errorf("%s: %w", c.AccountsFile, err)
	}
	return text, nil
}

// ReadPolicy returns the JSON in a UTF-8 or UTF-16 file, for an AdminClient.
func ReadPolicy(path string) ([]byte, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	if err := policy.CheckSyntax(text); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := json.Unmarshal(text, new(map[string]json.RawMessage)); err != nil {
		return nil, fmt.Errorf("%s is not a JSON object: %w", path, err)
	}
	return text, nil
}

func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, accounts.MaxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if text, err = accounts.PlainText(text); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}
