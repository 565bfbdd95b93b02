package object

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/penstock/penstock/meta"
)

// Origin is the request behind a change. A nil one is the store's own work.
type Origin struct {
	Principal, Address, RequestID []byte
	// Post marks an upload from a form, and Replica a write by another store's mirror.
	Post, Replica bool
}

// Routing is a bucket's document of notification, replication or search. It is stored as JSON.
type Routing struct {
	// XML is the configuration as S3 returns it, without its root element.
	XML     string   `json:"xml"`
	Targets []Target `json:"targets"`
}

// Target is an endpoint with the enabled rules that name it.
type Target struct {
	Queue meta.QueueID `json:"queue"`
	// Grid marks a grid connection.
	Grid  bool   `json:"grid,omitempty"`
	Rules []Rule `json:"rules"`
}

// Rule selects changes.
type Rule struct {
	ID     string `json:"id,omitempty"`
	Prefix string `json:"prefix,omitempty"`
	Suffix string `json:"suffix,omitempty"`
	// Events has bit 1<<event set for each meta.Event that is sent.
	Events uint16 `json:"events"`
	// StorageClass is that of a mirror's copies, if it is not STANDARD.
	StorageClass string `json:"storage_class,omitempty"`
}

// match reports whether a rule covers the key, and returns the one that also wants the event.
func (t *Target) match(key []byte, event meta.Event) (wanted *Rule, covered bool) {
	for i := range t.Rules {
		r := &t.Rules[i]
		if len(key) < max(len(r.Prefix), len(r.Suffix)) || string(key[:len(r.Prefix)]) != r.Prefix || string(key[len(key)-len(r.Suffix):]) != r.Suffix {
			continue
		}
		if covered = true; r.Events&(1<<event) != 0 {
			return r, true
		}
	}
	return nil, covered
}

// Routing returns one of the bucket's three such documents, or nil. It is shared, and never modified.
func (s *Store) Routing(b *Bucket, kind meta.Document) (*Routing, error) {
	return Compiled(s, b, kind, func(document []byte) (*Routing, error) {
		r := new(Routing)
		if err := json.Unmarshal(document, r); err != nil {
			return nil, fmt.Errorf("%w: routing of bucket %s: %w", meta.ErrCorrupt, b.Name, err)
		}
		return r, nil
	})
}

// SetRouting stores a document of notification, replication or search.
func (s *Store) SetRouting(b *Bucket, kind meta.Document, r *Routing) error {
	document, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return s.reconfigure(b, func(tx *meta.Txn, settings *meta.Settings) error {
		for _, t := range r.Targets {
			switch {
			case kind != meta.ReplicationDocument:
			case t.Grid && settings.Versioning != meta.VersioningEnabled:
				return refuse(ErrInvalidRequest, "cross-grid replication needs a bucket with versioning enabled")
			case !t.Grid && settings.ObjectLock:
				return refuse(ErrInvalidRequest, "a bucket with object lock cannot have CloudMirror replication")
			}
		}
		settings.Revision++
		settings.Documents |= 1 << kind
		tx.Put(b.ID.DocumentKey(kind), document)
		return nil
	})
}

// checkSuspendable refuses a bucket whose version IDs another grid depends on.
func (s *Store) checkSuspendable(b *Bucket) error {
	r, err := s.Routing(b, meta.ReplicationDocument)
	if r != nil && slices.ContainsFunc(r.Targets, func(t Target) bool { return t.Grid }) {
		return refuse(ErrInvalidBucketState, "versioning cannot be suspended on a bucket with cross-grid replication")
	}
	return err
}

func checkReplicable(b *Bucket, mode meta.EncryptionMode) error {
	if mode == meta.EncryptedByCustomer && b.Has(meta.ReplicationDocument) {
		return refuse(ErrInvalidRequest, "a bucket with replication cannot take objects that are encrypted with a customer-provided key")
	}
	return nil
}

// OnQueued has wake called after each commit that may have added to a queue. It must not block.
func (s *Store) OnQueued(wake func(meta.QueueID)) { s.wake.Store(&wake) }

func (b *Bucket) routed() bool {
	return b.Documents&(1<<meta.NotificationDocument|1<<meta.ReplicationDocument|1<<meta.SearchDocument) != 0
}

func (s *Store) wakeQueues(b *Bucket) {
	wake := s.wake.Load()
	for kind := meta.NotificationDocument; wake != nil && kind <= meta.SearchDocument; kind++ {
		if r, ok := b.compiled[kind].Load().(*Routing); ok {
			for i := range r.Targets {
				(*wake)(r.Targets[i].Queue)
			}
		}
	}
}

// change is an event of one version, on its way into the outbox.
type change struct {
	event   meta.Event
	origin  *Origin
	version *meta.Object
	// appends says that the version is new, and its sequence is above all of its key's.
	appends bool
	// noncurrent says that the version is not the one that a read of its key finds.
	noncurrent bool
}

