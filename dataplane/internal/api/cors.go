package api

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const (
	corsVary = "Origin, Access-Control-Request-Headers, Access-Control-Request-Method"
	// maxPreflightHeaders bounds the matching that an unsigned request can cause.
	maxPreflightHeaders = 256
)

func (c *call) putBucketCORS() error {
	var rules corsRules
	if err := c.decodeConfiguration(&rules); err != nil {
		return err
	}
	if err := rules.check(); err != nil {
		return err
	}
	var document bytes.Buffer
	root := xml.StartElement{Name: xml.Name{Space: s3proto.NamespaceS3, Local: "CORSConfiguration"}}
	if err := xml.NewEncoder(&document).EncodeElement(rules, root); err != nil {
		return err
	}
	return c.Objects.SetDocument(c.bucket, meta.CORSDocument, document.Bytes())
}

func (c *call) getBucketCORS() error {
	document, err := c.Objects.Document(c.bucket, meta.CORSDocument)
	if errors.Is(err, object.ErrNoSuchDocument) {
		return s3proto.ErrNoSuchCORSConfiguration
	}
	if err != nil {
		return err
	}
	x := s3proto.NewXML()
	x.Raw(string(document))
	if c.resp.SendXML(x) != nil {
		return errClientGone
	}
	return nil
}

func (c *call) deleteBucketCORS() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.SetDocument(c.bucket, meta.CORSDocument, nil)
}

// writeCORS runs before authentication, so that a page can read errors too.
func (c *call) writeCORS() {
	if c.req.Method == s3proto.MethodOptions {
		// A preflight has the URL of the request that it asks about, with any subresource.
		c.op = c.operations[s3proto.Route{Method: s3proto.MethodOptions, Level: c.req.Level}]
		return
	}
	origin := c.req.Header(s3proto.HeaderOrigin)
	if len(origin) == 0 || c.req.Level == s3proto.LevelService {
		return
	}
	// Without rules nothing is allowed, and the operation reports a missing bucket itself.
	rules, err := c.bucketCORS()
	if err != nil || rules == nil {
		return
	}
	method := cmp.Or(string(c.req.Header(s3proto.HeaderAccessControlRequestMethod)), c.req.Method.String())
	if rule := rules.find(string(origin), method, nil); rule != nil {
		c.writeCORSRule(rule, origin)
	}
	c.resp.Header("Vary", corsVary)
	c.resp.Keep()
}

func (c *call) preflight() error {
	origin, method := c.req.Header(s3proto.HeaderOrigin), string(c.req.Header(s3proto.HeaderAccessControlRequestMethod))
	headers := strings.FieldsFunc(strings.ToLower(string(c.req.Header(s3proto.HeaderAccessControlRequestHeaders))),
		func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
	switch {
	case len(origin) == 0:
		return s3proto.ErrBadRequest.WithMessage("A preflight needs an Origin header.")
	case !isCORSMethod(method):
		return s3proto.ErrBadRequest.WithMessage("Access-Control-Request-Method must be GET, HEAD, PUT, POST or DELETE.")
	case len(headers) > maxPreflightHeaders:
		return s3proto.ErrBadRequest.WithMessagef("A preflight may ask about at most %d headers.", maxPreflightHeaders)
	}
	rules, err := c.bucketCORS()
	if err != nil {
		return err
	}
	if rules == nil {
		return s3proto.ErrAccessForbidden.WithMessage("The bucket has no CORS configuration.")
	}
	rule := rules.find(string(origin), method, headers)
	if rule == nil {
		return s3proto.ErrAccessForbidden
	}
	c.writeCORSRule(rule, origin)
	if len(headers) > 0 {
		c.resp.Header("Access-Control-Allow-Headers", strings.Join(headers, ", "))
	}
	c.resp.Header("Vary", corsVary)
	return nil
}

// bucketCORS returns the addressed bucket's rules, or nil if it has none.
func (c *call) bucketCORS() (*corsRules, error) {
	b, err := c.Objects.Bucket(c.req.Bucket)
	if err != nil {
		return nil, err
	}
	return object.Compiled(c.Objects, b, meta.CORSDocument, compileCORS)
}

func (c *call) writeCORSRule(rule *corsRule, origin []byte) {
	if slices.Contains(rule.Origins, "*") {
		c.resp.Header("Access-Control-Allow-Origin", "*")
	} else {
		c.resp.HeaderBytes("Access-Control-Allow-Origin", origin)
		c.resp.Header("Access-Control-Allow-Credentials", "true")
	}
	c.resp.Header("Access-Control-Allow-Methods", strings.Join(rule.Methods, ", "))
	if len(rule.Exposed) > 0 {
		c.resp.Header("Access-Control-Expose-Headers", strings.Join(rule.Exposed, ", "))
	}
	if rule.MaxAgeSeconds != nil {
		c.resp.HeaderInt("Access-Control-Max-Age", int64(*rule.MaxAgeSeconds))
	}
}
