package api

import (
	"bytes"
	"encoding/xml"
	"errors"
	"net/http"
	"unicode/utf8"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/s3proto"
)

const (
	// maxDeleteBytes has room for 1,000 keys of full length, much escaped.
	maxDeleteBytes    = 4 << 20
	maxDeleteElements = 8 * object.MaxEntries
)

func (c *call) deleteObject() error {
	c.resp.SetStatus(http.StatusNoContent)
	d := object.Deletion{Key: c.req.Key, VersionID: c.versionID(), Match: c.match(), BypassGovernance: c.bypassesGovernance(c.req.Key, c.versionID())}
	d.Match.NoOverwrite, d.Origin = false, c.origin()
	if err := c.matchVersion(&d.Match, c.req.Header(s3proto.HeaderIfMatchSize), c.req.Header(s3proto.HeaderIfMatchLastModifiedTime)); err != nil {
		return err
	}
	if err := c.checkUnreadableKey(); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	if err := c.Objects.DeleteOne(c.bucket, &d); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Other)
	if d.Marker {
		c.writeMarker(d.Version)
	} else if len(d.VersionID) > 0 {
		c.resp.HeaderBytes("x-amz-version-id", d.VersionID)
	}
	return nil
}

// matchVersion adds the conditions on the size and the time of what is deleted. Either may be empty.
func (c *call) matchVersion(m *object.Match, size, modified []byte) error {
	if len(size) > 0 {
		sizeBytes, ok := s3proto.ParseUint(size)
		if !ok {
			return c.refuseArgument("Size", size, "a whole number")
		}
		m.IfSize = new(sizeBytes)
	}
	if len(modified) > 0 {
		var ok bool
		if m.IfModified, ok = parseDate(modified); !ok || m.IfModified.IsZero() {
			return c.refuseArgument("LastModifiedTime", modified, "a date")
		}
	}
	return nil
}

// checkUnreadableKey lets a key that is not UTF-8 be deleted if a form of an older
// release has stored it. No delete marker is made for any other.
func (c *call) checkUnreadableKey() error {
	if utf8.Valid(c.req.Key) || len(c.versionID()) > 0 {
		return nil
	}
	err := c.Objects.Describe(c.bucket, c.req.Key, nil, &c.object)
	if errors.Is(err, object.ErrNoSuchKey) {
		return s3proto.ErrInvalidURI.WithMessage("The path is not UTF-8.")
	}
	return err
}

type deleteDocument struct {
	XMLName xml.Name `xml:"Delete"`
	Quiet   bool
	Objects []struct {
		Key                    string
		VersionID              string `xml:"VersionId"`
		ETag                   string
		Size, LastModifiedTime []byte
	} `xml:"Object"`
}

// answerBytes is the most that the decoded document and its answer take.
func (doc *deleteDocument) answerBytes() (sizeBytes int) {
	// A byte of text is held twice, and takes up to six when it is escaped.
	const textCopies, entryBytes = 8, 640
	for _, o := range doc.Objects {
		sizeBytes += entryBytes + textCopies*(len(o.Key)+len(o.VersionID)+len(o.ETag))
	}
	return sizeBytes
}

func (c *call) deleteObjects() error {
	doc, err := c.deleteDocument()
	if err != nil {
		return err
	}
	entries, batch := make([]object.Deletion, len(doc.Objects)), make([]object.Deletion, 0, len(doc.Objects))
	c.outcome.deletions = entries
	origin := c.origin()
	for i, o := range doc.Objects {
		d := &entries[i]
		*d = object.Deletion{Key: []byte(o.Key), VersionID: []byte(o.VersionID), Match: object.Match{IfMatch: []byte(o.ETag)}, Origin: origin}
		if err := c.matchVersion(&d.Match, bytes.TrimSpace(o.Size), bytes.TrimSpace(o.LastModifiedTime)); err != nil {
			return err
		}
		c.judged = object.JudgedTags{}
		if d.Err = c.permitVersion(c.op.on(d.VersionID), d.Key, d.VersionID); d.Err == nil {
			d.BypassGovernance = c.bypassesGovernance(d.Key, d.VersionID)
			if c.judged.Known {
				d.Match.Judged = new(c.judged)
			}
			batch = append(batch, *d)
		}
	}
	c.watch.Enter(telemetry.Commit)
	if err := c.Objects.DeleteAll(c.bucket, batch); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Other)
	const root = "DeleteResult"
	x := newDocument(root)
	for i := range entries {
		d := &entries[i]
		if d.Err == nil {
			*d, batch = batch[0], batch[1:]
		}
		if d.Err != nil || !doc.Quiet {
			writeDeletion(x, d)
		}
	}
	return c.sendXML(x, root)
}

var errNeedsDigest = s3proto.ErrInvalidRequest.WithMessage("This request needs a Content-MD5 or an x-amz-checksum header.")

func hasDigest(body *object.Body) bool {
	return body.MD5 != nil || body.Trailer != nil || body.Checksum != (checksum.Sum{})
}

func (c *call) deleteDocument() (doc deleteDocument, err error) {
	body, err := c.body()
	if err != nil {
		return doc, err
	}
	if !hasDigest(&body) {
		return doc, errNeedsDigest
	}
	if err := c.decode(&body, maxDeleteBytes, maxDeleteElements, &doc); err != nil {
		return doc, err
	}
	if n := len(doc.Objects); n == 0 || n > object.MaxEntries {
		return doc, s3proto.ErrMalformedXML.WithMessagef("A request deletes 1 to %d objects.", object.MaxEntries)
	}
	for _, o := range doc.Objects {
		if o.Key == "" {
			return doc, s3proto.ErrUserKeyMustBeSpecified.WithMessage("Every Object needs a Key.")
		}
	}
	// Once objects are deleted, it is too late to refuse the answer its memory.
	return doc, c.claim.Raise(doc.answerBytes())
}

func writeDeletion(x *s3proto.XML, d *object.Deletion) {
	element := "Deleted"
	if d.Err != nil {
		element = "Error"
	}
	x.Open(element)
	x.Text("Key", d.Key)
	if len(d.VersionID) > 0 {
		x.Text("VersionId", d.VersionID)
	}
	if d.Err != nil {
		answer := s3Error(d.Err)
		x.String("Code", answer.Code)
		x.String("Message", answer.Message)
	} else if d.Marker {
		x.Bool("DeleteMarker", true)
		x.String("DeleteMarkerVersionId", d.Version.String())
	}
	x.Close(element)
}
