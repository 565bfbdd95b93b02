package api

import (
	"encoding/xml"
	"slices"
	"strings"

	"github.com/penstock/penstock/s3proto"
)

const (
	maxCORSRules   = 100
	maxCORSIDBytes = 255
)

// corsRules is a bucket's CORS configuration, as it is sent and stored.
type corsRules struct {
	XMLName xml.Name   `xml:"CORSConfiguration"`
	Rules   []corsRule `xml:"CORSRule"`
}

type corsRule struct {
	ID            string   `xml:",omitempty"`
	Headers       []string `xml:"AllowedHeader"`
	Methods       []string `xml:"AllowedMethod"`
	Origins       []string `xml:"AllowedOrigin"`
	Exposed       []string `xml:"ExposeHeader"`
	MaxAgeSeconds *int32
}

func compileCORS(document []byte) (*corsRules, error) {
	rules := new(corsRules)
	return rules, xml.Unmarshal(document, rules)
}

func (c *corsRules) check() error {
	if len(c.Rules) == 0 || len(c.Rules) > maxCORSRules {
		return s3proto.ErrMalformedXML.WithMessagef("A CORS configuration has 1 to %d rules.", maxCORSRules)
	}
	for i := range c.Rules {
		if err := c.Rules[i].check(); err != nil {
			return err
		}
	}
	return nil
}

func (r *corsRule) check() error {
	switch {
	case len(r.Methods) == 0 || len(r.Origins) == 0:
		return s3proto.ErrMalformedXML.WithMessage("A CORS rule needs an AllowedMethod and an AllowedOrigin.")
	case len(r.ID) > maxCORSIDBytes:
		return s3proto.ErrInvalidArgument.WithMessagef("A rule's ID has at most %d bytes.", maxCORSIDBytes)
	case r.MaxAgeSeconds != nil && *r.MaxAgeSeconds < 0:
		return s3proto.ErrInvalidArgument.WithMessage("MaxAgeSeconds must not be negative.")
	}
	for _, method := range r.Methods {
		if !isCORSMethod(method) {
			return s3proto.ErrInvalidRequest.WithMessagef("The AllowedMethod %q is not GET, HEAD, PUT, POST or DELETE.", method)
		}
	}
	for _, pattern := range slices.Concat(r.Origins, r.Headers) {
		if strings.Count(pattern, "*") > 1 {
			return s3proto.ErrInvalidRequest.WithMessagef("%q has more than one wildcard.", pattern)
		}
	}
	for _, name := range r.Exposed {
		if strings.Contains(name, "*") {
			return s3proto.ErrInvalidRequest.WithMessagef("The ExposeHeader %q must not have a wildcard.", name)
		}
	}
	return nil
}

func isCORSMethod(method string) bool {
	return slices.Contains([]string{"GET", "HEAD", "PUT", "POST", "DELETE"}, method)
}

// find returns the first rule that allows a request, or nil. The names of the
// headers are in lower case.
func (c *corsRules) find(origin, method string, headers []string) *corsRule {
	for i := range c.Rules {
		r := &c.Rules[i]
		if slices.Contains(r.Methods, method) && r.allowsOrigin(origin) && r.allowsHeaders(headers) {
			return r
		}
	}
	return nil
}

func (r *corsRule) allowsOrigin(origin string) bool {
	return slices.ContainsFunc(r.Origins, func(pattern string) bool { return matchOneStar(pattern, origin) })
}

func (r *corsRule) allowsHeaders(names []string) bool {
	for _, name := range names {
		if !slices.ContainsFunc(r.Headers, func(pattern string) bool { return matchOneStar(strings.ToLower(pattern), name) }) {
			return false
		}
	}
	return true
}

func matchOneStar(pattern, text string) bool {
	prefix, suffix, wild := strings.Cut(pattern, "*")
	if !wild {
		return pattern == text
	}
	rest, ok := strings.CutPrefix(text, prefix)
	return ok && strings.HasSuffix(rest, suffix)
}
