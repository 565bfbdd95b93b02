package api

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const (
	maxRestoreDays = 36_500
	// distantYears is how far off the expiry of an object is that needs no restore.
	distantYears = 10
)

func storageClass(o *meta.Summary) string {
	if o.InCloud {
		return "GLACIER"
	}
	return "STANDARD"
}

func (c *call) writeCloudState(status cloud.Status) {
	c.resp.Header("x-amz-storage-class", "GLACIER")
	switch status.State {
	case cloud.Archived:
	case cloud.Restoring:
		c.resp.Header("x-amz-restore", `ongoing-request="true"`)
	case cloud.Readable, cloud.Restored:
		if status.Expires.IsZero() {
			status.Expires = time.Date(c.wireTime().Year()+distantYears, time.January, 1, 0, 0, 0, 0, time.UTC)
		}
		c.resp.Header("x-amz-restore", `ongoing-request="false", expiry-date="`+status.Expires.UTC().Format(http.TimeFormat)+`"`)
	}
}

func (c *call) restoreObject() error {
	var document struct {
		XMLName                          xml.Name `xml:"RestoreRequest"`
		Type, Tier, Description          string
		Days                             *int
		GlacierJobParameters             struct{ Tier string }
		SelectParameters, OutputLocation *struct{}
	}
	if err := c.decodeConfiguration(&document); err != nil && !errors.Is(err, s3proto.ErrMissingRequestBody) {
		return err
	}
	if document.Type == "SELECT" || document.SelectParameters != nil || document.OutputLocation != nil {
		return s3proto.ErrXNotImplemented.WithMessage("SELECT restores are not supported.")
	}
	req := object.RestoreRequest{
		VersionID: c.versionID(), Tier: cmp.Or(document.GlacierJobParameters.Tier, document.Tier, "Standard"), Judged: &c.judged, Origin: c.origin(),
	}
	if req.Tier != "Expedited" && req.Tier != "Standard" && req.Tier != "Bulk" {
		return s3proto.ErrMalformedXML.WithMessage("Tier must be Expedited, Standard or Bulk.")
	}
	if document.Days != nil {
		if req.Days = *document.Days; req.Days < 1 || req.Days > maxRestoreDays {
			return s3proto.ErrInvalidArgument.WithMessagef("Days must be from 1 to %d.", maxRestoreDays)
		}
	}
	if err := c.Objects.Restore(c.bucket, c.req.Key, &req, &c.object); err != nil {
		return c.noteMarker(err)
	}
	if c.object.Cloud.State == cloud.Archived {
		c.resp.SetStatus(http.StatusAccepted)
	}
	c.writeVersion(c.object.VersionID())
	return nil
}
