// Package lifecycle reads a bucket's lifecycle configuration, says when its rules
// expire something, and runs the background pass that removes it.
//
// A configuration is stored as the XML that was put, without namespaces and
// layout, with an ID on every rule, and with the value of the header
// x-amz-transition-default-minimum-object-size in the root's attribute minimumSize.
package lifecycle

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const (
	maxRules = 1000
	// MaxDocumentBytes bounds a configuration's XML.
	MaxDocumentBytes = 2 << 20
	// MaxElements leaves every rule room for all actions and ten tags.
	MaxElements = 50 * maxRules

	// DefaultMinimumSize is the MinimumSize of a request that gives none.
	DefaultMinimumSize = "all_storage_classes_128K"
	otherMinimumSize   = "varies_by_storage_class"
)

// Document is a LifecycleConfiguration as s3proto.DecodeStrictXML decodes it, not yet checked.
// A laxer decoder would drop a condition that is written as an attribute.
type Document struct {
	XMLName xml.Name  `xml:"LifecycleConfiguration"`
	Text    string    `xml:",chardata"`
	Rules   []element `xml:",any"`
}

// Configuration is a bucket's checked rules. It never changes.
type Configuration struct {
	// MinimumSize is the x-amz-transition-default-minimum-object-size that was put.
	// It concerns transitions alone, but clients compare it with what they sent.
	MinimumSize string
	// RulesXML is the Rule elements, to be read back.
	RulesXML string
	// rules holds the enabled ones.
	rules []rule
}

// Encode checks the document, and returns the form in which it is stored.
// Its errors are those of S3.
func (d *Document) Encode(minimumSize string) ([]byte, error) {
	c, err := d.compile(minimumSize)
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, `<LifecycleConfiguration minimumSize="%s">%s</LifecycleConfiguration>`, c.MinimumSize, c.RulesXML), nil
}

// Of returns a bucket's configuration, or nil if it has none.
func Of(s *object.Store, b *object.Bucket) (*Configuration, error) {
	return object.Compiled(s, b, meta.LifecycleDocument, decodeStored)
}

func decodeStored(stored []byte) (c *Configuration, err error) {
	var root struct {
		MinimumSize string    `xml:"minimumSize,attr"`
		Rules       []element `xml:",any"`
	}
	if err = xml.Unmarshal(stored, &root); err == nil {
		c, err = (&Document{Rules: root.Rules}).compile(root.MinimumSize)
	}
	if err != nil { // Not wrapped: it is no fault of the client that asks now.
		return nil, fmt.Errorf("%w: lifecycle configuration: %s", meta.ErrCorrupt, err.Error())
	}
	return c, nil
}

func (d *Document) compile(minimumSize string) (*Configuration, error) {
	c := &Configuration{MinimumSize: minimumSize}
	switch {
	case c.MinimumSize != DefaultMinimumSize && c.MinimumSize != otherMinimumSize:
		return nil, invalid("%s must be %s or %s.", s3proto.HeaderTransitionDefaultMinimumObjectSize, DefaultMinimumSize, otherMinimumSize)
	case len(d.Rules) == 0:
		return nil, malformed("A lifecycle configuration needs at least one Rule.")
	case len(d.Rules) > maxRules:
		return nil, invalid("A lifecycle configuration can have at most %d rules.", maxRules)
	}
	if err := nameRules(d.Rules); err != nil {
		return nil, err
	}
	var out bytes.Buffer
	root := element{xml.Name{Local: "LifecycleConfiguration"}, d.Text, d.Rules}
	err := root.each(func(e *element) error {
		if e.name() != "Rule" {
			return root.unknown(e)
		}
		r, err := parseRule(e)
		if err != nil {
			return err
		}
		if r.enabled {
			c.rules = append(c.rules, r)
		}
		e.write(&out)
		return nil
	}, "Rule")
	if err != nil {
		return nil, err
	}
	c.RulesXML = out.String()
	return c, nil
}

// nameRules sees that every rule has an ID of its own.
func nameRules(rules []element) error {
	taken := map[string]bool{}
	var unnamed []*element
	for i := range rules {
		r := &rules[i]
		if r.child("ID") == nil {
			r.Children = slices.Insert(r.Children, 0, element{XMLName: xml.Name{Local: "ID"}})
		}
		switch id := r.child("ID"); {
		case id.Text == "":
			unnamed = append(unnamed, id)
		case taken[id.Text]:
			return invalid("More than one rule has the ID %.255q.", id.Text)
		default:
			taken[id.Text] = true
		}
	}
	for n := 1; len(unnamed) > 0; n++ {
		if id := "rule-" + strconv.Itoa(n); !taken[id] {
			unnamed[0].Text, unnamed = id, unnamed[1:]
		}
	}
	return nil
}
