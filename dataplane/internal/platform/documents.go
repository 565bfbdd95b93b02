package platform

import (
	"cmp"
	"crypto/rand"
	"encoding/xml"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const (
	enabled, disabled = "Enabled", "Disabled"

	// writeEvents are those after which an object has new data, metadata or tags.
	writeEvents = 1<<meta.EventPut | 1<<meta.EventPost | 1<<meta.EventCopy | 1<<meta.EventComplete | 1<<meta.EventTags
)

// others collects the elements that a schema lacks, so that none is silently ignored.
type others []struct{ XMLName xml.Name }

func (o others) refuse() error {
	if len(o) == 0 {
		return nil
	}
	return s3proto.ErrMalformedXML.WithMessagef("The element %.100s is not supported here.", o[0].XMLName.Local)
}

type notificationDocument struct {
	XMLName xml.Name             `xml:"NotificationConfiguration"`
	Topics  []topicConfiguration `xml:"TopicConfiguration"`
	Others  others               `xml:",any"`
}

type topicConfiguration struct {
	ID     string `xml:"Id"`
	Topic  string
	Events []string `xml:"Event"`
	Filter *struct {
		Rules  []struct{ Name, Value string } `xml:"S3Key>FilterRule"`
		Others others                         `xml:",any"`
	}
	Others others `xml:",any"`
}

func (d *notificationDocument) rules() (rules []rule, err error) {
	if len(d.Others) > 0 {
		return nil, invalid("%.100s is not supported. Notifications go to SNS, Kafka and webhooks, through TopicConfiguration.", d.Others[0].XMLName.Local)
	}
	if len(d.Topics) > maxNotifications {
		return nil, invalid("A bucket has at most %d notification rules.", maxNotifications)
	}
	for i := range d.Topics {
		r, err := d.Topics[i].rule()
		if err != nil {
			return nil, err
		}
		rules = append(rules, r)
	}
	return rules, nil
}

func (t *topicConfiguration) rule() (r rule, err error) {
	if t.Topic == "" || len(t.Events) == 0 {
		return r, s3proto.ErrMalformedXML.WithMessage("A TopicConfiguration needs a Topic and an Event.")
	}
	t.ID = cmp.Or(t.ID, rand.Text())
	r.ID, r.urn = t.ID, strings.TrimSpace(t.Topic)
	for _, name := range t.Events {
		events := eventsNamed(strings.TrimSpace(name))
		if events == 0 {
			return r, invalid("The event %.100q is not supported.", name)
		}
		r.Events |= events
	}
	if t.Filter == nil {
		return r, t.Others.refuse()
	}
	unset := map[string]*string{"prefix": &r.Prefix, "suffix": &r.Suffix}
	for _, filter := range t.Filter.Rules {
		name := strings.ToLower(filter.Name)
		if unset[name] == nil {
			return r, invalid("A filter has at most one rule named prefix and one named suffix, and no other.")
		}
		*unset[name], unset[name] = filter.Value, nil
	}
	return r, cmp.Or(t.Others.refuse(), t.Filter.Others.refuse())
}

func eventsNamed(name string) (events uint16) {
	for event := range meta.EventSilent {
		family, _, _ := strings.Cut(eventName(event), ":")
		if family != "" && (name == "s3:"+eventName(event) || name == "s3:"+family+":*") {
			events |= 1 << event
		}
	}
	return events
}

type replicationDocument struct {
	XMLName xml.Name `xml:"ReplicationConfiguration"`
	Role    string   `xml:",omitempty"`
	Rules   []struct {
		ID                      string `xml:",omitempty"`
		Status, Prefix          string
		DeleteMarkerReplication *struct{ Status string }
		Destination             struct {
			Bucket, StorageClass string
			Others               others `xml:",any"`
		}
		Others others `xml:",any"`
	} `xml:"Rule"`
	Others others `xml:",any"`
}

func (d *replicationDocument) rules() (rules []rule, err error) {
	for i := range d.Rules {
		x := &d.Rules[i]
		r, err := prefixRule(x.ID, x.Status, x.Prefix, x.Destination.Bucket, writeEvents)
		if markers := x.DeleteMarkerReplication; markers != nil {
			r.markers, err = markers.Status, cmp.Or(err, checkStatus(markers.Status))
		}
		if err := cmp.Or(x.Others.refuse(), x.Destination.Others.refuse(), err); err != nil {
			return nil, err
		}
		switch x.Destination.StorageClass = cmp.Or(x.Destination.StorageClass, "STANDARD"); x.Destination.StorageClass {
		case "STANDARD":
		case "STANDARD_IA", "REDUCED_REDUNDANCY":
			r.StorageClass = x.Destination.StorageClass
		default:
			return nil, s3proto.ErrInvalidStorageClass
		}
		rules = append(rules, r)
	}
	return rules, cmp.Or(d.Others.refuse(), checkCount(rules))
}

type searchConfiguration struct {
	XMLName xml.Name `xml:"MetadataNotificationConfiguration"`
	Rules   []struct {
		ID             string `xml:",omitempty"`
		Status, Prefix string
		Destination    struct{ Urn string }
		Others         others `xml:",any"`
	} `xml:"Rule"`
	Others others `xml:",any"`
}

func (d *searchConfiguration) rules() (rules []rule, err error) {
	for _, x := range d.Rules {
		r, err := prefixRule(x.ID, x.Status, x.Prefix, x.Destination.Urn, writeEvents|1<<meta.EventDelete|1<<meta.EventMarker)
		if err := cmp.Or(x.Others.refuse(), err); err != nil {
			return nil, err
		}
		rules = append(rules, r)
	}
	return rules, cmp.Or(d.Others.refuse(), checkCount(rules))
}

func prefixRule(id, status, prefix, urn string, events uint16) (rule, error) {
	r := rule{Rule: object.Rule{ID: id, Prefix: prefix, Events: events}, urn: strings.TrimSpace(urn), disabled: status == disabled}
	if r.urn == "" {
		return r, s3proto.ErrMalformedXML.WithMessage("A rule needs a Destination with an endpoint's URN.")
	}
	return r, checkStatus(status)
}

func checkStatus(status string) error {
	if status != enabled && status != disabled {
		return s3proto.ErrMalformedXML.WithMessage("A Status is Enabled or Disabled.")
	}
	return nil
}

func checkCount(rules []rule) error {
	if len(rules) == 0 || len(rules) > maxRules {
		return s3proto.ErrMalformedXML.WithMessagef("A configuration has 1 to %d rules.", maxRules)
	}
	return nil
}
