package api

import (
	"encoding/xml"
	"net/http"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

const (
	// maxDeleteBytes has room for 1,000 keys of full length, much escaped.
	maxDeleteBytes    = 4 << 20
	maxDeleteElements = 8 * object.MaxEntries
)

func (c *call) deleteObject() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.Delete(c.bucket, c.req.Key, c.match())
}

type deleteDocument struct {
	XMLName xml.Name `xml:"Delete"`
	Quiet   bool
	Objects []struct {
		Key       string
		VersionID string `xml:"VersionId"`
		ETag      string
	} `xml:"Object"`
}

// answerBytes is the most that the decoded document and its answer take.
func (doc *deleteDocument) answerBytes() (sizeBytes int) {
	// A byte of text is held twice, and takes up to six when it is escaped.
	const textCopies, entryBytes = 8, 384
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
	batch := make([]object.Deletion, 0, len(doc.Objects))
	for _, o := range doc.Objects {
		if checkVersionID(o.VersionID) == nil {
			batch = append(batch, object.Deletion{Key: []byte(o.Key), Match: object.Match{IfMatch: []byte(o.ETag)}})
		}
	}
	if err := c.Objects.DeleteAll(c.bucket, batch); err != nil {
		return err
	}
	const root = "DeleteResult"
	x := newDocument(root)
	for _, o := range doc.Objects {
		err := checkVersionID(o.VersionID)
		if err == nil {
			err, batch = batch[0].Err, batch[1:]
		}
		if err != nil || !doc.Quiet {
			writeDeletion(x, o.Key, o.VersionID, err)
		}
	}
	return c.sendXML(x, root)
}

func (c *call) deleteDocument() (doc deleteDocument, err error) {
	body, err := c.body()
	if err != nil {
		return doc, err
	}
	if body.MD5 == nil && body.Trailer == nil && body.Checksum == (checksum.Sum{}) {
		return doc, s3proto.ErrInvalidRequest.WithMessage("This request needs a Content-MD5 or an x-amz-checksum header.")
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

func writeDeletion(x *s3proto.XML, key, versionID string, err error) {
	element := "Deleted"
	if err != nil {
		element = "Error"
	}
	x.Open(element)
	x.String("Key", key)
	if versionID != "" {
		x.String("VersionId", versionID)
	}
	if err != nil {
		answer := s3Error(err)
		x.String("Code", answer.Code)
		x.String("Message", answer.Message)
	}
	x.Close(element)
}
