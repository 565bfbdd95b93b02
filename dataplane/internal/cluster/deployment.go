package cluster

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"golang.org/x/crypto/argon2"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// The cost of one guess at the secret, for whoever has read the database.
const (
	stretchPasses = 2
	stretchKiB    = 19 << 10
)

// Secrets are what every node of a cluster is given alike.
type Secrets struct{ Cluster, AccessKey, SecretKey string }

// Deployment is the record that makes a metadata store a cluster's.
type Deployment struct {
	ID     uuid.UUID `json:"id"`
	Data   int       `json:"data_shards"`
	Parity int       `json:"parity_shards"`
	// The checks are absent until a node has started. That of the root credentials
	// is keyed by the cluster secret, so they cannot be guessed without it.
	Salt        []byte `json:"salt,omitempty"`
	SecretCheck []byte `json:"secret_check,omitempty"`
	RootCheck   []byte `json:"root_check,omitempty"`
}

// DeploymentKey returns the key of the Deployment.
func DeploymentKey() []byte { return key(deploymentKind, "") }

// Scheme returns the scheme for new data.
func (d Deployment) Scheme() erasure.Scheme { return erasure.Scheme{Data: d.Data, Parity: d.Parity} }

func (s Secrets) checks(salt []byte) (secret, root []byte) {
	stretched := argon2.IDKey([]byte(s.Cluster), salt, stretchPasses, stretchKiB, 1, sha256.Size)
	sum := func(text string) []byte {
		mac := hmac.New(sha256.New, stretched)
		mac.Write([]byte(text))
		return mac.Sum(nil)
	}
	return sum("cluster secret"), sum("root credentials\n" + s.AccessKey + "\n" + s.SecretKey)
}

func decodeDeployment(record []byte, err error) (d Deployment, _ error) {
	if err == nil && json.Unmarshal(record, &d) != nil {
		err = fmt.Errorf("%w: the cluster's deployment", meta.ErrCorrupt)
	}
	return d, err
}

// ReadDeployment returns meta.ErrNotFound for a store that is no cluster's.
func ReadDeployment(store meta.Store) (Deployment, error) {
	return decodeDeployment(store.Get(nil, DeploymentKey()))
}

// Found makes a store a cluster's unless it is one, and returns its deployment.
func Found(store meta.Store, id uuid.UUID, scheme erasure.Scheme) (d Deployment, err error) {
	err = meta.Update(store, func(tx *meta.Txn) (err error) {
		if d, err = decodeDeployment(tx.Get(DeploymentKey())); !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		if scheme == (erasure.Scheme{}) {
			return errors.New("the first node of a cluster needs a scheme, such as --erasure 4+2")
		}
		d = Deployment{ID: id, Data: scheme.Data, Parity: scheme.Parity}
		return errors.Join(scheme.Validate(), put(tx, DeploymentKey(), d))
	})
	return d, err
}

// Admit says what a node has been given that is not the cluster's. A zero scheme
// matches any. The first node to ask sets the secrets.
func Admit(store meta.Store, scheme erasure.Scheme, secrets Secrets) error {
	return meta.Update(store, func(tx *meta.Txn) error {
		d, err := decodeDeployment(tx.Get(DeploymentKey()))
		switch {
		case err != nil:
			return err
		case scheme != (erasure.Scheme{}) && scheme != d.Scheme():
			return fmt.Errorf("the cluster's erasure scheme is %s, not %s", d.Scheme(), scheme)
		case d.Salt == nil:
			d.Salt = []byte(rand.Text())
			d.SecretCheck, d.RootCheck = secrets.checks(d.Salt)
			return put(tx, DeploymentKey(), d)
		}
		switch secret, root := secrets.checks(d.Salt); {
		case !hmac.Equal(secret, d.SecretCheck):
			return errors.New("the cluster secret is not this cluster's; give every node the same PENSTOCK_CLUSTER_SECRET")
		case !hmac.Equal(root, d.RootCheck):
			return errors.New("the root credentials are not this cluster's; give every node the same PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY")
		}
		return nil
	})
}

// ForgetSecrets lets the next node that starts set others. No node may be running.
func ForgetSecrets(store meta.Store) error {
	return meta.Update(Stopped(store), func(tx *meta.Txn) error {
		d, err := decodeDeployment(tx.Get(DeploymentKey()))
		if err != nil {
			return err
		}
		d.Salt, d.SecretCheck, d.RootCheck = nil, nil, nil
		return put(tx, DeploymentKey(), d)
	})
}
