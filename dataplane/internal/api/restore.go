package api

import (
	"encoding/xml"
	"errors"

	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/s3proto"
)

// restoreObject always refuses: only an object in a cloud storage pool can be
// restored, and every object is on the drives.
func (c *call) restoreObject() error {
	var document struct {
		XMLName          xml.Name `xml:"RestoreRequest"`
		Type             string
		SelectParameters *struct{}
	}
	if err := c.decodeConfiguration(&document); err != nil && !errors.Is(err, s3proto.ErrMissingRequestBody) {
		return err
	}
	if document.Type == "SELECT" || document.SelectParameters != nil {
		return s3proto.ErrXNotImplemented.WithMessage("SELECT restores are not supported.")
	}
	req, err := c.readRequest()
	if err != nil {
		return err
	}
	if err := c.Objects.Stat(c.bucket, c.req.Key, &req, &c.object); err != nil && !errors.Is(err, sse.ErrKeyNeeded) {
		return c.refuseRead(err)
	}
	return s3proto.ErrInvalidObjectState.WithMessage("The object is not in a cloud storage pool, and can be read without a restore.")
}
