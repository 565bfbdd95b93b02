package s3proto

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/xml"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// rootAliases are the names that SDKs give to a document's root after their own types.
var rootAliases = map[string][]string{
	"CompleteMultipartUpload":        {"CompletedMultipartUpload", "MultipartUpload"},
	"CORSConfiguration":              {"CorsConfiguration", "BucketCorsConfiguration", "BucketCORSConfiguration"},
	"Delete":                         {"DeleteObjects"},
	"NotificationConfiguration":      {"NotificationConfigurationDeprecated"},
	"PublicAccessBlockConfiguration": {"PublicAccessBlock"},
	"RestoreRequest":                 {"RestoreObject"},
	"Tagging":                        {"BucketTaggingConfiguration", "ObjectTagging"},
}

// namesRoot reports whether a client means root by name. Beside the aliases, SDKs put Bucket
// before a type's name, as in BucketLifecycleConfiguration, or Request after it.
func namesRoot(name, root string) bool {
	name = strings.TrimSuffix(name, "Request")
	return name == root || name == "Bucket"+root || slices.Contains(rootAliases[root], name)
}

// shape is what encoding/xml keeps of an element when it decodes it into some Go type.
type shape struct {
	children map[string]child
	// other takes the children that have no field of their own.
	other      child
	attributes []string
	text       bool
	// opaque stands for a type that reads the element by itself, or notes only that it is there.
	opaque bool
	// name is the one that the type's XMLName demands, if any.
	name string
}

type child struct {
	*shape
	repeats bool
}

// documentShapes keeps each type's shape, which never changes once it is made.
var documentShapes sync.Map

func shapeOfDocument(t reflect.Type) *shape {
	s, ok := documentShapes.Load(t)
	if !ok {
		s, _ = documentShapes.LoadOrStore(t, shapes{}.of(t).shape)
	}
	return s.(*shape)
}

// shapes holds the shapes found so far, because a type may contain itself.
type shapes map[reflect.Type]*shape

func (known shapes) of(t reflect.Type) (c child) {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice && t.Elem().Kind() != reflect.Uint8 {
		c.repeats = c.repeats || t.Kind() == reflect.Slice
		t = t.Elem()
	}
	if c.shape = known[t]; c.shape != nil {
		return c
	}
	c.shape = &shape{children: map[string]child{}}
	known[t] = c.shape
	switch pointer := reflect.PointerTo(t); {
	case pointer.Implements(reflect.TypeFor[xml.Unmarshaler]()):
		c.opaque = true
	case t.Kind() != reflect.Struct || pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		c.text = true
	default:
		for _, f := range reflect.VisibleFields(t) {
			if f.IsExported() && !f.Anonymous {
				known.addField(c.shape, f)
			}
		}
		c.opaque = c.opaque || len(c.children)+len(c.attributes) == 0 && c.other.shape == nil && !c.text
	}
	return c
}

func (known shapes) addField(s *shape, f reflect.StructField) {
	name, options, _ := strings.Cut(f.Tag.Get("xml"), ",")
	name = name[strings.LastIndexByte(name, ' ')+1:] // A namespace may come first.
	has := func(option string) bool { return slices.Contains(strings.Split(options, ","), option) }
	switch {
	case f.Name == "XMLName":
		s.name = name
	case name == "-" || has("comment"):
	case has("innerxml"):
		s.opaque = true
	case has("attr") && has("any"):
		s.attributes = append(s.attributes, "*")
	case has("attr"):
		s.attributes = append(s.attributes, cmp.Or(name, f.Name))
	case has("chardata") || has("cdata"):
		s.text = true
	case has("any"):
		s.other = known.of(f.Type)
	default:
		c := known.of(f.Type)
		path := strings.Split(cmp.Or(name, c.name, f.Name), ">")
		for _, step := range path[:len(path)-1] {
			if s.children[step].shape == nil {
				s.children[step] = child{shape: &shape{children: map[string]child{}}}
			}
			s = s.children[step].shape
		}
		s.children[path[len(path)-1]] = c
	}
}

// schemaCheck follows a document's tokens, and refuses those that decoding would drop.
type schemaCheck struct {
	root *shape
	open []openElement
}

type openElement struct {
	*shape
	name string
	// seen holds the children so far that may occur only once.
	seen []string
}

func (c *schemaCheck) check(token xml.Token) error {
	switch t := token.(type) {
	case xml.StartElement:
		s, err := c.shapeOf(t.Name.Local)
		if err != nil {
			return err
		}
		c.open = append(c.open, openElement{shape: s, name: t.Name.Local})
		for _, a := range t.Attr {
			if !s.takes(a.Name) {
				return fmt.Errorf("%.64s cannot have the attribute %.64s; S3 takes values as elements", t.Name.Local, a.Name.Local)
			}
		}
	case xml.EndElement:
		c.open = c.open[:len(c.open)-1]
	case xml.CharData:
		if len(c.open) == 0 || len(bytes.TrimSpace(t)) == 0 {
			return nil
		}
		if e := &c.open[len(c.open)-1]; !e.text && !e.opaque {
			return fmt.Errorf("%.64s takes elements, not text", e.name)
		}
	}
	return nil
}

// shapeOf returns the shape of the element that begins here.
func (c *schemaCheck) shapeOf(name string) (*shape, error) {
	if len(c.open) == 0 {
		return c.root, nil
	}
	parent := &c.open[len(c.open)-1]
	if parent.opaque {
		return parent.shape, nil
	}
	found := cmp.Or(parent.children[name], parent.other)
	switch {
	case found.shape == nil:
		return nil, fmt.Errorf("%.64s cannot hold %.64s", parent.name, name)
	case found.repeats:
		return found.shape, nil
	case parent.children[name].shape == nil:
		name = "other element"
	}
	if slices.Contains(parent.seen, name) {
		return nil, fmt.Errorf("%.64s has more than one %.64s", parent.name, name)
	}
	parent.seen = append(parent.seen, name)
	return found.shape, nil
}

// takes reports whether an attribute is read, or is one that serializers add by themselves.
func (s *shape) takes(attribute xml.Name) bool {
	switch attribute.Space {
	case "xmlns", "xsi", "http://www.w3.org/2001/XMLSchema-instance", "http://www.w3.org/XML/1998/namespace":
		return true
	}
	return s.opaque || attribute.Local == "xmlns" || slices.Contains(s.attributes, attribute.Local) || slices.Contains(s.attributes, "*")
}