// announce stages the entries for a change, and marks its version as pending if
// it is to be replicated: so it comes before the version's record is staged.
func (h *history) announce(c change) error {
	if !h.b.routed() {
		return nil
	}
	for kind := meta.NotificationDocument; kind <= meta.SearchDocument; kind++ {
		routing, err := h.s.Routing(h.b, kind)
		if err != nil {
			return err
		}
		for i := 0; routing != nil && i < len(routing.Targets); i++ {
			t := &routing.Targets[i]
			rule, covered := t.match(h.key, c.event)
			if !covered {
				continue
			}
			e := meta.Entry{Event: meta.EventSilent}
			if rule != nil && c.concerns(kind, t) {
				e = h.entry(&c, kind, t, rule)
			}
			if err := h.enqueue(t.Queue, &c, &e); err != nil {
				return err
			}
		}
	}
	return nil
}

// concerns reports whether a service has anything to do about an event that its rule selects.
func (c *change) concerns(kind meta.Document, t *Target) bool {
	o := c.version
	switch {
	case kind == meta.NotificationDocument:
		return true
	case kind == meta.SearchDocument:
		return !o.DeleteMarker || !o.Versioned // Only a null marker replaces a version.
	case o.Replication.Status == meta.Replica, o.DeleteMarker && c.origin == nil:
		return false
	case t.Grid:
		return o.Versioned
	}
	return !c.noncurrent // A mirror would take an old version for the newest.
}

func (h *history) entry(c *change, kind meta.Document, t *Target, rule *Rule) meta.Entry {
	o := c.version
	e := meta.Entry{Event: c.event, BucketID: h.b.ID, Bucket: h.b.key[len(h.b.key)-len(h.b.Name):], Key: h.key, Sequence: o.Sequence, Versioned: o.Versioned}
	if kind == meta.ReplicationDocument {
		o.Replication.Status, o.Replication.Grid = meta.ReplicationPending, t.Grid
		o.Replication.Revision++
		e.StorageClass = []byte(rule.StorageClass)
	}
	if kind == meta.NotificationDocument {
		e.TimeMillis, e.SizeBytes, e.ETag, e.Rule = h.s.now().UnixMilli(), o.SizeBytes, o.ETag, []byte(rule.ID)
		if c.origin != nil {
			e.Principal, e.Address, e.RequestID = c.origin.Principal, c.origin.Address, c.origin.RequestID
		}
	}
	return e
}

// enqueue gives an entry a stamp above those of its key's waiting entries,
// whatever the clock says. The highest of these is the sequence of the key's
// latest version, or else is in a tail record, which a plain write never needs.
func (h *history) enqueue(q meta.QueueID, c *change, e *meta.Entry) error {
	subject := h.b.ID.Subject(h.key)
	tailKey := q.TailKey(subject)
	if c.appends {
		h.tx.GuessAbsent(tailKey)
	}
	tail, err := orNil(h.tx.Get(tailKey))
	if err != nil {
		return err
	}
	if e.Previous = h.latest(); len(tail) == 8 {
		e.Previous = max(e.Previous, binary.BigEndian.Uint64(tail))
	}
	if e.Event == meta.EventSilent {
		if e.Previous == 0 {
			return nil
		}
		if waiting, err := orNil(h.tx.Get(q.EntryKey(e.Previous, subject))); waiting == nil {
			return err
		}
	}
	stamp := c.version.Sequence
	if e.HasTail = !c.appends || stamp <= e.Previous; e.HasTail {
		stamp = max(stamp, e.Previous+1, uint64(h.s.now().UnixNano()))
		h.tx.Put(tailKey, binary.BigEndian.AppendUint64(nil, stamp))
	}
	var room [usualRecordBytes]byte
	h.tx.Put(q.EntryKey(stamp, subject), e.Append(room[:0]))
	h.tx.Add(q.StateKey(), meta.Counters{1})
	return nil
}

// announceNew is announce for what setCurrent is about to add.
func (h *history) announceNew(next *version) error {
	c := change{event: next.event, origin: next.origin, version: &next.Object, appends: true}
	switch {
	case !next.DeleteMarker:
		if c.event == meta.EventPut && c.origin != nil && c.origin.Post {
			c.event = meta.EventPost
		}
	case h.b.Versioning != meta.Unversioned:
		c.event = meta.EventMarker
	case h.currentRecord == nil:
		return nil
	default:
		c.event, c.appends = meta.EventDelete, false
	}
	return h.announce(c)
}

// SettleReplication records the outcome of replicating a version, unless it has
// changed since: then another entry waits for it.
func (s *Store) SettleReplication(b *Bucket, key []byte, sent *meta.Object, status meta.ReplicationStatus) error {
	return s.updateKey(b, key, func(tx *meta.Txn, b *Bucket) error {
		h, err := s.readHistory(tx, b, key)
		if err != nil {
			return err
		}
		v, err := h.at(sent.Sequence)
		if err != nil {
			return err
		}
		if v == nil {
			return h.confirmMiss()
		}
		if v.Replication.Revision == sent.Replication.Revision && v.Replication.Status != status {
			v.Replication.Status = status
			tx.Frees() // Or a full store's outbox could not drain.
			tx.Put(v.recordKey, v.Append(nil))
		}
		return nil
	})
}
