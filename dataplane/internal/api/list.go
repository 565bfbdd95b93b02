package api

import (
	"cmp"
	"encoding/base64"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/s3proto"
)

// listing is a page of keys that is being written. Its entries and common
// prefixes are gathered apart, since both follow fields known only at the end.
type listing struct {
	query             object.Query
	entries, prefixes *s3proto.XML
	claim             *s3proto.Claim
	// err is set once the claim could not keep up with the page.
	err error
}

// hasRoom claims memory for what has been gathered, and reports whether to go on.
func (l *listing) hasRoom() bool {
	// The entries, the room they have to grow, and the document they are copied to.
	const copies = 3
	if l.err == nil {
		l.err = l.claim.Raise(copies * (len(l.entries.Bytes()) + len(l.prefixes.Bytes())))
	}
	return l.err == nil
}

// newListing reads the parameters that all listings share.
func (c *call) newListing(limit s3proto.Param) (*listing, error) {
	l := &listing{claim: &c.claim, query: object.Query{Prefix: c.req.Query(s3proto.ParamPrefix), Delimiter: c.req.Query(s3proto.ParamDelimiter)}}
	var err error
	if l.query.Limit, err = c.count(limit, object.MaxEntries, object.MaxEntries); err != nil {
		return nil, err
	}
	encoding := string(c.req.Query(s3proto.ParamEncodingType))
	if encoding != "" && !strings.EqualFold(encoding, "url") {
		return nil, s3proto.ErrInvalidArgument.WithMessage("The only encoding-type is url.")
	}
	l.entries, l.prefixes = fragment(encoding != ""), fragment(encoding != "")
	return l, nil
}

func fragment(urlEncode bool) *s3proto.XML {
	x := s3proto.NewXML()
	x.Reset()
	x.URLEncode = urlEncode
	return x
}

func (l *listing) release() {
	l.entries.Release()
	l.prefixes.Release()
}

func (l *listing) addPrefix(prefix []byte) {
	l.prefixes.Open("CommonPrefixes")
	l.prefixes.Key("Prefix", prefix)
	l.prefixes.Close("CommonPrefixes")
}

func (l *listing) document(root string) *s3proto.XML {
	x := newDocument(root)
	x.URLEncode = l.entries.URLEncode
	return x
}

// finish writes what every listing ends with.
func (l *listing) finish(x *s3proto.XML, page object.Page) {
	if len(l.query.Delimiter) > 0 {
		x.Key("Delimiter", l.query.Delimiter)
	}
	if x.URLEncode {
		x.String("EncodingType", "url")
	}
	x.Bool("IsTruncated", page.Truncated)
	x.Append(l.entries)
	x.Append(l.prefixes)
}

func (c *call) listObjects() error {
	version := string(c.req.Query(s3proto.ParamListType))
	if version != "" && version != "1" && version != "2" {
		return s3proto.ErrInvalidArgument.WithMessage("list-type must be 2, or absent.")
	}
	v2 := version == "2"
	l, err := c.newListing(s3proto.ParamMaxKeys)
	if err != nil {
		return err
	}
	defer l.release()
	if l.query.After, err = c.listStart(v2); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	page, err := c.Objects.List(c.bucket, l.query, c.entryWriter(l, !v2 || string(c.req.Query(s3proto.ParamFetchOwner)) == "true"))
	c.watch.Enter(telemetry.Other)
	if err := cmp.Or(err, l.err); err != nil {
		return err
	}
	const root = "ListBucketResult"
	x := l.document(root)
	x.String("Name", c.bucket.Name)
	x.Key("Prefix", l.query.Prefix)
	if v2 {
		c.writePositionV2(x, page)
	} else {
		x.Key("Marker", l.query.After)
		if page.Truncated && len(l.query.Delimiter) > 0 {
			x.Key("NextMarker", page.Last)
		}
	}
	x.Int("MaxKeys", int64(l.query.Limit))
	l.finish(x, page)
	return c.sendXML(x, root)
}

func (c *call) listStart(v2 bool) ([]byte, error) {
	if !v2 {
		return c.req.Query(s3proto.ParamMarker), nil
	}
	after, err := c.continuation()
	if len(after) == 0 {
		after = c.req.Query(s3proto.ParamStartAfter)
	}
	return after, err
}

func (c *call) entryWriter(l *listing, withOwner bool) func(*object.Entry) {
	x := l.entries
	return func(e *object.Entry) {
		if !l.hasRoom() {
			return
		}
		if e.IsPrefix {
			l.addPrefix(e.Key)
			return
		}
		x.Raw("<Contents>")
		x.Key("Key", e.Key)
		x.Time("LastModified", e.Modified())
		c.writeETag(x, e.ETag)
		writeAlgorithm(x, e.Algorithm, e.Composite)
		x.Int("Size", e.SizeBytes)
		if withOwner {
			c.writeOwner(x, "Owner", c.bucket.Owner)
		}
		if e.InCloud {
			x.Raw("<StorageClass>GLACIER</StorageClass></Contents>")
		} else {
			x.Raw("<StorageClass>STANDARD</StorageClass></Contents>")
		}
	}
}

func (c *call) writePositionV2(x *s3proto.XML, page object.Page) {
	if token := c.req.Query(s3proto.ParamContinuationToken); token != nil {
		x.Text("ContinuationToken", token)
	}
	if after := c.req.Query(s3proto.ParamStartAfter); len(after) > 0 {
		x.Key("StartAfter", after)
	}
	if page.Truncated {
		x.Text("NextContinuationToken", c.token(page.Last))
	}
	x.Int("KeyCount", int64(page.Count))
}

// tokenVersion begins a continuation token, before the last name that was listed.
const tokenVersion = 1

func (c *call) token(last []byte) []byte {
	c.scratch = base64.RawURLEncoding.AppendEncode(c.scratch[:0], append([]byte{tokenVersion}, last...))
	return c.scratch
}

// continuation returns the name after which the request's token says to go on.
func (c *call) continuation() ([]byte, error) {
	token := c.req.Query(s3proto.ParamContinuationToken)
	if len(token) == 0 {
		return nil, nil
	}
	raw, err := base64.RawURLEncoding.AppendDecode(nil, token)
	if err != nil || len(raw) < 2 || raw[0] != tokenVersion {
		return nil, s3proto.ErrInvalidArgument.WithMessage("The continuation token is not valid.")
	}
	return raw[1:], nil
}
