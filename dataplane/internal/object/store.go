// Package object gives buckets, objects and multipart uploads the meaning that
// they have in S3. It knows no HTTP and no permissions: a caller looks a bucket
// up, authorizes the request against it, and passes it to the operation.
//
// Bytes are stored first, by package stripe. One conditional commit then makes
// the change, moves the usage counters and lets go of what it replaced. Every
// rule rests on the conditions of that commit, never on a cache or a lock, so
// several nodes can share one metadata store. Package meta states the layout.
//
// No method keeps a slice that it was given after it returns.
package object

import (
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/doubt"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// Config is what a Store is built on.
type Config struct {
	Meta    meta.Store
	Stripes *stripe.Store
	Hashes  *checksum.Engine
	Keys    *sse.Keyring
	// EncryptAll gives a managed key to every new object that asks for no other.
	EncryptAll bool
	Now        func() time.Time
	// Random must be safe for concurrent use, as crypto/rand.Reader is.
	Random io.Reader
	// Sharing is zero on a single node.
	Sharing Sharing
}

// Sharing is what a Store must know if other nodes use the same metadata.
type Sharing struct {
	// CacheLifetime is how long every node trusts a bucket's record. A change
	// waits that long before it returns, and then holds everywhere.
	CacheLifetime time.Duration
	// Number is below Numbers, and is this node's alone.
	Number, Numbers uint64
}

// Store holds the buckets and objects. It is safe for concurrent use.
type Store struct {
	meta    meta.Store
	stripes *stripe.Store
	*nodeState
}

// nodeState is what a Store has in common with those that Leased makes of it.
type nodeState struct {
	// unsettled is the metadata without the wait for commits in doubt.
	unsettled  meta.Store
	sharing    Sharing
	hashes     *checksum.Engine
	now        func() time.Time
	random     io.Reader
	keys       *sse.Keyring
	encryptAll bool

	// admit is nil until SetAdmission.
	admit Admission
	// placer is nil while every bucket has the built-in ILM policy.
	placer atomic.Pointer[Placer]
	// wake is nil until OnQueued.
	wake atomic.Pointer[func(meta.QueueID)]

	buckets bucketCache
	// bucketTurn and keyTurns make this node's writers of one record wait for
	// each other, which is cheaper than conflicting and starting over.
	bucketTurn sync.Mutex
	keyTurns   [turnCount]sync.Mutex
	turnSeed   maphash.Seed
	// issuedSequence is the highest that a version in a versioned bucket was given.
	issuedSequence atomic.Uint64
	// copying holds a token for each copy that reads and writes its bytes.
	copying chan struct{}
}

// turnCount is far above the number of commits in flight, because a turn is
// held across a sync and unrelated keys should seldom share one.
const turnCount = 1 << 14

// maxCopies bounds the read buffers that copies take beyond the memory budget.
const maxCopies = 16

// New returns a Store. It needs no closing.
func New(c Config) *Store {
	return &Store{meta: doubt.Track(c.Meta), stripes: c.Stripes, nodeState: &nodeState{
		unsettled: c.Meta,
		sharing:   c.Sharing, hashes: c.Hashes, now: c.Now, random: c.Random, keys: c.Keys, encryptAll: c.EncryptAll,
		turnSeed: maphash.MakeSeed(), copying: make(chan struct{}, maxCopies),
	}}
}

// Leased returns the same store, committing through a lease's metadata.
func (s *Store) Leased(fenced meta.Store) *Store {
	return &Store{meta: fenced, stripes: s.stripes.Leased(fenced), nodeState: s.nodeState}
}

func (s *Store) turnOf(b *Bucket, key []byte) int {
	return int((maphash.Bytes(s.turnSeed, key) ^ maphash.Bytes(s.turnSeed, b.ID[:])) % turnCount)
}

// takeTurns waits for the turns in ascending order, which rules out deadlock.
// Its result is for endTurns.
func (s *Store) takeTurns(turns ...int) []int {
	slices.Sort(turns)
	turns = slices.Compact(turns)
	for _, turn := range turns {
		s.keyTurns[turn].Lock()
	}
	return turns
}

func (s *Store) endTurns(turns []int) {
	for _, turn := range turns {
		s.keyTurns[turn].Unlock()
	}
}

// errOvertaken means that a record was replaced while an operation followed
// its references.
var errOvertaken = errors.New("a record refers to something that is gone")

// maxRestarts bounds restarting. Each restart needs a rival's commit to land
// between two reads, so in practice only damaged metadata reaches it.
const maxRestarts = 32

// restarting runs fn until it is not overtaken by a rival.
func restarting(fn func() error) (err error) {
	for range maxRestarts {
		if err = fn(); !errors.Is(err, errOvertaken) && !errors.Is(err, stripe.ErrGone) {
			return err
		}
	}
	return fmt.Errorf("%w: after %d attempts: %s", meta.ErrUnavailable, maxRestarts, err.Error())
}

// transact is meta.Update, run again when fn is overtaken.
func (s *Store) transact(fn func(*meta.Txn) error) error {
	return restarting(func() error { return meta.Update(s.meta, fn) })
}

// read is transact for a client's read. It waits for no commit in doubt, so that reads go on while the store is stalled.
func (s *Store) read(fn func(*meta.Txn) error) error {
	return restarting(func() error { return meta.Update(s.unsettled, fn) })
}

// update commits what fn writes, on the condition that the bucket still
// exists. It passes fn the bucket's record as of that commit.
func (s *Store) update(b *Bucket, fn func(*meta.Txn, *Bucket) error) error {
	retry := false
	err := s.transact(func(tx *meta.Txn) error {
		if retry {
			fresh, err := s.refresh(b)
			if err != nil {
				return err
			}
			b = fresh
		}
		retry = true
		tx.Expect(b.key, b.record)
		return fn(tx, b)
	})
	if err == nil && b.routed() {
		s.wakeQueues(b)
	}
	if errors.Is(err, ErrNoSuchKey) || errors.Is(err, ErrNoSuchVersion) || errors.Is(err, ErrNoSuchUpload) {
		return s.missing(b, err)
	}
	return err
}

// missing returns err, which says that something is not in the bucket, unless
// the bucket itself is gone. Only a miss needs this second look: a bucket that
// has an object cannot have been deleted.
func (s *Store) missing(b *Bucket, err error) error {
	if _, bucketErr := s.refresh(b); bucketErr != nil {
		return bucketErr
	}
	return err
}

// scan calls visit with the entries of [lower, upper) until it returns false.
func (s *Store) scan(lower, upper []byte, visit func(key, value []byte) (bool, error)) error {
	it, err := s.meta.Scan(lower, upper)
	if err != nil {
		return err
	}
	for more := true; more && err == nil && it.Next(); {
		more, err = visit(it.Key(), it.Value())
	}
	return errors.Join(err, it.Close())
}

func (s *Store) fillRandom(p []byte) error {
	if _, err := io.ReadFull(s.random, p); err != nil {
		return fmt.Errorf("object: drawing an ID: %w", err)
	}
	return nil
}
