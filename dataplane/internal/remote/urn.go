package remote

import (
	"fmt"
	"regexp"
	"strings"
)

// Kind is the service behind an endpoint: the third element of its URN.
type Kind string

// The kinds of endpoint.
const (
	KindS3      Kind = "s3"
	KindSNS     Kind = "sns"
	KindKafka   Kind = "kafka"
	KindWebhook Kind = "webhook"
	KindES      Kind = "es"
)

const maxURNBytes = 1024

var (
	resourceName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)
	indexName    = regexp.MustCompile(`^[^-_+A-Z\\*?"<>|,#:][^A-Z\\*?"<>|,#:]{0,254}$`)
)

// URN is a parsed urn:site:kind:region:account:resource, or an ARN of that form.
type URN struct {
	Kind Kind
	// Region is the fourth element, which may be empty.
	Region string
	// Resource is the bucket, the topic, the index or the webhook's name.
	Resource string
}

// ParseURN takes a URN apart.
func ParseURN(urn string) (URN, error) {
	if len(urn) > maxURNBytes {
		return URN{}, fmt.Errorf("a URN has at most %d bytes", maxURNBytes)
	}
	parts := strings.SplitN(urn, ":", 6)
	if len(parts) != 6 || parts[0] != "urn" && parts[0] != "arn" || parts[1] == "" || parts[5] == "" ||
		strings.ContainsFunc(urn, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
		return URN{}, fmt.Errorf("URN %q is not of the form urn:site:kind:region:account:resource", urn)
	}
	parsed := URN{Kind: Kind(parts[2]), Region: parts[3], Resource: parts[5]}
	valid := true
	switch parsed.Kind {
	case KindWebhook:
	case KindS3, KindSNS, KindKafka:
		valid = resourceName.MatchString(parsed.Resource)
	case KindES:
		path := strings.Split(parsed.Resource, "/")
		if len(path) == 4 && path[0] == "domain" {
			path = path[1:]
		}
		if len(path) != 3 {
			return URN{}, fmt.Errorf("URN %q does not end in domain/index/type", urn)
		}
		parsed.Resource = path[1]
		valid = indexName.MatchString(parsed.Resource)
	default:
		return URN{}, fmt.Errorf("URN %q: the third element is not s3, sns, kafka, webhook or es", urn)
	}
	if !valid || parsed.Resource == "." || parsed.Resource == ".." {
		return URN{}, fmt.Errorf("URN %q: %q is not a valid name for %s", urn, parsed.Resource, parsed.Kind)
	}
	return parsed, nil
}
