package platform

import (
	"bytes"
	"encoding/xml"
	"errors"
	"slices"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// The limits of a configuration.
const (
	MaxDocumentBytes = 1 << 20
	MaxElements      = 16 * maxRules

	maxRules, maxNotifications = 1000, 100
	maxIDBytes, maxAffixBytes  = 255, 1024
)

// Document is a bucket's configuration of one service, to be decoded from XML.
type Document interface {
	// rules checks the document, and fills in its defaults.
	rules() ([]rule, error)
}

// rule is what the rules of all three documents come to.
type rule struct {
	object.Rule
	urn      string
	disabled bool
	// markers is DeleteMarkerReplication's status, if it is given.
	markers string
}

// service is what differs between the kinds of document.
type service struct {
	policy string
	kinds  []remote.Kind
}

func serviceOf(kind meta.Document) service {
	return map[meta.Document]service{
		meta.NotificationDocument: {"notification", []remote.Kind{remote.KindSNS, remote.KindKafka, remote.KindWebhook}},
		meta.ReplicationDocument:  {"replication", []remote.Kind{remote.KindS3}},
		meta.SearchDocument:       {"metadata notification (search)", []remote.Kind{remote.KindES}},
	}[kind]
}

// NewDocument returns an empty document of notification, replication or search.
func NewDocument(kind meta.Document) Document {
	return map[meta.Document]Document{
		meta.NotificationDocument: new(notificationDocument), meta.ReplicationDocument: new(replicationDocument), meta.SearchDocument: new(searchConfiguration),
	}[kind]
}

// Configure checks a document against the endpoints of the bucket's owner, and
// stores it. One of notification without rules removes the one before.
func Configure(store meta.Store, objects *object.Store, registry *accounts.Registry, b *object.Bucket, kind meta.Document, document Document) error {
	rules, err := checkedRules(document)
	if err != nil {
		return err
	}
	if len(rules) == 0 {
		return objects.SetDocument(b, kind, nil)
	}
	svc, accountID, routing := serviceOf(kind), registry.AccountID(b.Owner), new(object.Routing)
	for _, r := range rules {
		endpoint, err := registry.Endpoint(b.Owner, accountID, r.urn)
		if errors.Is(err, accounts.ErrNotFound) {
			return invalid("Unable to save the %s policy. The specified endpoint URN does not exist: %.1024s.", svc.policy, r.urn)
		}
		if err != nil {
			return err
		}
		if err := svc.admit(&r, &endpoint); err != nil {
			return err
		}
		if r.disabled {
			continue
		}
		id := meta.QueueOf(accountID, r.urn)
		at := slices.IndexFunc(routing.Targets, func(t object.Target) bool { return t.Queue == id })
		if at < 0 {
			if err := openQueue(store, queueState{Tenant: b.Owner, AccountID: accountID, URN: r.urn}); err != nil {
				return err
			}
			at, routing.Targets = len(routing.Targets), append(routing.Targets, object.Target{Queue: id, Grid: endpoint.Grid})
		}
		routing.Targets[at].Rules = append(routing.Targets[at].Rules, r.Rule)
	}
	text, err := xml.Marshal(document)
	if err != nil {
		return err
	}
	routing.XML = string(text[bytes.IndexByte(text, '>')+1 : bytes.LastIndexByte(text, '<')])
	return objects.SetRouting(b, kind, routing)
}

// admit checks a rule against its endpoint, and adds the events that depend on that.
func (s service) admit(r *rule, endpoint *accounts.Endpoint) error {
	urn, err := remote.ParseURN(r.urn)
	switch {
	case err != nil || !slices.Contains(s.kinds, urn.Kind):
		return invalid("Unable to save the %s policy. The endpoint %s is not of a kind that it can use.", s.policy, r.urn)
	case urn.Kind != remote.KindS3:
	case endpoint.Grid && r.markers == enabled:
		r.Events |= 1<<meta.EventLock | 1<<meta.EventMarker
	case endpoint.Grid:
		r.Events |= 1 << meta.EventLock
	case r.markers != "":
		return s3proto.ErrInvalidRequest.WithMessage("DeleteMarkerReplication is for grid connections. CloudMirror has only V1 rules.")
	default:
		r.Events |= 1 << meta.EventMarker
	}
	return nil
}

func invalid(format string, args ...any) error {
	return s3proto.ErrInvalidArgument.WithMessagef(format, args...)
}

func checkedRules(document Document) ([]rule, error) {
	rules, err := document.rules()
	if err != nil {
		return nil, err
	}
	for i, r := range rules {
		if len(r.ID) > maxIDBytes || len(r.Prefix) > maxAffixBytes || len(r.Suffix) > maxAffixBytes {
			return nil, invalid("A rule's ID has at most %d bytes, and a prefix or a suffix at most %d.", maxIDBytes, maxAffixBytes)
		}
		for _, earlier := range rules[:i] {
			if r.ID != "" && r.ID == earlier.ID {
				return nil, invalid("Two rules have the ID %q.", r.ID)
			}
			if r.overlaps(&earlier) {
				return nil, invalid("Two rules overlap, with the prefixes %q and %q. No key and event may match more than one.", earlier.Prefix, r.Prefix)
			}
		}
	}
	return rules, nil
}

func (r *rule) overlaps(other *rule) bool {
	return r.Events&other.Events != 0 &&
		(strings.HasPrefix(r.Prefix, other.Prefix) || strings.HasPrefix(other.Prefix, r.Prefix)) &&
		(strings.HasSuffix(r.Suffix, other.Suffix) || strings.HasSuffix(other.Suffix, r.Suffix))
}
