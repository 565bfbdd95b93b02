package s3proto

import (
	"encoding/xml"
	"net/url"
	"slices"
	"strings"
)

// BecomePut turns the request into the PutObject that the form stands for: its key, headers
// and payload are from then on the form's key, fields and file. So one handler serves both,
// and what it refuses in a header it refuses in a field.
func (f *Form) BecomePut() error {
	r := f.req
	r.headers = slices.DeleteFunc(r.headers, func(h field) bool { return describesObject(string(h.name)) })
	var err error
	for name, value := range f.fields {
		if name, value, err = fieldAsHeader(name, value); err != nil {
			break
		}
		if name != "" {
			r.headers = append(r.headers, field{name: []byte(name), value: append([]byte{}, value...)})
		}
	}
	for _, c := range f.conditions {
		r.headers = append(r.headers, field{name: []byte(c[0]), value: []byte(c[1])})
	}
	clear(r.headerAt[:])
	r.indexHeaders()
	r.Route, r.Key = Route{Method: MethodPut, Level: LevelObject}, []byte(f.fields["key"])
	r.payload.src, r.payload.size = f.openFile(), -1
	return err
}

// describesObject reports whether a header is one that a form gives as a field.
func describesObject(name string) bool {
	switch name {
	case "cache-control", "content-disposition", "content-encoding", "content-language", "content-md5",
		"content-type", "expires", "if-match", "if-none-match":
		return true
	}
	return strings.HasPrefix(name, amzPrefix)
}

// fieldAsHeader returns no name for a field that stands for no header. Browsers send the
// inputs that were left empty, and of those only metadata means anything.
func fieldAsHeader(name, value string) (_, _ string, err error) {
	if value == "" && !strings.HasPrefix(name, metaPrefix) {
		return "", "", nil
	}
	switch name {
	case "if-modified-since", "if-unmodified-since":
		return "", "", ErrNotImplemented.WithMessagef("The field %s is not supported.", name)
	case "acl":
		name = HeaderACL.String()
	case HeaderChecksumAlgorithm.String():
		name = HeaderSDKChecksumAlgorithm.String()
	case "tagging":
		name = HeaderTagging.String()
		value, err = tagsAsHeader(value)
	}
	switch {
	case err != nil || !describesObject(name):
		return "", "", err
	case !tokenBytes.spans([]byte(name)):
		return "", "", ErrInvalidArgument.WithMessagef("The field name %q cannot be a header's.", name)
	case hasControl([]byte(value)):
		return "", "", ErrInvalidArgument.WithMessagef("The field %s holds a control character.", name)
	}
	return name, value, nil
}

func tagsAsHeader(document string) (string, error) {
	const maxElements = 256
	var tagging struct {
		XMLName xml.Name                      `xml:"Tagging"`
		Tags    []struct{ Key, Value string } `xml:"TagSet>Tag"`
	}
	if err := DecodeStrictXML([]byte(document), XMLLimits{Elements: maxElements}, &tagging); err != nil {
		return "", err
	}
	var pairs []string
	for _, tag := range tagging.Tags {
		pairs = append(pairs, url.QueryEscape(tag.Key)+"="+url.QueryEscape(tag.Value))
	}
	return strings.Join(pairs, "&"), nil
}
